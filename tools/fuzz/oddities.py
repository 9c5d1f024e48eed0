"""Choices read from a fuzzer's bytes, and the odd values and spellings that they put into a record."""

import json
import math
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from enum import IntEnum, StrEnum
from types import MappingProxyType
from typing import Any, TypeVar, get_args

import numpy as np

from dispatcher.events.codec import Message
from dispatcher.geometry import Point

Fields = dict[Any, Any]
_Item = TypeVar("_Item")


class Choices:
    """Any bytes are valid. A zero is the plainest choice, and so is each one after the end."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def __bool__(self) -> bool:
        return self._at < len(self._data)

    def take(self, count: int) -> bytes:
        self._at += count
        return self._data[self._at - count : self._at]

    def below(self, bound: int) -> int:
        return int.from_bytes(self.take(1 if bound <= 256 else 2)) % bound

    def one_in(self, count: int) -> bool:
        return self.below(count) == count - 1

    def pick(self, items: Sequence[_Item]) -> _Item:
        return items[self.below(len(items))]


_LIMITS = (0, 90, 100, 180, 10**6, 365 * 86_400, 2**31, 10**8, 10**11, 10**12, 10**14, 2**53, 10**17, 2**63, 10**20)
NUMBERS = (
    *(limit + step for limit in _LIMITS for step in (-1, 0, 1, -0.001, 0.0)),
    *(-0.0, 0.1, 0.5, 5e-324, 1e308, 10**400, -90, -180, -1e8, 1000, -62_135_596_800, math.nan, math.inf, -math.inf),
)
TEXTS = (
    *("", " ", "\0", "a\nb", "\u2028", '"\\', "é", "😀", "\ud83d", "bike \ude00", "\ud83d\ude00", "x" * 128, "x" * 129),
    *("\1" * 128, "7", "1e3", "٣", "nan", "true", "52,5", "d0", "o0", "r0", "default", "{", "9" * 5000, "4326"),
    *("2027-01-15T08:00:00Z", "2027-01-15 08:00:00.5", "9999-12-31T23:59:59-23:59", "0001-01-01T00:00:00+14:00"),
    *("1970-01-01T00:00:00Z", "Fri, 15 Jan 2027 08:00:00 GMT", "2027-01-15T09:00+01:00[Europe/Berlin]"),
    *("AQEAAAAAAAAAAADwPwAAAAAAAPA/", "Point", "order_updated", "driver_offline", "log_header", "state", "c", "d"),
)
POINT_NAMES = (
    "lat",
    "lon",
    "x",
    "y",
    "lng",
    "latitude",
    "longitude",
    "LAT",
    " x",
    "srid",
    "wkb",
    "type",
    "coordinates",
)
NAMES = (
    *sorted({name for kind in get_args(Message) for name in kind.__struct_fields__}),
    *("type", "Type", "driverId", "READY_AT", "heading", "__deleted", "op", "after", "payload", "\ud83d", "", "scale"),
)
_Number, _Word = IntEnum("_Number", ["one"]), StrEnum("_Word", ["d0"])
_LOOP: list[Any] = []
_LOOP.append(_LOOP)
# What only a program can hand over.
OBJECTS = (
    *(
        np.float64(3.5),
        np.float32("nan"),
        np.int64(3),
        np.True_,
        np.str_("d0"),
        np.array([1, 2]),
        _Number.one,
        _Word.d0,
    ),
    *(Decimal(3), Decimal("1800000000.5"), Decimal("sNaN"), 10**5000, 1j, b"d0", {"car"}, ("car",), range(2), _LOOP),
    *(MappingProxyType({"x": 1, "y": 2}), Point(), Point(x=1), Point(lat=0, lon=0), Point(lat=1, lon=2, x=3, y=4)),
    *(
        Point(x=math.nan, y=0),
        Point(x=np.float64(1), y=2),
        Point(lat=91, lon=1),
        datetime(2027, 1, 15, tzinfo=UTC),
        ...,
    ),
)


def odd_value(choose: Choices, is_json: bool, depth: int = 0) -> Any:
    match choose.below(7 if depth > 1 else 10):
        case 0 | 1:
            return choose.pick(NUMBERS)
        case 2 | 3:
            return choose.pick(TEXTS)
        case 4:
            return choose.pick([None, True, False, 1, 13.4, 52.5])
        case 5:
            return choose.take(choose.below(32)).decode(errors="surrogateescape")
        case 6:
            return choose.below(256) if is_json else choose.pick(OBJECTS)
        case 7:
            return [odd_value(choose, is_json, depth + 1) for _ in range(choose.below(3))] * choose.pick([1, 1, 32])
        case 8:
            return {name: odd_value(choose, is_json, 2) for name in choose.pick([("scale", "value"), ("lat", "lon")])}
    return {choose.pick(POINT_NAMES + TEXTS): odd_value(choose, is_json, depth + 1) for _ in range(choose.below(4))}


def altered(choose: Choices, fields: Fields, is_json: bool) -> Fields:
    """With one field dropped, added, respelt or replaced."""
    name, way = choose.pick(list(fields)), choose.below(8)
    value = fields[name]
    if way == 0:
        return {key: each for key, each in fields.items() if key != name} or fields
    if way == 1:
        return fields | {choose.pick(NAMES if is_json else (*NAMES, None, 10**5000)): odd_value(choose, is_json)}
    if way < 5 and type(value) is dict:
        return fields | {name: value | {choose.pick(POINT_NAMES): odd_value(choose, is_json, 1)}}
    if way < 4 and type(value) in (int, float) and abs(value) < 1e12:
        return fields | {name: choose.pick([float(value), value * 1000, value * 10**9, str(value), -value, 0])}
    return fields | {name: choose.pick(TEXTS) if way < 5 else odd_value(choose, is_json)}


def written(choose: Choices, fields: Fields) -> bytes:
    """As JSON that may be wrapped, in another encoding, or damaged."""
    value: Any = fields
    if choose.one_in(8):
        wrappings = [[fields, fields], json.dumps(fields), {"payload": fields}, {"op": "u", "after": fields}]
        value = choose.pick([*wrappings, {"specversion": "1.0", "data": fields}])
    encoding = choose.pick(["utf-8"] * 14 + ["utf-8-sig", "utf-16"])
    raw = json.dumps(value, ensure_ascii=not choose.one_in(2)).encode(encoding, "surrogatepass")
    if choose.one_in(6):
        start = choose.below(len(raw))
        piece = choose.pick([choose.take(choose.below(4)), raw[choose.below(len(raw)) :][: choose.below(40)]])
        raw = raw[:start] + piece + raw[start + choose.below(3) :]
    return raw
