"""The short way: one typed pass of msgspec, with the general way's result.

It takes canonical events, and locations, which nearly all records are, in their common spellings too. It refuses
nothing itself: whatever it is not sure of, it leaves to the general way.
"""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Annotated, Any, get_args

import msgspec
from msgspec import UNSET, Meta, UnsetType
from msgspec.structs import replace

from dispatcher.events.inputs import (
    DEFAULT_ZONE,
    DispatchPaused,
    DriverLocation,
    DriverOffline,
    DriverStatus,
    Event,
    InputEvent,
    OrderChange,
    OrderCreated,
    OrderReleased,
    OrderUpdated,
)
from dispatcher.events.parsing import MAX_DEPTH, SURELY_SMALL
from dispatcher.events.spellings import count_point_parts, read_instant
from dispatcher.geometry import Latitude, Longitude, Metres, Point
from dispatcher.values import MAX_UNIX_S, Distance, Id, Restaurants, Size, Skills, Speed, Text

# These have points or times, and are too rare to be worth the checks.
_LEFT_TO_GENERAL_WAY = (OrderReleased, DispatchPaused, DriverStatus)
_LONGEST_BYTES = 4096
_MOST_NAMES = 200
_PLAIN_NAME = re.compile(r"[\w$@:. -]{1,64}")


class _CommonPoint(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    lat: Latitude | None = None
    lon: Longitude | None = None
    lng: Longitude | None = None
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    x: Metres | None = None
    y: Metres | None = None


_CommonTime = Annotated[int, Meta(ge=0)] | Annotated[float, Meta(ge=0)] | str


class _CommonLocation(msgspec.Struct, tag="driver_location", forbid_unknown_fields=True, gc=False):
    """A `DriverLocation`, with room for the usual spellings of its times, its id and its position."""

    ts: _CommonTime
    driver_id: Id | Annotated[int, Meta(ge=0, lt=2**63 - 1)]
    position: _CommonPoint
    zone: Id = DEFAULT_ZONE
    restaurant_id: Id | UnsetType | None = UNSET
    capacity: Size | UnsetType | None = UNSET
    speed_mps: Speed | UnsetType | None = UNSET
    available_at: _CommonTime | UnsetType | None = UNSET
    shift_ends_at: _CommonTime | UnsetType | None = UNSET
    vehicle: Id | UnsetType | None = UNSET
    paused: bool | UnsetType | None = UNSET
    skills: Skills | UnsetType | None = UNSET
    max_trip_m: Distance | UnsetType | None = UNSET
    restaurant_ids: Restaurants | UnsetType | None = UNSET
    accuracy_m: Distance | None = None
    actor: Text | None = None
    note: Text | None = None


@lru_cache(64)
def _decoder(ignored: frozenset[str]) -> Callable[[bytes], Any]:
    extras = [
        (f"ignored_{index}", msgspec.Raw, msgspec.field(default=msgspec.Raw(), name=name))
        for index, name in enumerate(ignored)
    ]
    location: Any = msgspec.defstruct("Location", extras, bases=(_CommonLocation,))
    return msgspec.json.Decoder(location | OrderCreated | OrderChange | DriverOffline).decode


_decode_names = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_decode_event = msgspec.json.Decoder(InputEvent).decode
_encode = msgspec.json.Encoder().encode


class TypedReader:
    """It passes over no field that the general way has not judged first, so nothing slips past unseen."""

    def __init__(self) -> None:
        self._decode = _decoder(frozenset())
        self._names = {kind: frozenset({"type", *kind.__struct_fields__}) for kind in get_args(InputEvent)}

    def ignore(self, kind: type[Event], names: Iterable[str]) -> None:
        """From now on, these fields of this kind of event are passed over."""
        known = self._names[kind]
        new = {name for name in names if name not in known and _PLAIN_NAME.fullmatch(name)}
        if new and len(known) + len(new) <= _MOST_NAMES:
            self._names[kind] = known = known | new
            if kind is DriverLocation:
                self._decode = _decoder(known.difference(["type"], kind.__struct_fields__))

    def read(self, raw: bytes | None) -> InputEvent | None:
        """None leaves the record to the general way."""
        try:
            # msgspec skips ignored fields unread, so it would miss broken UTF-8, an endless number or deep nesting.
            if raw is None or (len(raw) > SURELY_SMALL and _may_break_limits(raw)):
                return None
            if not (raw.isascii() or raw.decode()):
                return None
            sent = self._decode(raw)
            if (names := self._names.get(type(sent))) is None:
                return _location_of(sent)
            if not names.issuperset(parts := _decode_names(raw)):
                return None
            if type(sent) is OrderCreated:
                # Each key has a colon, so four to spare are the two axes of each point and nothing else.
                is_bare = raw.count(b":") == len(parts) + 4 or _has_bare_points(sent, parts)
            else:
                is_bare = type(sent) is not OrderUpdated or _has_bare_points(sent, parts)
            return _canonical(sent) if is_bare else None
        except (msgspec.DecodeError, ValueError, OverflowError, RecursionError):
            return None


def _may_break_limits(raw: bytes) -> bool:
    return len(raw) > _LONGEST_BYTES or raw.count(b"{") + raw.count(b"[") > MAX_DEPTH


def _has_bare_points(event: OrderCreated | OrderUpdated, parts: dict[str, msgspec.Raw]) -> bool:
    """A `Point` skips keys, such as `srid`, by which the general way would place it elsewhere."""
    for name, point in (("pickup", event.pickup), ("dropoff", event.dropoff)):
        if point and len(keys := _decode_names(parts[name])) != 2 and count_point_parts(keys) != 2:
            return False
    return True


def _canonical(event: InputEvent) -> InputEvent | None:
    """None if it has a value that its type admits, and that the general way may refuse or read as not set."""
    if type(event) is OrderCreated or type(event) is OrderUpdated:
        if event.ready_at == 0 or event.promised_at == 0 or event.deliver_after == 0:
            return None
        points: tuple[Point | None, ...] = event.pickup, event.dropoff
    elif type(event) is DriverLocation:
        if event.available_at == 0 or event.shift_ends_at == 0:
            return None
        points = (event.position,)
    elif type(event) in _LEFT_TO_GENERAL_WAY:
        return None
    else:
        points = ()
    for point in points:
        if point is None or (point.lat and point.lon and point.x is point.y is None):
            continue
        if point.x is None or point.y is None or point.lat is not None or point.lon is not None:
            return None
    return replace(event, ts=int(event.ts)) if type(event.ts) is float and event.ts.is_integer() else event


def convert_location(fields: dict[str, Any]) -> DriverLocation | None:
    """The short way for parsed fields that have their canonical names."""
    try:
        sent = msgspec.convert(fields, _CommonLocation)
        # Unlike its decoder, msgspec's `convert` admits subclasses of str, and lone surrogates, which don't print.
        zone, driver_id = sent.zone, sent.driver_id
        if not (type(zone) is str and zone.isprintable()):
            return None
        if not (driver_id.isprintable() if type(driver_id) is str else type(driver_id) is int):
            return None
        if sent.restaurant_id or sent.vehicle or sent.skills or sent.restaurant_ids or sent.actor or sent.note:
            names = (*(sent.skills or ()), *(sent.restaurant_ids or ()))
            for text in (sent.restaurant_id, sent.vehicle, sent.actor, sent.note, *names):
                if text and not (type(text) is str and text.isprintable()):
                    return None
        return _location_of(sent)
    except (ValueError, OverflowError, TypeError, LookupError):
        return None


def copy_canonical(event: object) -> InputEvent | None:
    """The short way for a struct, which checks nothing when it is made."""
    try:
        copy = _decode_event(_encode(event))
        # NaN is written as null.
        return _canonical(copy) if copy == event else None
    except (ValueError, OverflowError, TypeError, RecursionError):
        return None


def _location_of(sent: _CommonLocation) -> DriverLocation:
    ts, free, ends = sent.ts, sent.available_at, sent.shift_ends_at
    if type(ts) is not int or ts >= MAX_UNIX_S:
        ts = _common_instant(ts)
    driver_id, position = str(sent.driver_id), _common_point(sent.position)
    if (
        free is ends is sent.restaurant_id is sent.capacity is sent.speed_mps is UNSET
        and sent.vehicle is sent.paused is sent.skills is sent.max_trip_m is sent.restaurant_ids is UNSET
        and sent.actor is sent.note is None
    ):
        # Traits stick, so most locations state none.
        return DriverLocation(ts=ts, zone=sent.zone, driver_id=driver_id, position=position, accuracy_m=sent.accuracy_m)
    if not (free is UNSET or free is None or (type(free) is int and 0 < free < MAX_UNIX_S)):
        free = _optional_time(free)
    if not (ends is UNSET or ends is None or (type(ends) is int and 0 < ends < MAX_UNIX_S)):
        ends = _optional_time(ends)
    return DriverLocation(
        ts=ts,
        zone=sent.zone,
        driver_id=driver_id,
        position=position,
        restaurant_id=sent.restaurant_id,
        capacity=sent.capacity,
        speed_mps=sent.speed_mps,
        available_at=free,
        shift_ends_at=ends,
        vehicle=sent.vehicle,
        paused=sent.paused,
        skills=sent.skills,
        max_trip_m=sent.max_trip_m,
        restaurant_ids=sent.restaurant_ids,
        accuracy_m=sent.accuracy_m,
        actor=sent.actor,
        note=sent.note,
    )


def _optional_time(value: float | str) -> int:
    if time := int(_common_instant(value)):
        return time
    raise ValueError("may stand for a time that is not set")


def _common_instant(value: float | str) -> int | float:
    if isinstance(value, str):
        return _remembered_instant(value)
    seconds = value if value < MAX_UNIX_S else value / 1000
    if seconds >= MAX_UNIX_S:
        return _instant_in_range(value)
    return seconds if seconds % 1 else int(seconds)


def _instant_in_range(value: float | str) -> int | float:
    if 0 <= (seconds := read_instant(value)) < MAX_UNIX_S:
        return seconds
    raise ValueError("is out of range")


# Many drivers report in one second, and each repeats the end of their shift.
_remembered_instant = lru_cache(maxsize=1 << 12)(_instant_in_range)


def _common_point(sent: _CommonPoint) -> Point:
    """Exactly one pair of names. A latitude or longitude of 0 may stand for a missing position."""
    if sent.latitude is sent.longitude is None:
        if sent.x is sent.y is None:
            lon = sent.lon if sent.lng is None else sent.lng if sent.lon is None else None
            if sent.lat and lon:
                return Point(lat=sent.lat, lon=lon)
        elif sent.lat is sent.lon is sent.lng is None and sent.x is not None and sent.y is not None:
            return Point(x=sent.x, y=sent.y)
    elif sent.latitude and sent.longitude and sent.lat is sent.lon is sent.lng is sent.x is sent.y is None:
        return Point(lat=sent.latitude, lon=sent.longitude)
    raise ValueError("is not a common point")
