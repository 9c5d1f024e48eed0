"""One field of a mapping: where its value is found, and how its unit becomes ours."""

import difflib
from collections.abc import Callable, Iterator, Mapping
from datetime import tzinfo
from typing import Any, NamedTuple, get_args

import msgspec

from dispatcher.errors import BadRecord, UsageError
from dispatcher.events.inputs import DriverEvent, DriverStatus, OrderChange, OrderCreated, PoolCommand
from dispatcher.events.spellings import AXES, OPTIONAL_TIMES, bad_value, read_decimal, read_instant, read_number
from dispatcher.feeds.expressions import ABSENT, Expression, Search, compile_expression
from dispatcher.feeds.local_times import PAST_S, USUAL_LEAD_S, Twofold, read_text_time, read_wall_clock
from dispatcher.settings.feeds import FeedKind

EVENTS: Mapping[FeedKind, tuple[Any, ...]] = {
    "orders": (OrderCreated, *get_args(OrderChange), *get_args(PoolCommand)),
    "drivers": (*get_args(DriverEvent), DriverStatus),
}
# The mapping sets these itself.
_OWN = ("unavailable", "from_row", "from_location")
FIELDS = {
    kind: tuple(
        dict.fromkeys(["type", *(name for event in events for name in event.__struct_fields__ if name not in _OWN)])
    )
    for kind, events in EVENTS.items()
}
# No dispatch depends on these, so no value of theirs makes a record unusable.
FREE_TEXT = ("actor", "note")
# Only operators' events have these. In a record of another type, a column of such a name is the sender's own.
COMMAND_FIELDS = ("return_food", "remake", "whole_zone", "until", "alert_id")
TIMES = ("ts", *OPTIONAL_TIMES)
POINTS = ("position", "pickup", "dropoff")

_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600}
_METRES = {"m": 1, "km": 1000, "ft": 0.3048, "mi": 1609.344}
_DEGREES = {"deg": 1, "e5": 1e-5, "e6": 1e-6, "e7": 1e-7}
_UNITS: Mapping[str, Mapping[str, float]] = {
    **dict.fromkeys((*TIMES, "max_ride_s"), _SECONDS),
    **dict.fromkeys(("max_trip_m", "accuracy_m", "x", "y"), _METRES),
    **dict.fromkeys(("lat", "lon"), _DEGREES),
    "speed_mps": {"m/s": 1, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 1852 / 3600},
}


class _Options(msgspec.Struct, forbid_unknown_fields=True):
    path: str
    unit: str = ""
    after: str = ""
    local: bool = False
    decimal_scale: int | None = None


class Field(NamedTuple):
    name: str
    # Set for one coordinate of a point.
    axis: str | None
    find: Search
    expressions: tuple[Expression, ...]

    @property
    def label(self) -> str:
        return f"{self.name}.{self.axis}" if self.axis else self.name


def check_name(name: str, kind: FeedKind) -> None:
    if name not in FIELDS[kind]:
        closest = difflib.get_close_matches(name, FIELDS[kind], n=1)
        hint = f"did you mean {closest[0]}?" if closest else f"choose from {', '.join(FIELDS[kind])}"
        raise UsageError(f"the events of {kind} have no field {name!r}; {hint}")


def compile_fields(table: Mapping[str, Any], kind: FeedKind, time_zone: tzinfo) -> Iterator[Field]:
    for name, source in table.items():
        check_name(name, kind)
        if name not in POINTS or not isinstance(source, dict) or "path" in source:
            yield _compile_field(name, None, source, time_zone)
            continue
        if sorted(AXES.get(axis, "") for axis in source) not in (["lat", "lon"], ["x", "y"]):
            raise UsageError(f"{name} needs lat and lon, or x and y")
        yield from (_compile_field(name, AXES[axis], part, time_zone) for axis, part in source.items())


def _compile_field(name: str, axis: str | None, source: object, time_zone: tzinfo) -> Field:
    label = f"{name}.{axis}" if axis else name
    if not isinstance(source, dict):
        expression = compile_expression(source, label)
        return Field(name, axis, expression.search, (expression,))
    try:
        options = msgspec.convert(source, _Options)
    except msgspec.ValidationError as error:
        raise UsageError(f"{label}: {error}") from None
    if (options.after or options.local) and name not in TIMES:
        raise UsageError(f"{label}: only a time can have after or local")
    units = _UNITS.get(axis or name, {})
    if options.unit and options.unit not in units:
        raise UsageError(f"{label} cannot be in {options.unit!r}: its units are {', '.join(units) or 'none'}")
    expression = compile_expression(options.path, label)
    start = compile_expression(options.after, f"{label}.after") if options.after else None
    change = _conversion(name, options, units.get(options.unit), start, time_zone)

    def find(record: Any) -> Any:
        value = expression.search(record)
        if value is ABSENT or value is None or value == "":
            return value
        try:
            return change(value, record)
        except BadRecord:
            raise
        except (ValueError, OverflowError, OSError) as error:
            raise bad_value(label, value, error) from None

    return Field(name, axis, find, (expression, start) if start else (expression,))


def _conversion(
    name: str, options: _Options, factor: float | None, start: Expression | None, time_zone: tzinfo
) -> Callable[[Any, Any], Any]:
    # Dividing by 10**7 gives the nearest float to the decimal, and multiplying by 1e-7 does not.
    divisor = round(1 / factor) if factor and factor <= 1e-3 else None

    def instant(value: object, usual_lead_s: float) -> float | Twofold:
        if isinstance(value, str):
            return read_text_time(value, usual_lead_s, time_zone)
        return read_wall_clock(value, usual_lead_s, time_zone) if options.local else read_instant(value)

    def change(value: Any, record: Any) -> Any:
        if options.decimal_scale is not None and _is_encoded(value):
            value = read_decimal(value, options.decimal_scale)
        elif options.decimal_scale is not None:
            value = read_number(value)
        if factor:
            value = read_number(value) / divisor if divisor else read_number(value) * factor
        if start:
            if (base := start.search(record)) in (ABSENT, None):
                raise ValueError(f"counts from {options.after}, which is missing")
            began, seconds = instant(base, PAST_S), read_number(value)
            return began.later(seconds) if isinstance(began, Twofold) else began + seconds
        if options.local:
            return instant(value, USUAL_LEAD_S[name])
        return round(value) if factor and name == "max_ride_s" else value

    return change


def _is_encoded(decimal: object) -> bool:
    """With its schema, or in Debezium's other modes, a decimal is a number already. Base64 has no point or sign."""
    if isinstance(decimal, str):
        return len(decimal) % 4 == 0 and "." not in decimal and "-" not in decimal
    return isinstance(decimal, bytes)
