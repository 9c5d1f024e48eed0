"""Avro records as plain values. Each is read with the schema that it was written with."""

import io
import json
from collections.abc import Iterable, Mapping
from typing import Any

import fastavro

from dispatcher.events.parsing import FRAME_BYTES
from dispatcher.events.spellings import read_decimal
from dispatcher.feeds.formats import BadSchema, Parser, misfit
from dispatcher.settings.feeds import FeedSettings

# fastavro would make objects of the others, and takes a local time for one in this machine's zone.
_KEPT_LOGICAL_TYPE, _DECIMAL = "decimal", "dispatcher-decimal"


def _read_decimal(raw: bytes, schema: Any, _reader_schema: Any) -> float:
    return read_decimal(raw, schema.get("scale", 0))


fastavro.read.LOGICAL_READERS.update({f"bytes-{_DECIMAL}": _read_decimal, f"fixed-{_DECIMAL}": _read_decimal})


def registered_parser(text: str, references: Mapping[str, str]) -> Parser:
    return _parser(text, references.values(), "")


def file_parser(text: str, feed: FeedSettings) -> Parser:
    if not feed.framed:
        return _parser(text, (), "; if records begin with a Schema Registry frame, set framed")
    parse = _parser(text, (), "")

    def parse_framed(raw: bytes) -> Any:
        if raw[:1] != b"\0":
            raise misfit("Avro", "it has no Schema Registry frame")
        return parse(raw[FRAME_BYTES:])

    return parse_framed


def _parser(text: str, references: Iterable[str], advice: str) -> Parser:
    named: dict[str, Any] = {}
    try:
        for reference in references:
            fastavro.parse_schema(_load(reference), named)
        schema = fastavro.parse_schema(_load(text), named)
    except Exception as error:  # fastavro has no common class for its errors.
        raise BadSchema(f"{type(error).__name__}: {error}") from None

    def parse(raw: bytes) -> Any:
        stream = io.BytesIO(raw)
        try:
            value = fastavro.schemaless_reader(stream, schema)
        except Exception as error:
            raise misfit("Avro", f"{type(error).__name__} {error}{advice}") from None
        if stream.tell() != len(raw):
            raise misfit("Avro", f"{len(raw) - stream.tell()} bytes are left over{advice}")
        return value

    return parse


def _load(text: str) -> Any:
    return json.loads(text, object_hook=_with_plain_values)


def _with_plain_values(node: dict[str, Any]) -> dict[str, Any]:
    # Reading an array of nulls takes no bytes, so a few could claim one of any length.
    if node.get("type") == "array" and node.get("items") == "null":
        raise ValueError("an array of nulls is not read")
    if node.pop("logicalType", None) == _KEPT_LOGICAL_TYPE:
        node["logicalType"] = _DECIMAL
    return node
