"""Bytes to events. Any bytes give an event or a `BadRecord`, never another error.

The general way has two steps: `parse_json` gives a record's fields, and `from_fields` makes an event of them, in any
spelling. Whatever unwraps or renames fields belongs between the two. A location in a common spelling, and any
canonical record, gets the same result from one typed pass of msgspec.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple, TypeVar, get_args

import msgspec
import orjson

from dispatcher.errors import BadRecord, Cause
from dispatcher.events.batch import Batch, Source
from dispatcher.events.control import ControlRecord
from dispatcher.events.inputs import DriverLocation, Event, InputEvent, OrderCreated, OrderUpdated
from dispatcher.events.spellings import excerpt, read_common_location, respell
from dispatcher.geometry import Point

MAX_RECORD_BYTES = 1 << 20
MAX_DEPTH = 128
# A record this short can break neither limit.
_SURELY_SMALL = 2 * MAX_DEPTH

Message = InputEvent | ControlRecord
_Struct = TypeVar("_Struct", bound=msgspec.Struct)

_decode_canonical = msgspec.json.Decoder(Message).decode
_STRING_OR_BRACKET = re.compile(rb'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', re.DOTALL)
_DIGITS_TO_ZERO, _LONG_INTEGER = bytes.maketrans(b"123456789", b"0" * 9), b"0" * 19
_NOT_A_LETTER = re.compile("[^a-z]")

_TYPES: dict[str, type[Message]] = {kind.__struct_config__.tag.replace("_", ""): kind for kind in get_args(Message)}
_TYPES["ordercanceled"] = _TYPES["ordercancelled"]


class Excluded(NamedTuple):
    """A record that is left out of the batch. `row` is the number of the batch's rows that came before it."""

    row: int
    content: BadRecord | Message
    origin: Any
    raw: bytes


class Decoded(NamedTuple):
    batch: Batch
    excluded: list[Excluded]

    def in_sequence(self, matters: Callable[[Excluded], bool]) -> Iterator[Batch | Excluded]:
        """The batch is split only where an excluded record's place `matters`. The others come before their piece."""
        begin = 0
        for record in self.excluded:
            if record.row > begin and matters(record):
                yield self.batch[begin : record.row]
                begin = record.row
            yield record
        if begin < len(self.batch):
            yield self.batch[begin:]


def decode_batch(
    values: Sequence[bytes | None], origins: Source, belongs: Callable[[str], bool] | None = None
) -> Decoded:
    """`values[n]` came from `origins[n]`. Refusals, control records and zones that do not belong are excluded."""
    events: list[InputEvent] = []
    excluded: list[Excluded] = []
    for raw in values:
        content: BadRecord | Message
        try:
            content = decode(raw)
        except BadRecord as error:
            content = error
        if isinstance(content, Event) and (belongs is None or belongs(content.zone)):
            events.append(content)
        else:
            excluded.append(Excluded(len(events), content, origins[len(events) + len(excluded)], raw or b""))
    gaps = [record.row + earlier for earlier, record in enumerate(excluded)]
    return Decoded(Batch.of(events, origins, gaps), excluded)


def decode(raw: bytes | None) -> Message:
    if raw is None:
        raise BadRecord(Cause.TOMBSTONE, "the record has no value")
    if len(raw) > _SURELY_SMALL:
        _check_limits(raw)
    return read_common_location(raw) or _read_canonical(raw) or from_fields(parse_json(raw))


def _read_canonical(raw: bytes) -> Message | None:
    try:
        message: Message = _decode_canonical(raw)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    if type(message) is DriverLocation:
        return message if _is_canonical(message.position) else None
    if type(message) is OrderCreated:
        return message if _is_canonical(message.pickup) and _is_canonical(message.dropoff) else None
    if type(message) is OrderUpdated:
        return message if all(map(_is_canonical, filter(None, (message.pickup, message.dropoff)))) else None
    return message


def from_fields(fields: object) -> Message:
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
    except (msgspec.ValidationError, ValueError, OverflowError) as error:
        raise BadRecord(Cause.INVALID_FIELD, str(error)) from None


def parse_json(raw: bytes) -> Any:
    # orjson would round an id of over 64 bits to a float.
    if _LONG_INTEGER not in raw.translate(_DIGITS_TO_ZERO):
        with suppress(orjson.JSONDecodeError):
            return orjson.loads(raw)
    try:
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
