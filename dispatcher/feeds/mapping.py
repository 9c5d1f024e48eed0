"""A feed's mapping: from one object in the sender's own shape to our events."""

from collections.abc import Mapping
from datetime import UTC, tzinfo
from functools import lru_cache, partial
from typing import Any
from zoneinfo import ZoneInfo

from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.codec import Content, convert, convert_event, from_fields, kind_in_envelope, kind_named
from dispatcher.events.envelopes import Envelope
from dispatcher.events.inputs import (
    DriverLocation,
    OrderCancelled,
    OrderCreated,
    OrderDelivered,
    OrderPickedUp,
    OrderUpdated,
)
from dispatcher.events.names import NearMisses, likely_field, squash
from dispatcher.events.spellings import bad_value, excerpt, read_instant, read_point
from dispatcher.feeds.expressions import ABSENT, compile_expression, is_true
from dispatcher.feeds.fields import EVENTS, FIELDS, TIMES, check_name, compile_fields
from dispatcher.settings.feeds import FeedSettings

SKIP = "skip"
# The names under which an expression finds what is around the record's value.
_SURROUNDINGS = frozenset({"_key", "_headers", "_topic", "_timestamp", "_envelope"})
_CONTROL_TYPES = ("time_mark", "end_mark", "log_header")

_PLAIN = str | int | float

Fields = dict[str, Any]


class FeedMapping:
    def __init__(self, settings: FeedSettings, near_misses: NearMisses) -> None:
        self._settings, self._near_misses = settings, near_misses
        self._time_zone = _time_zone(settings.time_zone)
        self._filter = compile_expression(settings.filter, "filter") if settings.filter else None
        fields = list(compile_fields(settings.fields, settings.kind, self._time_zone))
        self._finders = [(field.name, field.axis, field.find) for field in fields]
        expressions = [each for field in fields for each in field.expressions] + [self._filter] * bool(self._filter)
        self._mentioned = {name for each in expressions if each for name in each.names}
        self._roots = {each.root for each in expressions if each and each.root} - _SURROUNDINGS
        self.needs_surroundings = not self._mentioned.isdisjoint(_SURROUNDINGS)
        for name in settings.constants:
            check_name(name, settings.kind)
        self._types = {squash(status) or status: self._event_named(name) for status, name in settings.types.items()}
        self._deleted_as = self._event_named(settings.on_delete)
        if "type" in settings.constants and not self._types:
            self._event_named(settings.constants["type"])
        if settings.snapshot and settings.kind != "orders":
            raise UsageError("only a feed of orders can be of snapshots")
        self._unmapped = lru_cache(256)(self._find_unmapped)
        self._kind_of = lru_cache(256, typed=True)(self._find_kind)
        # Many drivers report in one second.
        self._instant = lru_cache(1 << 12)(partial(read_instant, time_zone=self._time_zone))
        self.polygons = None
        if settings.zones_file:
            from dispatcher.feeds.polygons import ZonePolygons

            self.polygons = ZonePolygons(settings.zones_file, settings.zone_property)

    def _event_named(self, name: object) -> Any:
        events = EVENTS[self._settings.kind]
        if name != SKIP and kind_named(name) not in events:
            choices = ", ".join(event.__struct_config__.tag for event in events)
            raise UsageError(f"{name!r} is no event of {self._settings.kind}; choose from {choices} or {SKIP}")
        return kind_named(name)

    def read(self, row: Mapping[str, Any], envelope: Envelope, timestamp_ms: int | None) -> list[Content]:
        """No events means that the row is filtered out."""
        if row.get("type") in _CONTROL_TYPES:
            return [from_fields(row)]
        if envelope.is_delete:
            return self._read_delete(row, envelope, timestamp_ms)
        unmapped = self._unmapped(tuple(row))
        if self._filter and not is_true(self._filter.search(row)):
            return []
        fields = self._fields_of(row, unmapped)
        if "ts" not in fields and "ts" not in self._settings.fields:
            fields["ts"] = _time_sent(envelope, timestamp_ms)
        status = fields.get("type")
        if status is None:
            status = envelope.type if self._types else self._default_type(envelope)
        if status is None:
            raise BadRecord(Cause.MISSING_FIELD, "type is missing")
        kind = self._kind_of(status if isinstance(status, _PLAIN) else excerpt(status))
        return self._events(kind, fields) if kind else []

    def _read_delete(self, row: Mapping[str, Any], envelope: Envelope, timestamp_ms: int | None) -> list[Content]:
        """The filter has no say, since a deleted row may be down to its key. Its own time is of its last change."""
        if self._deleted_as is None:
            return []
        fields = self._fields_of(row, self._unmapped(tuple(row)))
        return self._events(self._deleted_as, fields | {"ts": _time_sent(envelope, timestamp_ms) or fields.get("ts")})

    def _default_type(self, envelope: Envelope) -> object:
        if envelope.type is not None:
            kind = kind_in_envelope(envelope)
            return kind.__struct_config__.tag if kind else envelope.type
        if "type" in self._settings.fields:
            return None
        if self._settings.snapshot:
            return "order_created"
        return "driver_location" if self._settings.kind == "drivers" else None

    def _find_kind(self, status: str | float) -> Any:
        if not self._types:
            if status == SKIP or kind_named(status) in EVENTS[self._settings.kind]:
                return kind_named(status)
            raise BadRecord(Cause.UNKNOWN_TYPE, f"{excerpt(status)} is no event of {self._settings.kind}")
        for key in (squash(str(status)), "*"):
            if key in self._types:
                return self._types[key]
        raise BadRecord(Cause.UNKNOWN_TYPE, f"the feed's types do not say what {excerpt(status)} means")

    def _find_unmapped(self, keys: tuple[str, ...]) -> list[tuple[str, str]]:
        """Our fields that the mapping leaves out are read unaided. This pairs them with the sender's keys."""
        settings = self._settings
        ours = [name for name in FIELDS[settings.kind] if name not in settings.fields | settings.constants]
        by_squashed = {squash(name): name for name in ours}
        spare = [key for key in keys if key not in settings.ignore and not key.startswith("_")]
        found = {by_squashed[squash(key)]: key for key in spare if squash(key) in by_squashed}
        found |= {key: key for key in spare if key in ours}
        unused = [key for key in spare if key not in self._mentioned and key not in found.values()]
        self._near_misses.note_fields(unused, ours, found)
        for root in sorted(self._roots.difference(keys)):
            if likely := likely_field(root, unused):
                self._near_misses.report("field", root, f"a record has no field {root!r}; did you mean {likely!r}?")
        return list(found.items())

    def _fields_of(self, row: Mapping[str, Any], unmapped: list[tuple[str, str]]) -> Fields:
        fields: Fields = {}
        for name, key in unmapped:
            fields[name] = row[key]
        for name, axis, find in self._finders:
            if (value := find(row)) is ABSENT:
                continue
            if axis is None:
                fields[name] = value
            elif value is not None:
                fields.setdefault(name, {})[axis] = value
        for name, value in self._settings.constants.items():
            if fields.get(name) is None:
                fields[name] = value
        if self._time_zone is not UTC:
            for name in TIMES:
                if name in fields and type(value := fields[name]) is str and value:
                    try:
                        fields[name] = self._instant(value)
                    except (ValueError, OverflowError) as error:
                        raise bad_value(name, value, error) from None
        return fields

    def _events(self, kind: Any, fields: Fields) -> list[Content]:
        if not self.polygons or ("zone" in self._settings.fields and fields.get("zone")):
            return self._events_in_zone(kind, fields)
        zones = self._zones_of(kind, fields)
        return [event for zone in zones for event in self._events_in_zone(kind, fields | {"zone": zone})]

    def _zones_of(self, kind: Any, fields: Fields) -> tuple[str, ...]:
        assert self.polygons
        name = "pickup" if self._settings.kind == "orders" else "position"
        elsewhere = (self._settings.constants["zone"],) if "zone" in self._settings.constants else ()
        starts_here = kind in (OrderCreated, DriverLocation)
        if not (starts_here or (self._settings.snapshot and name in fields)):
            # Nothing says where this order or driver is. Only the zone that knows them will act.
            return tuple(dict.fromkeys([*self.polygons.names, *elsewhere]))
        if fields.get(name) is None:
            raise BadRecord(Cause.MISSING_FIELD, f"{name} is missing")
        try:
            point = fields[name] = read_point(fields[name])
            if "lat" not in point:
                raise ValueError("needs lat and lon, to find its zone")
            zone = self.polygons.zone_at(point["lon"], point["lat"])
            if zone is None and not elsewhere and kind is not DriverLocation:
                raise ValueError("is in no zone's polygon")
        except (ValueError, OverflowError) as error:
            raise bad_value(name, fields[name], error, Cause.INVALID_POSITION) from None
        return (zone,) if zone else elsewhere

    def _events_in_zone(self, kind: Any, fields: Fields) -> list[Content]:
        if not self._settings.snapshot or kind in (OrderCancelled, OrderDelivered):
            return [convert_event(kind, fields)]
        if kind is OrderPickedUp:
            # Such a row must not create the order, but its destination may still change.
            changes = {name: fields.get(name) for name in ("ts", "zone", "order_id", "dropoff", "promised_at")}
            return [convert(kind, fields), convert(OrderUpdated, changes)]
        order = convert(OrderCreated, fields | {"snapshot": True})
        return [order] if kind in (OrderCreated, OrderUpdated) else [order, convert(kind, fields)]


def _time_sent(envelope: Envelope, timestamp_ms: int | None) -> object:
    if envelope.time is not None:
        return envelope.time
    return timestamp_ms / 1000 if timestamp_ms and timestamp_ms > 0 else None


def _time_zone(name: str) -> tzinfo:
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (ValueError, KeyError, OSError):
        raise UsageError(f"there is no time zone {name!r}; give a name such as Europe/Berlin") from None
