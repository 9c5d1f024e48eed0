"""The fields of an order and of a shift, and the column names that usually hold them."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import NamedTuple

from producers.importing import languages
from producers.importing.cells import split_amount, split_point, to_flag, to_number
from producers.importing.languages import OF, in_other_languages
from producers.importing.time_cells import is_no_time, is_time, parse_day


class Field(NamedTuple):
    name: str
    # Patterns over a header's lower-case letters and digits, the likeliest first.
    patterns: tuple[str, ...]
    # If given, a column is only taken by its name when some cell of it passes this test.
    fits: Callable[[str], bool] | None = None

    def rank(self, header: str) -> int | None:
        """The first pattern that matches, with or without the header's remark in brackets."""
        spellings = {squash(header), squash(re.sub(r"\(.*?\)|\[.*?\]", "", header))}
        patterns = enumerate((*self.patterns, *in_other_languages(self.name)))
        return next((rank for rank, pattern in patterns for name in spellings if re.fullmatch(pattern, name)), None)

    def preferring(self, header: str) -> "Field":
        return self._replace(patterns=(re.escape(squash(header)), *self.patterns))


class Names:
    """The ids of one file, to be found again in another that differs in case, accents or punctuation."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = dict.fromkeys(names)
        self._squashed = {squash(name): name for name in reversed(self._exact) if squash(name)}

    def match(self, name: str) -> str:
        return name if name in self._exact else self._squashed.get(squash(name), name)

    def __contains__(self, name: str) -> bool:
        return self.match(name) in self._exact


def squash(header: str) -> str:
    letters = unicodedata.normalize("NFKD", header.casefold().replace("#", "no"))
    return "".join(filter(str.isalnum, letters))


def _is_number(text: str) -> bool:
    return to_number(text) is not None


def _is_duration(text: str) -> bool:
    return split_amount(text) is not None or re.fullmatch(r"(0 days )?\d+:\d\d[\d:.]*", text) is not None


def _is_actual_time(text: str) -> bool:
    return is_no_time(text) or is_time(text)


def _is_flag(text: str) -> bool:
    return to_flag(text) is not None


def _is_day(text: str) -> bool:
    return parse_day(text) is not None


def _is_point(text: str) -> bool:
    return split_point(text) is not None


_ID = "(id|no|nr|num|number|code|uuid|ref|reference|key)"
_WHEN = "(at|on)?(date)?(time|timestamp|ts)?(utc|local|unix|epoch)?(s|ms)?"
_UNIT = "(in)?(min|mins|minutes|s|sec|secs|seconds)"
_DURATION = f"((time|duration)({_UNIT})?|{_UNIT})"
_PLACE = "(centroid)?(location|loc|point|position|address|gps|geo|coords?|coordinates?)?"
_AXES = {
    "lat": f"(lat|latitude|{languages.LATITUDE})",
    "lon": f"(lon|lng|long|longitude|{languages.LONGITUDE})",
    "x": "xm?",
    "y": "ym?",
}

_SHOP = "restaurant|rest|store|merchant|vendor|shop|kitchen|outlet|venue|branch|poi|seller"
_RESTAURANT = f"({_SHOP}|{languages.RESTAURANT})(branch)?"
_DRIVER = f"({languages.DRIVER}|driver|courier|rider|dasher|deliveryperson|deliverypartner|deliveryagent|agent|worker)"
_PLACED = "(placed|placement|created|creation|create|ordered|orderd)"
_READY = "(food|meal|order|pickup|kitchen)?(ready|prepared)(forpickup)?(by)?"
_PROMISED = "(promised?|due|deadline|deliverby|sla)(delivery|dropoff|arrival)?(by)?"
_EXPECTED = "(expected|estimated?|target|latest|quoted|scheduled|requested|planned)"
_PICKED_UP = "(actual)?(pickedup|picked|pickup|collected|collection|fetch|fetched)"
_DELIVERED = "(actual)?(delivered|delivery|dropoff|droppedoff)"
_START = "(shift|work)?(start|starts|started|begin|on|from|login|clockin|online|availablefrom)"
_END = "(shift|work)?(end|ends|ended|finish|off|to|until|logout|clockout|offline|availableuntil)"


def _point(name: str, *owners: str) -> tuple[Field, ...]:
    """A point's four possible coordinate columns, and the one column that holds both coordinates."""
    axes = (
        Field(f"{name}_{axis}", tuple(f"{owner}{_PLACE}{word}|{word}{OF}{owner}{_PLACE}" for owner in owners))
        for axis, word in _AXES.items()
    )
    return *axes, Field(
        name, tuple(f"{owner}{_PLACE}(lat(lng|lon|long)|(lng|lon|long)lat)?" for owner in owners), _is_point
    )


def _time(*words: str) -> tuple[str, ...]:
    return tuple(f"(order)?(moment)?{word}{_WHEN}|(date)?time(of)?(order)?{word}" for word in words)


_RESTAURANT_NAMES = (f"{_RESTAURANT}{_ID}|id{OF}{_RESTAURANT}", f"{_RESTAURANT}(name)?")
_DRIVER_ID = f"{_DRIVER}{_ID}|id{OF}{_DRIVER}"
_ZONE = Field("zone", ("zone(id|name)?",))

ORDER_FIELDS = (
    Field(
        "order_id", (f"order{_ID}|{_ID}order", f"(delivery|waybill|task|job|trip){_ID}", "id|order|(id)?pedido(id)?")
    ),
    Field("restaurant_id", (*_RESTAURANT_NAMES, f"pickup{_PLACE}id")),
    *_point(
        "pickup",
        "pickup",
        _RESTAURANT,
        f"(sender|origin|source|src|from|start|collection|pick|pu|{languages.PICKUP})",
        "accept",
    ),
    *_point(
        "dropoff",
        "(dropoff|drop)",
        "(destination|dest|dst|recipient|receiver|customer|consumer|client|user|to|end|do)",
        f"(delivery|deliver|shipping|{languages.DROPOFF})",
        "",
    ),
    Field(
        "date",
        (f"(order|{_PLACED})(date|day|dayofmonth)|date(of)?(order|{_PLACED})", "date|dt|day"),
        _is_day,
    ),
    Field(
        "placed_at",
        (
            *_time(_PLACED, "(platform)?order", "(requested|request|received|submitted|booked|purchase)"),
            *in_other_languages("placed_at"),
            "ts|timestamp|datetime|time",
            *_time("accept(ed)?", "tripstart"),
        ),
    ),
    Field("ready_date", (f"{_READY}date",)),
    Field(
        "ready_at", _time(_READY, f"{_EXPECTED}({_READY}|mealprepare|pickup)", "(earliestpickup|pickupafter)"), is_time
    ),
    Field("promised_date", (f"{_PROMISED}date",)),
    Field("promised_at", _time(_PROMISED, f"{_EXPECTED}(dropoff|delivery|arrival|arrived)", "eta"), is_time),
    Field("ready_minutes", (f"(food|meal|order)?(prep|preparation|cook|cooking|ready){_DURATION}",), _is_duration),
    Field("promised_minutes", (f"({_PROMISED}|{_EXPECTED}delivery){_DURATION}",), _is_duration),
    Field("size", ("(order)?(size|load)",), _is_number),
    _ZONE,
    Field(
        "deliver_after",
        _time("(deliverafter|notbefore|earliest(delivery|dropoff)|(delivery)?(window|slot)start)"),
        is_time,
    ),
    Field("preorder", ("(is)?(prebook|prebooked|preorder|preordered|scheduled|scheduledorder)",), _is_flag),
    Field("released_at", _time("(push|pushed|release|released)"), is_time),
    Field("skills", ("(required)?skills?(required|needed)?",)),
    Field("priority", ("(order)?priority",)),
    Field("max_ride", (f"max(imum)?ride({_DURATION})?",), _is_duration),
    # What became of the order.
    Field("status", ("(order|delivery|final)?status|(order|delivery)state",)),
    Field("courier_id", (_DRIVER_ID, f"{_DRIVER}(name)?")),
    Field("accepted", (f"is{_DRIVER}?(grabbed|accepted)|(offer|{_DRIVER})?accepted",), _is_flag),
    Field("assigned_at", _time(f"{_DRIVER}?(assigned|assignment|dispatch|dispatched)", "grab"), _is_actual_time),
    Field("picked_up_date", (f"{_PICKED_UP}date",), _is_day),
    Field("picked_up_at", _time(_PICKED_UP), _is_actual_time),
    Field("delivered_date", (f"{_DELIVERED}date",), _is_day),
    Field(
        "delivered_at",
        _time(_DELIVERED, "(arrive|arrived|arrival(atdestination)?|completed|finished|tripend)"),
        is_time,
    ),
    Field("delivered_minutes", (f"{_DELIVERED}{_DURATION}", f"(timetaken|clicktodoor)({_UNIT})?"), _is_duration),
    Field("cancelled_at", _time("(cancell?ed|cancell?ation|cancel)"), _is_actual_time),
)

RESTAURANT_FIELDS = (
    Field("restaurant_id", (*_RESTAURANT_NAMES, "id", "name")),
    *_point("position", f"({_RESTAURANT}|pickup)?"),
)

SHIFT_FIELDS = (
    Field("driver_id", (_DRIVER_ID, f"id|{_DRIVER}", f"{_DRIVER}?name")),
    *_point("position", _START, f"({_DRIVER}|home|base|initial|current)?"),
    Field("date", ("(shift|work|start)?(date|day)|dt",), _is_day),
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
    Field("restaurant_ids", (f"{_RESTAURANT}(s|ids)",)),
    Field("skills", ("skills?|qualifications",)),
    Field("max_trip_m", ("max(trip|distance)(m|metres|meters)",), _is_number),
    Field("max_trip_km", ("max(trip|distance)km",), _is_number),
    Field("paused", ("(is)?(paused|onbreak)",), _is_flag),
)
