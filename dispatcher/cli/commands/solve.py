import sys
from typing import Annotated

import orjson
import typer

from dispatcher.cli.options import (
    AlgorithmOption,
    ConfigOption,
    ImproveOption,
    PolicyOption,
    SetOption,
    read_sources,
)
from dispatcher.cli.terminal import tell
from dispatcher.errors import UsageError
from dispatcher.textfiles import display_name


def command(
    windows: Annotated[list[str], typer.Argument(metavar="WINDOW.json...", help="Windows; - is standard input.")],
    algorithm: AlgorithmOption = None,
    policy: PolicyOption = None,
    improve: ImproveOption = None,
    config: ConfigOption = None,
    set_: SetOption = None,
) -> None:
    """Decide one window a file, and print one JSON line for each.

    Example: `dispatcher solve examples/window.json --policy paper --algorithm mgi`
    """
    from dispatcher.solving.solution import solve_with

    sources = read_sources(config, set_, algorithm=algorithm, policy=policy, improve=improve)
    for path in windows:
        try:
            solution = solve_with(path, sources, announce=tell)
        except UsageError as error:
            name = display_name(path)
            raise error if name in str(error) else UsageError(f"{name}: {error}") from None
        sys.stdout.buffer.write(orjson.dumps(solution, option=orjson.OPT_APPEND_NEWLINE))
