"""The fields of an order and of a shift, and the column names that usually hold them."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from producers.importing.cells import split_point, to_number
from producers.importing.time_cells import is_time, parse_day


class Field(NamedTuple):
    name: str
    # Patterns over a header's lower-case letters and digits, the likeliest first.
    patterns: tuple[str, ...]
    # If given, a column is only taken by its name when some cell of it passes this test.
    fits: Callable[[str], bool] | None = None

    def rank(self, header: str) -> int | None:
        """The first pattern that matches, with or without the header's remark in brackets."""
        spellings = {squash(header), squash(re.sub(r"\(.*?\)|\[.*?\]", "", header))}
        matches = (
            rank for rank, pattern in enumerate(self.patterns) for name in spellings if re.fullmatch(pattern, name)
        )
        return next(matches, None)


def squash(header: str) -> str:
    letters = unicodedata.normalize("NFKD", header.casefold().replace("#", "no"))
    return "".join(filter(str.isalnum, letters))


def _is_number(text: str) -> bool:
    return to_number(text) is not None


def _is_day(text: str) -> bool:
    return parse_day(text) is not None


def _is_point(text: str) -> bool:
    return split_point(text) is not None


_ID = "(id|no|nr|num|number|code|uuid|ref|reference|key)"
_WHEN = "(at|on)?(date)?(time|timestamp|ts)?(utc|local|unix|epoch)?(s|ms)?"
_MINUTES = "(time|duration)?(in)?(min|mins|minutes)"
_PLACE = "(location|loc|point|position|address|gps|geo|coords?|coordinates?)?"
_AXES = {"lat": "(lat|latitude|latitud)", "lon": "(lon|lng|long|longitude|longitud)", "x": "xm?", "y": "ym?"}

_RESTAURANT = "(restaurant|restaurante|rest|store|merchant|vendor|shop|kitchen|outlet|venue|branch|poi|seller)"
_DRIVER = "(driver|courier|rider|dasher|deliveryperson|deliverypartner|deliveryagent|agent|worker)"
_PLACED = "(placed|placement|created|creation|create|ordered|orderd)"
_READY = "(food|meal|order|pickup|kitchen)?(ready|prepared)(forpickup)?(by)?"
_PROMISED = "(promised?|due|deadline|deliverby|sla)(delivery|dropoff|arrival)?(by)?"
_EXPECTED = "(expected|estimated?|target|latest|quoted|scheduled|requested|planned)"
_START = "(shift|work)?(start|starts|started|begin|on|from|login|clockin|online|availablefrom)"
_END = "(shift|work)?(end|ends|ended|finish|off|to|until|logout|clockout|offline|availableuntil)"


def _point(name: str, *owners: str) -> tuple[Field, ...]:
    """A point's four possible coordinate columns, and the one column that holds both coordinates."""
    axes = (
        Field(f"{name}_{axis}", tuple(f"{owner}{_PLACE}{word}|{word}(of)?{owner}{_PLACE}" for owner in owners))
        for axis, word in _AXES.items()
    )
    return *axes, Field(name, tuple(f"{owner}{_PLACE}(latlng|latlon|latlong)?" for owner in owners), _is_point)


def _time(*words: str) -> tuple[str, ...]:
    return tuple(f"(order)?(moment)?{word}{_WHEN}|(date)?time(of)?(order)?{word}" for word in words)


_ZONE = Field("zone", ("zone(id|name)?",))

ORDER_FIELDS = (
    Field(
        "order_id", (f"order{_ID}|{_ID}order", f"(delivery|waybill|task|job|trip){_ID}", "id|order|(id)?pedido(id)?")
    ),
    Field("restaurant_id", (f"{_RESTAURANT}{_ID}|id{_RESTAURANT}", f"{_RESTAURANT}(name)?", f"pickup{_PLACE}id")),
    *_point("pickup", "pickup", _RESTAURANT, "(sender|origin|source|src|from|start|collection|pick|pu)", "accept"),
    *_point(
        "dropoff",
        "(dropoff|drop)",
        "(destination|dest|dst|recipient|receiver|customer|consumer|client|cliente|user|to|end|do)",
        "(delivery|deliver|shipping)",
        "",
    ),
    Field(
        "date",
        (f"(order|{_PLACED})(date|day|dayofmonth)|date(of)?(order|{_PLACED})", "date|fecha|datum|dt|day"),
        _is_day,
    ),
    Field(
        "placed_at",
        (
            *_time(_PLACED, "(platform)?order", "(requested|request|received|submitted|booked|purchase)"),
            "ts|timestamp|datetime|time|hora|uhrzeit",
            *_time("accept(ed)?"),
        ),
    ),
    Field("ready_date", (f"{_READY}date",)),
    Field(
        "ready_at", _time(_READY, f"{_EXPECTED}({_READY}|mealprepare|pickup)", "(earliestpickup|pickupafter)"), is_time
    ),
    Field("promised_date", (f"{_PROMISED}date",)),
    Field("promised_at", _time(_PROMISED, f"{_EXPECTED}(dropoff|delivery|arrival|arrived)", "eta"), is_time),
    Field("ready_minutes", (f"(food|meal)?(prep|preparation|cook|cooking|ready){_MINUTES}",), _is_number),
    Field("promised_minutes", (f"({_PROMISED}|{_EXPECTED}delivery){_MINUTES}",), _is_number),
    Field("size", ("(order)?(size|load)",), _is_number),
    _ZONE,
)

SHIFT_FIELDS = (
    Field("driver_id", (f"{_DRIVER}{_ID}|id{_DRIVER}", f"id|{_DRIVER}", f"{_DRIVER}?name")),
    *_point("position", _START, f"({_DRIVER}|home|base|initial|current)?"),
    Field("date", ("(shift|work|start)?(date|day)|fecha|datum|dt",), _is_day),
    Field("starts_at", _time(_START, "(shift|wave)?(start)?")),
    Field("end_date", (f"{_END}date",)),
    Field("ends_at", _time(_END, "waveend")),
    Field("vehicle", ("(typeof)?vehicle(type|kind)?", "(transport|transportation|travel)?(mode|modal)|transport")),
    Field("speed_mps", ("(avg|average)?speed(mps|ms)",), _is_number),
    Field("speed_kmh", ("(avg|average)?speed(kmh|kph|kmph)",), _is_number),
    Field("speed_mph", ("(avg|average)?speedmph",), _is_number),
    Field("speed", ("(avg|average)?speed",)),
    Field("capacity", ("(max|bag|vehicle)?capacity|maxorders",), _is_number),
    Field("restaurant_id", (f"(home|dedicated)?{_RESTAURANT}({_ID}|name)?",)),
    _ZONE,
)
