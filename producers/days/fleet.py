"""A made-up fleet, for orders that come with none."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from random import Random

from dispatcher.errors import UsageError
from producers.days.day import ScriptedOrder, Shift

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
