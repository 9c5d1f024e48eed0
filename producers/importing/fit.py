"""Speeds, service times and cooking times that reproduce an export's actual pickups and deliveries."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from dispatcher.geometry import Point, metres
from dispatcher.settings import Settings
from producers.importing.actuals import PastOrder
from producers.importing.work import Courier, hand_overs

_USUAL = Settings()
_LEAST_RIDES, _LEAST_OWN_RIDES, _LEAST_OWN_ORDERS = 10, 4, 3
_SERVICE_CHOICES_S = range(0, 901, 10)
# A ride outside these speeds, door to door, is a courier who tapped twice at once or forgot to tap.
_PLAUSIBLE_MPS = (0.2, 30.0)
_SHORTEST_RIDE_M = 50
# A courier who could have been at the restaurant this long before the pickup waited for the food.
_WAITED_S = 120
_PROMISE_MARGIN_S = 180
# Couriers wait more often for slow food, and a wait for the dispatcher looks just the same. So a restaurant's usual
# time is this low a percentile of the waits, and a wait counts only up to this multiple of it.
_USUAL_PERCENTILE, _MOST_OVER_USUAL = 25, 2


class _Ride(NamedTuple):
    courier: Courier | None
    road_m: float
    seconds: int


class Pace(NamedTuple):
    """From one hand-over to the next takes `service_s`, and the road at the courier's speed."""

    speed_mps: float = _USUAL.speed_mps
    service_s: int = _USUAL.dropoff_service_s
    own_speeds_mps: dict[Courier, float] = {}  # noqa: RUF012
    rides: int = 0

    def seconds(self, origin: Point, destination: Point, courier: Courier | None = None) -> float:
        speed_mps = self.own_speeds_mps.get(courier, self.speed_mps) if courier else self.speed_mps
        return self.service_s + metres(origin, destination) * _USUAL.detour / speed_mps


def fit_pace(orders: Sequence[PastOrder]) -> Pace | None:
    """By least absolute error, which stray times do not sway. A courier with enough rides gets an own speed."""
    low, high = _PLAUSIBLE_MPS
    rides = [
        ride
        for ride in _rides(orders)
        if ride.road_m >= _SHORTEST_RIDE_M and low * ride.seconds <= ride.road_m <= high * ride.seconds
    ]
    if len(rides) < _LEAST_RIDES:
        return None
    road_m, seconds = np.array([ride[1:] for ride in rides], float).T
    rows_of = defaultdict(list)
    for row, ride in enumerate(rides):
        rows_of[ride.courier].append(row)
    regulars = {courier: rows for courier, rows in rows_of.items() if courier and len(rows) >= _LEAST_OWN_RIDES}

    def seconds_a_metre(service_s: int) -> NDArray[np.float64]:
        each = np.clip((seconds - service_s) / road_m, 1 / high, 1 / low)
        fitted = np.full(len(rides), _weighted_median(each, road_m))
        for rows in regulars.values():
            fitted[rows] = _weighted_median(each[rows], road_m[rows])
        return fitted

    service_s = min(_SERVICE_CHOICES_S, key=lambda each: np.abs(each + road_m * seconds_a_metre(each) - seconds).sum())
    fitted = seconds_a_metre(service_s)
    own = {courier: round(1 / float(fitted[rows[0]]), 2) for courier, rows in regulars.items()}
    return Pace(round(float(road_m.sum() / (road_m @ fitted)), 2), service_s, own, len(rides))


def _rides(orders: Sequence[PastOrder]) -> Iterator[_Ride]:
    """Only ways to a customer count, since the way to a restaurant may end in a wait."""
    for courier, stops in hand_overs(orders).items():
        for last, stop in pairwise(stops):
            if not stop.is_pickup and stop.order.picked_up_at and stop.order.created.deliver_after is None:
                yield _Ride(courier, metres(last.point, stop.point) * _USUAL.detour, stop.at - last.at)
    for order in orders:
        if order.picked_up_at and order.delivered_at and not order.courier_id:
            road_m = metres(order.created.pickup, order.created.dropoff) * _USUAL.detour
            yield _Ride(None, road_m, order.delivered_at - order.picked_up_at)


def _weighted_median(values: NDArray[np.float64], weights: NDArray[np.float64]) -> float:
    ascending = np.argsort(values)
    below = np.cumsum(weights[ascending])
    return float(values[ascending[np.searchsorted(below, below[-1] / 2)]])


def fit_cooking(orders: Sequence[PastOrder], pace: Pace) -> list[float]:
    """Gives a ready time to the orders that have none, and returns the cooking times given.

    Food was ready by its pickup, and just then if its courier had been waiting. Other food takes its restaurant's
    usual time.
    """
    longest_s = {id(order): span for order in orders if (span := _until_pickup_s(order, pace)) is not None}
    waited = set(map(id, _waited_for(orders, pace))) & longest_s.keys()
    evidence = waited if len(waited) >= _LEAST_RIDES else longest_s.keys()
    by_restaurant = defaultdict(list)
    for order in orders:
        if id(order) in evidence and order.created.deliver_after is None:
            by_restaurant[order.created.zone, order.created.restaurant_id].append(longest_s[id(order)])
    spans = [span for own in by_restaurant.values() for span in own]
    if len(spans) < _LEAST_RIDES:
        return []
    percent = _USUAL_PERCENTILE if evidence is waited else 50
    overall_s = float(np.percentile(spans, percent))
    usual_s = {
        key: float(np.percentile(own, percent)) for key, own in by_restaurant.items() if len(own) >= _LEAST_OWN_ORDERS
    }
    given = []
    for order in orders:
        if (created := order.created).ready_at is None:
            cooking_s = usual_s.get((created.zone, created.restaurant_id), overall_s)
            limit_s = longest_s.get(id(order), cooking_s)
            if id(order) in waited:
                # With the time of the assignment, the dispatcher's part of the wait is known.
                cooking_s = limit_s if order.assigned_at else cooking_s * _MOST_OVER_USUAL
            given.append(min(cooking_s, limit_s))
            order.created = replace(created, ready_at=round(created.ts + given[-1]))
    return given


def _until_pickup_s(order: PastOrder, pace: Pace) -> float | None:
    """With no pickup time, it is the delivery less a direct ride. Nothing then shows that a late order was the
    kitchen's fault, so the promise bounds it too.
    """
    created = order.created
    if order.picked_up_at:
        return order.picked_up_at - created.ts
    if order.delivered_at:
        due_at = created.promised_at - _PROMISE_MARGIN_S if created.promised_at else order.delivered_at
        return max(0, min(order.delivered_at, due_at) - pace.seconds(created.pickup, created.dropoff) - created.ts)
    return None


def _waited_for(orders: Sequence[PastOrder], pace: Pace) -> Iterator[PastOrder]:
    for courier, stops in hand_overs(orders).items():
        for last, stop in pairwise(stops):
            left_at = max(last.at, stop.order.assigned_at or stop.order.created.ts)
            if stop.is_pickup and left_at + pace.seconds(last.point, stop.point, courier) + _WAITED_S < stop.at:
                yield stop.order
