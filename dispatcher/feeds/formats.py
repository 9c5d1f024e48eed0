"""What Avro, Protobuf and JSON Schema have in common: a schema, and the parser that is made from it."""

from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.parsing import parse_record
from dispatcher.settings.feeds import FeedSettings
from dispatcher.textfiles import read_text

# From the bytes after the frame to the values that JSON would give.
Parser = Callable[[bytes], Any]

_FORMATS_BY_SUFFIX = {".avsc": "avro", ".proto": "protobuf"}


class BadSchema(ValueError):
    """A schema cannot be compiled."""


def load_format(name: str) -> Any:
    """The module for `avro` or `protobuf`, whose libraries are extras."""
    try:
        return import_module(f"dispatcher.feeds.{name}")
    except ImportError as error:
        advice = f"pip install 'meal-dispatcher[{name}]'"
        raise UsageError(f"reading {name} needs the package {error.name}: {advice}") from None


def registered_parser(schema_type: str, text: str, references: Mapping[str, str]) -> Parser:
    """`references` has the text of each schema that this one needs, after those that it needs in turn."""
    if schema_type == "JSON":
        return parse_record
    if schema_type not in ("AVRO", "PROTOBUF"):
        raise BadSchema(f"its type is {schema_type!r}")
    parser: Parser = load_format(schema_type.lower()).registered_parser(text, references)
    return parser


def file_parser(feed: FeedSettings) -> Parser:
    path = Path(feed.schema_file)
    name = _FORMATS_BY_SUFFIX.get(path.suffix.lower()) if feed.format == "auto" else feed.format
    if name not in _FORMATS_BY_SUFFIX.values():
        raise UsageError("with a schema_file, set format to avro or protobuf")
    try:
        parser: Parser = load_format(str(name)).file_parser(read_text(path), feed)
    except BadSchema as error:
        raise UsageError(f"{path} is no usable {name} schema: {error}") from None
    return parser


def misfit(name: str, problem: object) -> BadRecord:
    return BadRecord(Cause.INVALID_BINARY, f"the record does not fit its {name} schema: {str(problem)[:200]}")
