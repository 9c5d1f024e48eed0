"""Bytes to events. Any bytes give events or a `BadRecord`, never another error.

The general way has three steps: `parse_record` gives JSON, `unwrap` the objects in it, and `from_fields` an event of
each, in any spelling. Most records get the same result by the short way of `typed`. Whatever is admitted
comes back the same once it is encoded and decoded again, which the changelog, the journal and forwarding rely on.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeVar, get_args

import msgspec

from dispatcher.errors import BadRecord, Cause
from dispatcher.events.batch import Batch, Source
from dispatcher.events.control import Control, ControlRecord
from dispatcher.events.envelopes import NO_ENVELOPE, Envelope, Headers, Item, envelope_of, is_bare, no_value, unwrap
from dispatcher.events.inputs import DriverLocation, DriverStatus, Event, InputEvent
from dispatcher.events.names import NearMisses, likely_field, squash
from dispatcher.events.parsing import MAX_DEPTH as MAX_DEPTH
from dispatcher.events.parsing import MAX_RECORD_BYTES as MAX_RECORD_BYTES
from dispatcher.events.parsing import parse_json as parse_json
from dispatcher.events.parsing import parse_record
from dispatcher.events.placeholders import without_placeholders
from dispatcher.events.spellings import AXES, CHECKED_FIELDS, excerpt, respell
from dispatcher.events.typed import TypedReader, convert_location, copy_canonical

Message = InputEvent | ControlRecord
# What a record becomes is a list of these. An empty list means that it was passed over on purpose.
Content = Message | BadRecord
_Struct = TypeVar("_Struct", bound=msgspec.Struct)

_NOT_A_LETTER = re.compile("[^a-z]")
_VERSION_SUFFIX = re.compile(r"[._-]v\d+$")
_MOST_DELETED_KEYS = 10_000
_PLACES = ("position", "location", "coordinates", "coords", "point", "gps", *AXES)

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


class Reader:
    """Reads records with no mapping. It remembers the names that it has seen, for speed and to warn only once."""

    def __init__(self, near_misses: NearMisses | None = None) -> None:
        self.near_misses = near_misses or NearMisses()
        self.typed = TypedReader()
        # Records that gave nothing, on purpose.
        self.filtered = 0
        self._deleted_keys: dict[int, None] = {}

    def decode_batch(
        self, values: Sequence[bytes | None], origins: Source, belongs: Callable[[str], bool] | None = None
    ) -> Decoded:
        """`values[n]` came from `origins[n]`. Refusals, control records and zones that do not belong are excluded."""
        return self.gather(
            values, origins, belongs, map(self.typed.read, values), lambda index: self.read(values[index])
        )

    def gather(
        self,
        values: Sequence[bytes | None],
        origins: Source,
        belongs: Callable[[str], bool] | None,
        typed: Iterable[InputEvent | None],
        read: Callable[[int], Sequence[Content]],
    ) -> Decoded:
        """`typed` has what the short way made of each value. Where that is None, `read` gets the index."""
        found: list[Any] = list(typed)
        if all(found):
            zones = {event.zone for event in found}
            if belongs is None or all(map(belongs, zones)):
                self.near_misses.note_zones(zones)
                return Decoded(Batch.of(found, origins), [])
        events: list[InputEvent] = []
        indexes: list[int] = []
        excluded: list[Excluded] = []
        for index, event in enumerate(found):
            if event is not None and (belongs is None or belongs(event.zone)):
                events.append(event)
                indexes.append(index)
                continue
            contents: Sequence[Content] = read(index) if event is None else [event]
            self.filtered += not contents
            for content in contents:
                if isinstance(content, Event) and (belongs is None or belongs(content.zone)):
                    events.append(content)
                    indexes.append(index)
                else:
                    excluded.append(Excluded(len(events), content, origins[index], values[index] or b""))
        foreign = {record.content.zone for record in excluded if isinstance(record.content, Event)}
        self.near_misses.note_zones({event.zone for event in events} | foreign)
        return Decoded(Batch.of(events, origins, indexes), excluded)

    def read_one(self, raw: bytes | None) -> list[Content]:
        return [event] if (event := self.typed.read(raw)) else self.read(raw)

    def read_submitted(self, record: bytes | str | Mapping[str, object]) -> list[Content]:
        """A record as a program hands it over: JSON, or a plain mapping."""
        raw = record.encode(errors="backslashreplace") if isinstance(record, str) else record
        return self.read_one(raw) if isinstance(raw, bytes) else self.read_parsed(raw)

    def read(self, raw: bytes | None, headers: Headers = (), key: bytes | None = None) -> list[Content]:
        """The general way."""
        try:
            if raw is None:
                return self.read_parsed(no_value(), key=key)
            if is_bare(value := parse_record(raw)):
                return self._read_item(value, envelope_of(headers))
            return self.read_parsed(value, envelope_of(headers), key)
        except BadRecord as error:
            return [error]

    def read_parsed(self, value: object, envelope: Envelope = NO_ENVELOPE, key: bytes | None = None) -> list[Content]:
        """Deleting a row of events undoes nothing, so that is passed over, and so is the tombstone after it."""
        items = unwrap(value, envelope)
        match items:
            case [BadRecord(cause=Cause.TOMBSTONE)] if hash(key) in self._deleted_keys:
                return []
            case [(_, Envelope(is_delete=True))] if key:
                if len(self._deleted_keys) >= _MOST_DELETED_KEYS:
                    self._deleted_keys.pop(next(iter(self._deleted_keys)), None)
                self._deleted_keys[hash(key)] = None
        return read_items(items, self._read_item)

    def _read_item(self, fields: Mapping[str, Any], envelope: Envelope) -> list[Content]:
        if envelope.is_delete:
            return []
        kind = _kind_of(fields, envelope)
        known, unknown = restyle(fields, kind)
        if envelope.operation == "u":
            known = without_placeholders(known)
        if envelope.time is not None:
            known.setdefault("ts", envelope.time)
        if unknown and issubclass(kind, Event):
            self.near_misses.note_fields(unknown, kind.__struct_fields__, known)
            self.typed.ignore(kind, (name for name in unknown if name != "__deleted"))
        stated = (name for name in unknown if fields.get(name) is not None)
        if kind is DriverLocation and "position" not in known and any(likely_field(name, _PLACES) for name in stated):
            # A position under another name is no sign of life with none.
            return [convert(kind, known)]
        return [convert_event(kind, known)]


def read_items(
    items: list[Item | BadRecord], read: Callable[[Mapping[str, Any], Envelope], list[Content]]
) -> list[Content]:
    """The usable items of a record count. The others give one refusal between them, as they share one dead letter."""
    contents: list[Content] = []
    refusals: list[tuple[int, BadRecord]] = []
    for number, item in enumerate(items, 1):
        try:
            if isinstance(item, BadRecord):
                raise item
            contents += read(*item)
        except BadRecord as error:
            refusals.append((number, error))
    if refusals:
        number, first = refusals[0]
        where = f"item {number} of {len(items)} ({len(refusals)} unusable, the others count)"
        contents.append(BadRecord(first.cause, f"{where}: {first.detail}") if len(items) > 1 else first)
    return contents


_shared_reader = Reader()
decode_batch = _shared_reader.decode_batch


def decode(raw: bytes | None) -> Message:
    """For a record that holds one event."""
    contents = _shared_reader.read_one(raw)
    if contents and isinstance(contents[-1], BadRecord):
        raise contents[-1]
    if len(contents) != 1 or isinstance(contents[0], BadRecord):
        raise BadRecord(Cause.NOT_AN_OBJECT, f"expected one event, got {len(contents)}")
    return contents[0]


def from_fields(fields: object) -> Message:
    """An event from an already parsed JSON object."""
    if not isinstance(fields, Mapping):
        raise BadRecord(Cause.NOT_AN_OBJECT, f"expected a JSON object, got {excerpt(fields)}")
    kind = _kind_of(fields, NO_ENVELOPE)
    return convert_event(kind, restyle(fields, kind)[0])


def as_read(event: object) -> InputEvent:
    """A struct that a program made, as the same fields in a record would be read."""
    if copy := copy_canonical(event):
        return copy
    for kind in get_args(InputEvent):
        if isinstance(event, kind):
            read: InputEvent = convert(kind, msgspec.structs.asdict(event))
            return read
    raise BadRecord(Cause.UNKNOWN_TYPE, f"{type(event).__name__} is not an input event")


def _kind_of(fields: Mapping[str, Any], envelope: Envelope) -> type[Message]:
    name = fields.get("type")
    if name is None:
        name = next((value for key, value in fields.items() if _is_type_key(key)), None)
    if kind := kind_named(name) or kind_in_envelope(envelope):
        return kind
    if name is None and envelope.type is None:
        raise BadRecord(Cause.MISSING_FIELD, "type is missing")
    raise BadRecord(Cause.UNKNOWN_TYPE, f"there is no event type {excerpt(envelope.type if name is None else name)}")


def _is_type_key(key: object) -> bool:
    return isinstance(key, str) and key.strip().lower() == "type"


def kind_named(name: object) -> type[Message] | None:
    if not isinstance(name, str):
        return None
    return _TYPES.get(name.replace("_", "")) or _TYPES.get(_NOT_A_LETTER.sub("", name.lower()))


def kind_in_envelope(envelope: Envelope) -> type[Message] | None:
    """A CloudEvent's type has its sender's domain in front, and often a version behind: com.acme.order.created.v1."""
    parts = _VERSION_SUFFIX.sub("", envelope.type).split(".") if isinstance(envelope.type, str) else []
    kinds = (kind_named("".join(parts[-count:])) for count in (1, 2, 3))
    return next((kind for kind in kinds if kind and issubclass(kind, Event)), None)


def build(kind: type[_Struct], fields: Mapping[str, object], now: float = 0) -> _Struct:
    """A checked `kind`, from fields in any accepted spelling. `now` serves where the fields have no `ts`."""
    return convert(kind, restyle(fields, kind)[0], now)


def restyle(fields: Mapping[str, Any], kind: type[msgspec.Struct]) -> tuple[dict[str, Any], list[str]]:
    """The kind's fields under their canonical names, which win over other case styles, and the names left over."""
    shape, known, unknown = _shape(kind), {}, []
    for name, value in fields.items():
        if name in shape.names:
            known[name] = value
        elif not isinstance(name, str):
            unknown.append(excerpt(name))
        elif (canonical := shape.by_squashed.get(squash(name))) and name[:1] not in "_$@":
            known.setdefault(canonical, value)
        else:
            unknown.append(str(name))
    return known, unknown


def convert_event(kind: type[Message], fields: dict[str, Any]) -> Message:
    """As `convert`, by the short way where there is one. It may change `fields`."""
    if kind is DriverLocation:
        if has_no_position(fields):
            return convert(DriverStatus, fields | {"from_location": True})
        fields["type"] = "driver_location"
        if location := convert_location(fields):
            return location
    return convert(kind, fields)


def has_no_position(fields: Mapping[str, Any]) -> bool:
    """A point that is built from a row's columns has a null for each."""
    position = fields.get("position")
    return position is None or (
        type(position) is dict and bool(position) and all(each is None for each in position.values())
    )


def convert(kind: type[_Struct], fields: Mapping[str, object], now: float = 0) -> _Struct:
    """As `build`, for fields that have their canonical names."""
    shape = _shape(kind)
    canonical = respell(fields, shape.nullable, now)
    try:
        struct = msgspec.convert(canonical, kind)
        if isinstance(struct, Control) or (isinstance(struct, Event) and not CHECKED_FIELDS.issuperset(canonical)):
            return _as_stored(struct)
        return struct
    except (ValueError, OverflowError, TypeError, LookupError, RecursionError) as error:
        if absent := [name for name in shape.required if name not in canonical]:
            verb = "is" if len(absent) == 1 else "are"
            raise BadRecord(Cause.MISSING_FIELD, f"{', '.join(absent)} {verb} missing") from None
        raise BadRecord(Cause.INVALID_FIELD, str(error)) from None


def _as_stored(record: _Struct) -> _Struct:
    """For fields that have no reader: msgspec's `convert` admits values that cannot be written, or read back."""
    if (stored := msgspec.json.decode(msgspec.json.encode(record), type=type(record))) != record:
        raise ValueError("it holds NaN, or another value that JSON cannot")
    return stored


class _Shape(NamedTuple):
    names: frozenset[str]
    by_squashed: dict[str, str]
    nullable: dict[str, bool]
    required: tuple[str, ...]


@cache
def _shape(kind: type[msgspec.Struct]) -> _Shape:
    fields = msgspec.structs.fields(kind)
    nullable = {field.name: type(None) in get_args(field.type) for field in fields}
    names = frozenset({"type", *nullable})
    required = tuple(field.name for field in fields if field.required)
    return _Shape(names, {squash(name): name for name in names}, nullable, required)
