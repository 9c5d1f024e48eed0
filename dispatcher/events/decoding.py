"""Bytes to events. Any bytes give an event or a `BadRecord`, never another error.

A record in canonical spelling is parsed and checked in one compiled pass. Only the others take the slow way.
"""

import json
import re
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeVar, get_args

import msgspec

from dispatcher.errors import BadRecord, Cause
from dispatcher.events.control import ControlRecord
from dispatcher.events.inputs import DriverLocation, InputEvent, OrderCreated
from dispatcher.events.spellings import excerpt, respell
from dispatcher.geometry import Point

MAX_RECORD_BYTES = 1 << 20
MAX_DEPTH = 128
# A record this short can break neither limit.
_SURELY_SMALL = 2 * MAX_DEPTH

Record = InputEvent | ControlRecord
_Struct = TypeVar("_Struct", bound=msgspec.Struct)

_decode_canonical = msgspec.json.Decoder(Record).decode
_STRING_OR_BRACKET = re.compile(rb'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', re.DOTALL)
_NOT_A_LETTER = re.compile("[^a-z]")

_TYPES: dict[str, type[Record]] = {kind.__struct_config__.tag.replace("_", ""): kind for kind in get_args(Record)}
_TYPES["ordercanceled"] = _TYPES["ordercancelled"]


def decode(raw: bytes | None) -> Record:
    if raw is None:
        raise tombstone()
    if len(raw) > _SURELY_SMALL:
        _check_limits(raw)
    try:
        record: Record = _decode_canonical(raw)
    except (ValueError, RecursionError):
        return from_fields(parse_json(raw))
    if type(record) is DriverLocation:
        if _is_canonical(record.position):
            return record
    elif type(record) is not OrderCreated or (_is_canonical(record.pickup) and _is_canonical(record.dropoff)):
        return record
    return from_fields(parse_json(raw))


def tombstone() -> BadRecord:
    return BadRecord(Cause.TOMBSTONE, "the record has no value")


def from_fields(fields: object) -> Record:
    """An event from an already parsed JSON object."""
    if not isinstance(fields, Mapping):
        raise BadRecord(Cause.NOT_AN_OBJECT, f"expected a JSON object, got {excerpt(fields)}")
    name = fields.get("type")
    if name is None:
        raise BadRecord(Cause.MISSING_FIELD, "type is missing")
    kind = _TYPES.get(_NOT_A_LETTER.sub("", name.lower())) if isinstance(name, str) else None
    if kind is None:
        raise BadRecord(Cause.UNKNOWN_TYPE, f"there is no event type {excerpt(name)}")
    return build(kind, fields)


def build(kind: type[_Struct], fields: Mapping[str, object]) -> _Struct:
    """A checked `kind`, from fields in any accepted spelling."""
    nullable, required = _shape(kind)
    canonical = respell(fields, nullable)
    if absent := [name for name in required if name not in canonical]:
        raise BadRecord(Cause.MISSING_FIELD, f"{', '.join(absent)} {'is' if len(absent) == 1 else 'are'} missing")
    try:
        return msgspec.convert(canonical, kind)
    except (ValueError, OverflowError) as error:
        raise BadRecord(Cause.INVALID_FIELD, str(error)) from None


def parse_json(raw: bytes) -> Any:
    try:
        try:
            return msgspec.json.decode(raw)
        except ValueError:
            # This parser also takes byte-order marks, UTF-16 and NaN, so that the error can name the field.
            return json.loads(raw)
    except RecursionError:
        raise _too_deep() from None
    except UnicodeDecodeError:
        raise BadRecord(Cause.INVALID_JSON, "the text is not UTF-8") from None
    except ValueError as error:
        raise BadRecord(Cause.INVALID_JSON, f"broken or cut-off JSON ({error})") from None


@cache
def _shape(kind: type[msgspec.Struct]) -> tuple[dict[str, bool], tuple[str, ...]]:
    fields = msgspec.structs.fields(kind)
    nullable = {field.name: type(None) in get_args(field.type) for field in fields}
    return nullable, tuple(field.name for field in fields if field.required)


def _is_canonical(point: Point) -> bool:
    if point.x is None:
        return bool(point.lat and point.lon) and point.y is None
    return point.y is not None and point.lat is None and point.lon is None


def _check_limits(raw: bytes) -> None:
    if len(raw) > MAX_RECORD_BYTES:
        raise BadRecord(Cause.TOO_LARGE, f"the record is over the limit of {MAX_RECORD_BYTES} bytes")
    if raw.count(b"{") + raw.count(b"[") <= MAX_DEPTH:
        return
    depth = 0
    for token in _STRING_OR_BRACKET.finditer(raw):
        depth += (token[0] in b"[{") - (token[0] in b"]}")
        if depth > MAX_DEPTH:
            raise _too_deep()


def _too_deep() -> BadRecord:
    return BadRecord(Cause.TOO_DEEP, f"the record nests deeper than the limit of {MAX_DEPTH} levels")
