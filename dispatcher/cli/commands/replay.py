import sys
from pathlib import Path
from typing import Annotated

import typer

from dispatcher.cli.options import (
    AlgorithmOption,
    ConfigOption,
    ImproveOption,
    LogsArgument,
    PolicyOption,
    ReportOption,
    SetOption,
    read_sources,
)
from dispatcher.cli.terminal import tell
from dispatcher.errors import UsageError
from dispatcher.progress import progress_bar


def command(
    logs: LogsArgument,
    metrics_file: Annotated[Path | None, typer.Option(metavar="FILE", help="Write Prometheus metrics here.")] = None,
    report: ReportOption = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit 2 if any line was unusable.")] = False,
    algorithm: AlgorithmOption = None,
    policy: PolicyOption = None,
    improve: ImproveOption = None,
    config: ConfigOption = None,
    set_: SetOption = None,
) -> None:
    """Dispatch recorded logs, and print the output events as JSON Lines.

    Example: `dispatcher replay examples/lunch.jsonl --report lunch.html`
    """
    from dispatcher.replay.command import ReplayCommand

    sources = read_sources(config, set_, algorithm=algorithm, policy=policy, improve=improve)
    session = ReplayCommand(logs, sources, tell, metrics_file, report)
    with progress_bar("Replaying", total=None, prints_results=True) as on_progress:
        session.run(sys.stdout.buffer, on_progress)
    if strict and session.bad_lines:
        raise UsageError(f"unusable lines: {session.bad_lines}")
