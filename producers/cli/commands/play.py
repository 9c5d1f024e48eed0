import math
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from dispatcher.cli.options import BrokersOption, ConfigOption, PrefixOption, SetOption, read_sources
from dispatcher.cli.terminal import printable
from dispatcher.errors import BadRecord, UsageError
from dispatcher.progress import progress_bar


def command(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="JSON Lines, merged by time; - is stdin.")],
    bootstrap_servers: BrokersOption = None,
    topic_prefix: PrefixOption = None,
    speed: Annotated[
        float, typer.Option(metavar="X", help="X times as fast as the log's own time; 0 is as fast as possible.")
    ] = 0,
    config: ConfigOption = None,
    pairs: SetOption = None,
) -> None:
    """Produce a log to Kafka, with the time marks that make `run --clock event` equal `replay`.

    Give it the same `window_s` and `progress` as the service.

    Example: `dispatcher-sim play day.jsonl --bootstrap-servers localhost:9092 --speed 60`
    """
    if not 0 <= speed < math.inf:
        raise UsageError(f"--speed must be 0 or more, not {speed}")
    sources = read_sources(config, pairs, bootstrap_servers=bootstrap_servers, topic_prefix=topic_prefix)

    import asyncio

    from dispatcher.planning.planner import announcing_compiles
    from dispatcher.replay.reading import Logs
    from dispatcher.stream.kafka.client import silence_client_logs
    from producers.player import play

    silence_client_logs()
    with announcing_compiles(partial(print, file=sys.stderr)):
        opened = Logs(logs, sources, _skip)
    with progress_bar("Playing", None) as advance:
        sent = asyncio.run(play(opened, speed, advance))
    print(f"Played {sent} events.", file=sys.stderr)


def _skip(error: BadRecord, place: tuple[str, int]) -> None:
    from dispatcher.replay.reading import describe_bad_line

    print(printable(describe_bad_line(error, place)), file=sys.stderr)
