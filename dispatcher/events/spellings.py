"""The spellings that senders use for times, ids, numbers and points, each read into the canonical one.

A program may also hand over numpy's scalars, decimals, enums and sets. What comes out is always a plain value.
"""

import base64
import math
import re
import struct
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from email.utils import parsedate_to_datetime
from numbers import Integral, Real
from typing import Any

import numpy as np
from msgspec import UNSET
from msgspec.structs import asdict

from dispatcher.errors import BadRecord, Cause
from dispatcher.events.parsing import opened
from dispatcher.geometry import Point
from dispatcher.values import MAX_TEXT_LENGTH, MAX_UNIX_S

AXES = {"lat": "lat", "latitude": "lat", "lon": "lon", "lng": "lon", "long": "lon", "longitude": "lon"}
AXES |= {"x": "x", "y": "y"}
_POINT_PARTS = frozenset({*AXES, "coordinates", "srid", "wkb"})
_UTC_SUFFIX = re.compile(r"\s*(UTC|GMT)$")
_ZONE_NAME_SUFFIX = re.compile(r"(?<=[\dZ])\[[^\]]*\]$")
_FINER_UNITS = 3  # milliseconds, microseconds, nanoseconds
_MAX_DECIMAL_SCALE = 100
# WGS 84, and two datums within two metres of it.
_DEGREE_SRIDS = ("4326", "4258", "4269")
_WKB_POINT_BYTES, _WKB_HAS_SRID = 21, 0x20000000

OPTIONAL_TIMES = ("ready_at", "promised_at", "available_at", "shift_ends_at", "deliver_after", "picked_up_at", "until")
# A day whose clock starts at 0, as a benchmark's does, stays below this. There, 0 is a time like any other.
_FIRST_REAL_TIME = 365 * 86_400
# The year 1, in any time zone: "not set" in Go and .NET.
_YEAR_ONE = range(-62_135_596_800 - 86_400, -62_135_596_800 + 86_400)


def read_number(value: object) -> int | float:
    if (type(value) is float or type(value) is int) and math.isfinite(value):
        return value
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        try:
            value = int(text) if text.isdecimal() else float(text)
        except ValueError:
            raise ValueError("is not a number") from None
    elif isinstance(value, dict) and value.keys() == {"scale", "value"}:
        value = read_decimal(value["value"], read_count(value["scale"]))
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise ValueError("is not a number")
    if not math.isfinite(value):
        raise ValueError("is NaN or infinite")
    return int(value) if isinstance(value, Integral) else float(value)


def read_decimal(value: object, scale: int) -> int | float:
    """Kafka Connect's decimal: a big-endian integer, in bytes or base64, with `scale` digits after the point."""
    if abs(scale) > _MAX_DECIMAL_SCALE:
        raise ValueError("has an impossible scale")
    digits = int.from_bytes(_read_bytes(value), signed=True)
    number: int | float = digits / 10**scale if scale > 0 else digits * 10**-scale
    return number


def _read_bytes(value: object) -> bytes:
    try:
        return value if isinstance(value, bytes) else base64.b64decode(str(value), validate=True)
    except ValueError:
        raise ValueError("is not base64") from None


def read_count(value: object) -> int:
    number = read_number(value)
    if number != int(number):
        raise ValueError("is not a whole number")
    return int(number)


def read_switch(value: object) -> bool:
    word = str(value).strip().lower() if isinstance(value, str | int | np.bool_ | np.integer) else None
    if word not in ("true", "false", "1", "0"):
        raise ValueError("is neither true nor false")
    return word in ("true", "1")


def _read_accuracy(value: object) -> int | float | None:
    # Phones send a negative one for "not known".
    return metres if (metres := read_number(value)) >= 0 else None


def read_instant(value: object, time_zone: tzinfo = UTC) -> int | float:
    """Unix seconds, from a number in any common unit or from a date and time. No offset means `time_zone`."""
    seconds = _read_time_text(value, time_zone) if isinstance(value, str) else read_number(value)
    for _ in range(_FINER_UNITS):
        if seconds < MAX_UNIX_S:
            break
        seconds /= 1000
    return int(seconds) if seconds == int(seconds) else seconds


def _read_time_text(text: str, time_zone: tzinfo) -> int | float:
    """A number, or ISO 8601 that needs no tidying, or else any date and time."""
    try:
        if text[10:11] != "T":
            return read_number(text)
        if text.isupper() and "/" not in text and (moment := datetime.fromisoformat(text)).tzinfo:
            return moment.timestamp()
    except ValueError:
        pass
    return _read_datetime(text, time_zone).timestamp()


def read_time(value: object) -> int:
    return math.floor(read_instant(value))


def _read_datetime(text: str, time_zone: tzinfo) -> datetime:
    if _UTC_SUFFIX.search(text.strip().upper()):
        time_zone = UTC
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
    return moment if moment.tzinfo else moment.replace(tzinfo=time_zone)


def read_id(value: object) -> str:
    if isinstance(value, str):
        try:
            return value.encode().decode()
        except UnicodeEncodeError:
            raise ValueError("is not valid Unicode") from None
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError("is neither a string nor a number")
    number = read_number(value)
    return str(int(number) if number == int(number) else number)


def _read_text(value: object) -> str | None:
    """It decides nothing, so no value may cost a dinner. A sender's own object of that name is an unknown field."""
    if not isinstance(value, str):
        return excerpt(value) if type(value) is int else None
    text = value.encode(errors="replace").decode()
    return text if len(text) <= MAX_TEXT_LENGTH else text[: MAX_TEXT_LENGTH - 1] + "\N{HORIZONTAL ELLIPSIS}"


def read_ids(value: object) -> tuple[str, ...]:
    """A list, or a single one."""
    value = opened(value)
    return tuple(map(read_id, value if isinstance(value, list | tuple | set | frozenset) else [value]))


def _read_degrees(value: object) -> int | float:
    if type(value) is float and -1000 < value < 1000:
        return value
    # Degrees never reach a thousand, so a comma is a decimal comma.
    return read_number(value.replace(",", ".") if isinstance(value, str) else value)


def count_point_parts(names: Iterable[str]) -> int:
    """How many of a point's keys may say where it is."""
    return sum([name.strip().lower() in _POINT_PARTS for name in names])


def _read_axes(point: Mapping[Any, Any]) -> dict[Any, Any]:
    parts = {str(key).strip().lower(): part for key, part in point.items() if part is not None}
    if parts.get("type") == "Point" and isinstance(pair := parts.get("coordinates"), list):
        return dict(zip(("lon", "lat"), pair, strict=False))
    axes = {AXES[key]: number for key, number in parts.items() if key in AXES}
    if not axes and "wkb" in parts:
        axes = _read_wkb_point(_read_bytes(parts["wkb"]))
    # A database's point that names no system is in degrees, if it can be.
    if "wkb" in parts and parts.get("srid") in (None, 0) and axes.keys() == {"x", "y"}:
        is_degrees = abs(read_number(axes["x"])) <= 180 and abs(read_number(axes["y"])) <= 90
        return {"lon": axes["x"], "lat": axes["y"]} if is_degrees else axes
    if "srid" in parts and "x" in axes and "y" in axes and str(parts["srid"]).rpartition(":")[2] in _DEGREE_SRIDS:
        return {"lon": axes["x"], "lat": axes["y"]} | axes
    return axes


def _read_wkb_point(wkb: bytes) -> dict[str, float]:
    """Well-known binary, which is all that Debezium sends of a PostGIS column."""
    order = "<" if wkb[:1] == b"\1" else ">"
    shape = struct.unpack_from(order + "I", wkb, 1)[0] if len(wkb) >= _WKB_POINT_BYTES else 0
    start = 9 if shape & _WKB_HAS_SRID else 5
    if shape & 0xFFFF != 1 or len(wkb) < start + 16:
        raise ValueError("is not a point in well-known binary")
    return dict(zip("xy", struct.unpack_from(order + "dd", wkb, start), strict=True))


def read_point(value: object) -> dict[str, int | float]:
    value = asdict(value) if isinstance(value, Point) else opened(value)
    if not isinstance(value, dict | Mapping):
        raise ValueError("is not an object with lat and lon, or x and y")
    axes = value if len(value) == 2 and value.get("lat") and value.get("lon") else _read_axes(value)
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
    **dict.fromkeys(("now", *OPTIONAL_TIMES), read_time),
    **dict.fromkeys(("zone", "order_id", "driver_id", "restaurant_id", "vehicle", "alert_id"), read_id),
    **dict.fromkeys(("actor", "note"), _read_text),
    **dict.fromkeys(("pickup", "dropoff", "position", "location"), read_point),
    **dict.fromkeys(("size", "capacity", "priority", "max_ride_s"), read_count),
    **dict.fromkeys(("skills", "restaurant_ids"), read_ids),
    **dict.fromkeys(("speed_mps", "max_trip_m"), read_number),
    "accuracy_m": _read_accuracy,
    **dict.fromkeys(("paused", "snapshot", "return_food", "remake", "whole_zone"), read_switch),
}
CHECKED_FIELDS = frozenset(_READERS)


def respell(fields: Mapping[str, object], known: Mapping[str, bool], now: float = 0) -> dict[str, object]:
    """The `known` fields in canonical spelling. `known` says for each whether null is a value or means absent.

    What only stands for "not set" is left out. `now` serves where the fields have no `ts`.
    """
    canonical: dict[str, Any] = {}
    for name, value in fields.items():
        if name not in known or value is UNSET:
            continue
        if value is None or (isinstance(value, str) and _is_blank(name, value)):
            if known[name]:
                canonical[name] = None
            continue
        reader = _READERS.get(name)
        try:
            canonical[name] = reader(value) if reader else value
        except (ValueError, OverflowError, RecursionError) as error:
            cause = Cause.INVALID_POSITION if reader is read_point else Cause.INVALID_FIELD
            raise bad_value(name, value, error, cause) from None
    if not canonical.keys().isdisjoint(OPTIONAL_TIMES):
        zero_is_unset = canonical.get("ts", now) >= _FIRST_REAL_TIME
        for name in OPTIONAL_TIMES:
            if (time := canonical.get(name)) is None or 0 < time < MAX_UNIX_S:
                continue
            if time <= 0 and _is_unset(time, zero_is_unset):
                del canonical[name]
            elif time:
                raise bad_value(name, fields[name], ValueError("is not between the years 1970 and 5138"))
    if (canonical.get("speed_mps") or 0) < 0:
        del canonical["speed_mps"]
    return canonical


def _is_blank(name: str, text: str) -> bool:
    """A list or a point may come from a `json` column, whose own null is a text."""
    return not text or (text == "null" and _READERS.get(name) in (read_ids, read_point))


def _is_unset(time: int, zero_is_unset: bool) -> bool:
    return any(time // unit in _YEAR_ONE for unit in (1, 10**3, 10**6)) if time else zero_is_unset


def bad_value(name: str, value: object, error: Exception, cause: Cause = Cause.INVALID_FIELD) -> BadRecord:
    return BadRecord(cause, f"{name} {excerpt(value)} {'is too large' if isinstance(error, OverflowError) else error}")


def excerpt(value: object) -> str:
    """A short, printable form of a sender's value, for an error."""
    try:
        text = repr(value).encode(errors="backslashreplace").decode()
    except (ValueError, RecursionError):
        return f"<{type(value).__name__}, too large to show>"
    return text if len(text) <= 80 else text[:77] + "..."
