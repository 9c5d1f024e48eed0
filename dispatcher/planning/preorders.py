"""A pre-order is one that no driver need leave for within half an hour. It is not planned until then."""

import math

from dispatcher.planning.model import Order
from dispatcher.planning.straight_line import straight_s
from dispatcher.settings.dispatch import Settings

NOTICE_S = 1800
# What a driver is allowed for the way to the restaurant.
_APPROACH_S = 600


def scheduled_until(order: Order, settings: Settings) -> int:
    """The time from which the order must be planned. Before it, the order is a pre-order."""
    pickup_at = order.ready_at
    if order.deliver_after is not None:
        pickup_at = max(pickup_at, order.deliver_after - usual_trip_s(order, settings))
    return pickup_at - _APPROACH_S - max(NOTICE_S, settings.window_s)


def usual_trip_s(order: Order, settings: Settings) -> int:
    """From pickup to drop-off, by straight line at the default speed."""
    travel_s = math.ceil(straight_s(order.pickup, order.dropoff, settings))
    return settings.pickup_service_s // 2 + travel_s + settings.dropoff_service_s // 2


def default_promise(order: Order, created_at: int, settings: Settings) -> int:
    """At least half of the usual time is left once the food is ready, or may be delivered."""
    usual, half_s = created_at + settings.default_promise_s, settings.default_promise_s // 2
    if max(order.ready_at, order.deliver_after or 0) + half_s <= usual:
        return usual
    trip_s = round(straight_s(order.pickup, order.dropoff, settings))
    return max(order.ready_at + max(half_s, trip_s + half_s // 2), (order.deliver_after or 0) + half_s)
