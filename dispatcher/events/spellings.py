"""The spellings that senders use for times, ids, numbers and points, each read into the canonical one."""

import math
import re
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import lru_cache
from typing import Annotated, Any, Literal

import msgspec
from msgspec import UNSET, Meta, UnsetType

from dispatcher.errors import BadRecord, Cause
from dispatcher.events.inputs import DEFAULT_ZONE, DriverLocation
from dispatcher.geometry import Latitude, Longitude, Metres, Point
from dispatcher.values import MAX_UNIX_S, Distance, Id, Restaurants, Size, Skills, Speed

_AXES = {"lat": "lat", "latitude": "lat", "lon": "lon", "lng": "lon", "long": "lon", "longitude": "lon"}
_AXES |= {"x": "x", "y": "y"}
_UTC_SUFFIX = re.compile(r"\s*(UTC|GMT)$")
_ZONE_NAME_SUFFIX = re.compile(r"(?<=[\dZ])\[[^\]]*\]$")
_FINER_UNITS = 3  # milliseconds, microseconds, nanoseconds
_LONGEST_COMMON_LOCATION = 4096


def read_number(value: object) -> int | float:
    if (type(value) is float or type(value) is int) and math.isfinite(value):
        return value
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        try:
            value = int(text) if text.isdecimal() else float(text)
        except ValueError:
            raise ValueError("is not a number") from None
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("is not a number")
    if not math.isfinite(value):
        raise ValueError("is NaN or infinite")
    return value


def read_count(value: object) -> int:
    number = read_number(value)
    if number != int(number):
        raise ValueError("is not a whole number")
    return int(number)


def read_switch(value: object) -> bool:
    word = str(value).strip().lower() if isinstance(value, str | int) else None
    if word not in ("true", "false", "1", "0"):
        raise ValueError("is neither true nor false")
    return word in ("true", "1")


def _read_accuracy(value: object) -> int | float | None:
    # Phones send a negative one for "not known".
    return metres if (metres := read_number(value)) >= 0 else None


def read_instant(value: object) -> int | float:
    """Unix seconds, from a number in any common unit or from a date and time. No offset means UTC."""
    seconds = _read_time_text(value) if isinstance(value, str) else read_number(value)
    for _ in range(_FINER_UNITS):
        if seconds < MAX_UNIX_S:
            break
        seconds /= 1000
    return int(seconds) if seconds == int(seconds) else seconds


def _read_time_text(text: str) -> int | float:
    """A number, or ISO 8601 that needs no tidying, or else any date and time."""
    try:
        if text[10:11] != "T":
            return read_number(text)
        if text.isupper() and "/" not in text and (moment := datetime.fromisoformat(text)).tzinfo:
            return moment.timestamp()
    except ValueError:
        pass
    return _read_datetime(text).timestamp()


def read_time(value: object) -> int:
    return math.floor(read_instant(value))


def _read_datetime(text: str) -> datetime:
    iso = _ZONE_NAME_SUFFIX.sub("", _UTC_SUFFIX.sub("", text.strip().upper())).replace("/", "-")
    try:
        moment = datetime.fromisoformat(iso)
    except ValueError:
        try:
            moment = parsedate_to_datetime(text)
            # This parser ignores what it does not know, such as "PM" or an unknown zone.
            if moment.tzinfo is None:
                raise ValueError(text)
        except ValueError:
            raise ValueError("is neither Unix time nor ISO 8601, such as 2026-03-30T12:00:00Z") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def read_id(value: object) -> str:
    if isinstance(value, str):
        try:
            value.encode()
        except UnicodeEncodeError:
            raise ValueError("is not valid Unicode") from None
        return value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("is neither a string nor a number")
    number = read_number(value)
    return str(int(number) if number == int(number) else number)


def read_ids(value: object) -> tuple[str, ...]:
    """A list, or a single one."""
    return tuple(map(read_id, value if isinstance(value, list | tuple) else [value]))


def _read_degrees(value: object) -> int | float:
    # Degrees never reach a thousand, so a comma is a decimal comma.
    return read_number(value.replace(",", ".") if isinstance(value, str) else value)


def read_point(value: object) -> dict[str, int | float]:
    if not isinstance(value, dict):
        raise ValueError("is not an object with lat and lon, or x and y")
    axes = {_AXES.get(key.strip().lower()): number for key, number in value.items() if number is not None}
    if value.get("type") == "Point" and isinstance(pair := value.get("coordinates"), list):
        axes = dict(zip(("lon", "lat"), pair, strict=False))
    if "lat" in axes and "lon" in axes:
        lat, lon = _read_degrees(axes["lat"]), _read_degrees(axes["lon"])
        if abs(lat) > 90 or abs(lon) > 180:
            raise ValueError("is out of range; are latitude and longitude swapped?")
        if lat == 0 and lon == 0:
            raise ValueError("is 0, 0, which stands for a missing position")
        return {"lat": lat, "lon": lon}
    if "x" in axes and "y" in axes:
        return {"x": read_number(axes["x"]), "y": read_number(axes["y"])}
    raise ValueError("needs lat and lon, or x and y")


_READERS: Mapping[str, Callable[[Any], object]] = {
    "ts": read_instant,
    **dict.fromkeys(
        ("now", "ready_at", "promised_at", "available_at", "shift_ends_at", "deliver_after", "picked_up_at"), read_time
    ),
    **dict.fromkeys(("zone", "order_id", "driver_id", "restaurant_id", "vehicle"), read_id),
    **dict.fromkeys(("pickup", "dropoff", "position", "location"), read_point),
    **dict.fromkeys(("size", "capacity", "priority", "max_ride_s"), read_count),
    **dict.fromkeys(("skills", "restaurant_ids"), read_ids),
    **dict.fromkeys(("speed_mps", "max_trip_m"), read_number),
    "accuracy_m": _read_accuracy,
    **dict.fromkeys(("paused", "snapshot"), read_switch),
}


def respell(fields: Mapping[str, object], known: Mapping[str, bool]) -> dict[str, object]:
    """The `known` fields in canonical spelling. `known` says for each whether null is a value or means absent."""
    canonical: dict[str, object] = {}
    for name, value in fields.items():
        if name not in known:
            continue
        if value is None or value == "":
            if known[name]:
                canonical[name] = None
            continue
        reader = _READERS.get(name)
        try:
            canonical[name] = reader(value) if reader else value
        except (ValueError, OverflowError) as error:
            cause = Cause.INVALID_POSITION if reader is read_point else Cause.INVALID_FIELD
            problem = "is too large" if isinstance(error, OverflowError) else error
            raise BadRecord(cause, f"{name} {excerpt(value)} {problem}") from None
    return canonical


def excerpt(value: object) -> str:
    """A short, printable form of a sender's value, for an error."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


class _CommonPoint(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    lat: Latitude | None = None
    lon: Longitude | None = None
    lng: Longitude | None = None
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    x: Metres | None = None
    y: Metres | None = None


_CommonTime = Annotated[int, Meta(ge=0)] | Annotated[float, Meta(ge=0)] | str


class _CommonLocation(msgspec.Struct, gc=False):
    """A `DriverLocation`, with room for the usual spellings of its times, its id and its position."""

    type: Literal["driver_location"]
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


_decode_common_location = msgspec.json.Decoder(_CommonLocation).decode


def read_common_location(raw: bytes) -> DriverLocation | None:
    """Nearly all records are locations, so these have a short way. None leaves the record to the general one."""
    try:
        # msgspec skips unknown fields unread, so it would miss broken UTF-8 or an endless number in one.
        if len(raw) > _LONGEST_COMMON_LOCATION or not (raw.isascii() or raw.decode()):
            return None
        sent = _decode_common_location(raw)
        ts, free, ends = sent.ts, sent.available_at, sent.shift_ends_at
        if type(ts) is not int or ts >= MAX_UNIX_S:
            ts = _common_instant(ts)
        if not (free is UNSET or free is None or (type(free) is int and free < MAX_UNIX_S)):
            free = int(_common_instant(free))
        if not (ends is UNSET or ends is None or (type(ends) is int and ends < MAX_UNIX_S)):
            ends = int(_common_instant(ends))
        return DriverLocation(
            ts=ts,
            zone=sent.zone,
            driver_id=str(sent.driver_id),
            position=_common_point(sent.position),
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
        )
    except (msgspec.DecodeError, ValueError, OverflowError, RecursionError):
        return None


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
