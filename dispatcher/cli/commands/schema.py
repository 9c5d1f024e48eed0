import sys
from typing import Annotated

import orjson
import typer

from dispatcher.events.schemas import Direction, event_schema


def command(direction: Annotated[Direction, typer.Argument(help="Which events.")]) -> None:
    """Print the JSON Schema of the input or the output events.

    Example: `dispatcher schema input`
    """
    layout = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
    sys.stdout.buffer.write(orjson.dumps(event_schema(direction), option=layout))
