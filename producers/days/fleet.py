"""A made-up fleet, for orders that come with none, and a share of a day's own."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from random import Random

from msgspec.structs import replace

from dispatcher.errors import UsageError
from producers.days.day import Day, ScriptedOrder, Shift

ORDERS_PER_DRIVER_HOUR = 1.5
_HOUR_S = 3600
# The fleet goes home in a lull this long, and works on for as long after the last order is ready.
_LULL_S = 3 * _HOUR_S


def make_fleet(orders: Sequence[ScriptedOrder], size: int | None, seed: int) -> list[Shift]:
    """Common drivers with every skill, who start at the restaurants. With no `size`, enough for the busiest hour."""
    by_zone: defaultdict[str, list[ScriptedOrder]] = defaultdict(list)
    for order in orders:
        by_zone[order.created.zone].append(order)
    sizes = {zone: math.ceil(_busiest_hour(own) / ORDERS_PER_DRIVER_HOUR) for zone, own in by_zone.items()}
    if size is not None:
        sizes = _share_out(size, sizes)
    needs = [order.created.skills for order in orders] + [
        edit.skills or () for order in orders for edit in order.updates
    ]
    skills = tuple(sorted({skill for need in needs for skill in need}))
    dice = Random(f"fleet {seed}")
    return [
        Shift(
            zone=zone,
            driver_id=f"d{number}",
            position=dice.choice(spell).created.pickup,
            starts_at=spell[0].created.ts,
            ends_at=max(
                math.ceil(spell[-1].created.ts),
                *(max(order.ready_at, order.deliver_after(math.inf)) for order in spell),
            )
            + _LULL_S,
            skills=skills or None,
        )
        for zone, own in by_zone.items()
        for spell in _busy_spells(own)
        for number in range(1, sizes[zone] + 1)
    ]


def with_fleet_share(day: Day, share: float) -> Day:
    """Leaves drivers out, or copies them, evenly over each zone's tiers and starting times. A zone keeps one."""
    if share == 1:
        return day
    by_zone: defaultdict[str, dict[str, list[Shift]]] = defaultdict(dict)
    for shift in sorted(day.shifts, key=lambda shift: shift.restaurant_id or ""):
        by_zone[shift.zone].setdefault(shift.driver_id, []).append(shift)
    shifts: list[Shift] = []
    for drivers in by_zone.values():
        count = max(1, round(len(drivers) * share))
        copies = Counter(index * len(drivers) // count for index in range(count))
        shifts += (
            replace(shift, driver_id=f"{driver_id}+{copy}") if copy else shift
            for index, (driver_id, own) in enumerate(drivers.items())
            for copy in range(copies[index])
            for shift in own
        )
    how = "the rest stay at home" if share < 1 else "the added ones are copies of others"
    stated = [*day.provenance.assumptions, f"The fleet is {share * 100:g}% of the day's: {how}."]
    return replace(
        day,
        shifts=sorted(shifts, key=lambda shift: shift.starts_at),
        provenance=replace(day.provenance, assumptions=stated),
    )


def _busiest_hour(orders: Sequence[ScriptedOrder]) -> int:
    return max(Counter(order.created.ts // _HOUR_S for order in orders).values())


def _share_out(size: int, needs: dict[str, int]) -> dict[str, int]:
    """One driver for each zone, then each further one to the zone that has the least of what it needs."""
    if size < len(needs):
        raise UsageError(f"--fleet {size} is too small: the log has {len(needs)} zones, and each needs a driver")
    sizes = dict.fromkeys(needs, 1)
    for _ in range(size - len(needs)):
        sizes[min(needs, key=lambda zone: sizes[zone] / needs[zone])] += 1
    return sizes


def _busy_spells(orders: Sequence[ScriptedOrder]) -> Iterator[list[ScriptedOrder]]:
    spell = [orders[0]]
    for order in orders[1:]:
        if order.created.ts - spell[-1].created.ts > _LULL_S:
            yield spell
            spell = []
        spell.append(order)
    yield spell
