"""The fewest drivers that reach a target, found by simulating the day with one fleet after another."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime, tzinfo
from itertools import groupby
from typing import NamedTuple

from msgspec.structs import replace

from dispatcher.report.fleet_plan import FleetPlan, Hour, Target, Trial
from dispatcher.tally import Tally
from producers.days.day import Day, Shift

_HOUR_S = 3600
_ORDERS_PER_DRIVER_HOUR = 2.5
_GROWTH = 1.5
# With this many drivers for each order of the busiest hour, more cannot help.
_AMPLE = 3
# An hour's drivers, as multiples of those who were busy in it when the whole fleet was on duty.
_MARGINS = (0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.35, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0, math.inf)

# A zone, and the start of an hour.
_Slot = tuple[str, int]


class Sized(NamedTuple):
    plan: FleetPlan
    # With the fleet that was found, or else with the best that was tried.
    day: Day


def size_fleet(
    day_with: Callable[[int | None], Day], run: Callable[[Day], Tally], target: Target, zone: tzinfo
) -> Sized:
    """`day_with` gives the day with so many common drivers. Restaurants' own drivers are not counted or varied."""
    created = [order.created for order in day_with(None).orders]
    demand = Counter((order.zone, _hour_of(max(order.ts, order.ready_at or 0), zone)) for order in created)
    peaks = {name: orders for (name, _), orders in reversed(demand.most_common())}
    tallies: dict[int, Tally] = {}

    def is_enough(size: int) -> bool:
        tallies[size] = run(day_with(size))
        return target.is_met(tallies[size].figures())

    peak = sum(peaks.values())
    fewest = _fewest(is_enough, len(peaks), math.ceil(peak / _ORDERS_PER_DRIVER_HOUR), _AMPLE * peak)
    trials = [Trial(size, tallies[size].figures()) for size in sorted(tallies)]
    if fewest is None:
        return Sized(FleetPlan(target, None, trials), day_with(max(tallies)))
    day = day_with(fewest)
    roster, tally = _thin_out(day, tallies[fewest], demand, run, target, zone)
    return Sized(FleetPlan(target, fewest, trials, _hours(roster, demand), tally.figures()), day)


def _fewest(is_enough: Callable[[int], bool], least: int, guess: int, most: int) -> int | None:
    """A number that is enough while the one below it is not, or None if even `most` is too few."""
    too_few, enough = least - 1, max(least, guess)
    while not is_enough(enough):
        if enough >= most:
            return None
        too_few, enough = enough, min(most, max(enough + 1, math.ceil(enough * _GROWTH)))
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    return enough


def _thin_out(
    day: Day, tally: Tally, demand: Mapping[_Slot, int], run: Callable[[Day], Tally], target: Target, zone: tzinfo
) -> tuple[Counter[_Slot], Tally]:
    """The thinnest roster that follows the day's work and still reaches the target, and the day under it."""
    busy = _busy_drivers(day, tally, zone)
    slots = {*busy, *demand}
    sizes = Counter(name for name, _ in {_driver(shift) for shift in day.shifts if _is_common(shift)})
    tallies = {len(_MARGINS) - 1: tally}

    def roster(step: int) -> Counter[_Slot]:
        wanted = {slot: max(busy.get(slot, 0), 1 / _MARGINS[step], 1e-9) * _MARGINS[step] for slot in slots}
        return Counter({slot: math.ceil(min(sizes[slot[0]], count)) for slot, count in wanted.items()})

    def is_enough(step: int) -> bool:
        if step not in tallies:
            tallies[step] = run(replace(day, shifts=_rostered(day.shifts, roster(step))))
        return target.is_met(tallies[step].figures())

    step = _fewest(is_enough, 0, len(_MARGINS) - 1, len(_MARGINS) - 1) or 0
    return roster(step), tallies[step]


def _rostered(shifts: Sequence[Shift], roster: Mapping[_Slot, int]) -> list[Shift]:
    """A zone's nth driver works the hours that want n drivers or more."""
    ranks: defaultdict[str, dict[str, int]] = defaultdict(dict)
    cut = [shift for shift in shifts if not _is_common(shift)]
    for shift in filter(_is_common, shifts):
        rank = ranks[shift.zone].setdefault(shift.driver_id, len(ranks[shift.zone]))
        hours = sorted(hour for (name, hour), count in roster.items() if name == shift.zone and count > rank)
        for start, end in _unbroken(hours):
            starts_at, ends_at = max(start, shift.starts_at), min(end, shift.ends_at or end)
            if starts_at < ends_at:
                cut.append(replace(shift, starts_at=starts_at, ends_at=ends_at))
    return sorted(cut, key=lambda shift: shift.starts_at)


def _unbroken(hours: Sequence[int]) -> Iterator[tuple[int, int]]:
    for _, pairs in groupby(enumerate(hours), lambda pair: pair[1] - pair[0] * _HOUR_S):
        spell = [hour for _, hour in pairs]
        yield spell[0], spell[-1] + _HOUR_S


def _busy_drivers(day: Day, tally: Tally, zone: tzinfo) -> dict[_Slot, float]:
    """The mean number of common drivers with an order, in each hour."""
    common = {_driver(shift) for shift in day.shifts if _is_common(shift)}
    busy: defaultdict[_Slot, float] = defaultdict(float)
    for driver, spans in tally.busy_spans().items():
        for start, end in spans if driver in common else ():
            for hour in range(_hour_of(start, zone), math.ceil(end), _HOUR_S):
                busy[driver[0], hour] += (min(end, hour + _HOUR_S) - max(start, hour)) / _HOUR_S
    return busy


def _hours(roster: Mapping[_Slot, int], demand: Mapping[_Slot, int]) -> list[Hour]:
    return [Hour(hour, name, demand.get((name, hour), 0), roster[name, hour]) for name, hour in sorted(roster)]


def _hour_of(ts: float, zone: tzinfo) -> int:
    return int(datetime.fromtimestamp(ts, zone).replace(minute=0, second=0, microsecond=0).timestamp())


def _is_common(shift: Shift) -> bool:
    return shift.restaurant_id is None


def _driver(shift: Shift) -> tuple[str, str]:
    return shift.zone, shift.driver_id
