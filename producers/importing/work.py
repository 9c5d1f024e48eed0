"""What couriers did, by an export's orders: their hand-overs in sequence, and the shifts that those amount to."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from msgspec import UNSET

from dispatcher.events.inputs import DriverLocation
from dispatcher.geometry import Point
from dispatcher.settings import Settings
from producers.importing.actuals import PastOrder

# A zone, and a courier's id in it.
Courier = tuple[str, str]

# A courier with no order for this long had gone home.
BREAK_S = 2 * 3600
# Couriers are on duty a while before their first order, and after their last delivery. Without that time, a
# simulated dispatcher has fewer to choose from than the actual one had.
EARLY_S, LATE_S = 10 * 60, 20 * 60
# A courier had an order for at most this long before its first known hand-over.
_LEAD_S = 45 * 60
# A courier is one restaurant's own if chance would give so many of its orders, and no other, less often than this.
_BY_CHANCE = 0.002


class HandOver(NamedTuple):
    at: int
    is_pickup: bool
    point: Point
    order: PastOrder


def hand_overs(orders: Sequence[PastOrder]) -> dict[Courier, list[HandOver]]:
    """Each courier's, by time."""
    by_courier = defaultdict(list)
    for order in orders:
        created = order.created
        for at, is_pickup in ((order.picked_up_at, True), (order.delivered_at, False)):
            if at and order.courier_id:
                point = created.pickup if is_pickup else created.dropoff
                by_courier[created.zone, order.courier_id].append(HandOver(at, is_pickup, point, order))
    return {courier: sorted(own, key=lambda stop: stop.at) for courier, own in by_courier.items()}


def shifts_from_work(orders: Sequence[PastOrder]) -> list[DriverLocation]:
    """A shift spans its orders, and starts at the first one's restaurant."""
    in_zone = Counter(order.created.zone for order in orders)
    at_restaurant = Counter((order.created.zone, order.created.restaurant_id) for order in orders)
    shifts = []
    for (zone, courier_id), stops in hand_overs(orders).items():
        own = {stop.order.created.order_id: stop.order.created for stop in stops}.values()
        restaurant_id, *others = {created.restaurant_id for created in own}
        is_bound = not others and (at_restaurant[zone, restaurant_id] / in_zone[zone]) ** len(own) < _BY_CHANCE
        most_carried = max(accumulate(_load(stop) for stop in stops))
        shifts += [
            DriverLocation(
                ts=max(min(stop.order.created.ts for stop in spell), spell[0].at - _LEAD_S) - EARLY_S,
                zone=zone,
                driver_id=courier_id,
                position=spell[0].order.created.pickup,
                restaurant_id=restaurant_id if is_bound else None,
                capacity=most_carried if most_carried > Settings().capacity else None,
                shift_ends_at=spell[-1].at + LATE_S,
                skills=tuple(sorted({skill for created in own for skill in created.skills})) or UNSET,
            )
            for spell in _spells(stops)
        ]
    return sorted(shifts, key=lambda shift: shift.ts)


def _load(stop: HandOver) -> int:
    order = stop.order
    return order.created.size * (1 if stop.is_pickup else -1) if order.picked_up_at and order.delivered_at else 0


def _spells(stops: Sequence[HandOver]) -> Iterator[list[HandOver]]:
    spell = [stops[0]]
    for stop in stops[1:]:
        if stop.at - spell[-1].at > BREAK_S:
            yield spell
            spell = []
        spell.append(stop)
    yield spell
