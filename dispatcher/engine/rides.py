"""Ride limits: the longest time from an order's pickup to its drop-off.

An insertion moves both ends of other rides, and a later pickup makes a ride shorter. So no sum along the route can
judge a position, and the route is timed again. That is done only for a position that would otherwise be the best yet.
"""

from dispatcher.engine.constraints import may_serve
from dispatcher.engine.jit import inlined, kernel
from dispatcher.engine.legs import trip_leg_s
from dispatcher.engine.problem import NONE, Problem, Row, Rows


@inlined
def minds_rides(order: Row, driver: Row) -> bool:
    return bool(order.max_ride_s or driver.limited_rides)


@inlined
def keeps_own_ride(order: Row, ride_s: int, trip_s: int) -> bool:
    """An order that goes direct may ride for as long as the trip takes, and no longer."""
    return bool(not order.max_ride_s or ride_s <= order.max_ride_s or (order.direct and ride_s <= trip_s))


@kernel
def keeps_other_rides(stops: Rows, driver: Row, first: int, first_arrival: int, resumed: int, dropoff_at: int) -> bool:
    """Whether no ride ends up over its limit, or further over it.

    `first` is the stop behind the new pickup, and `resumed` the one behind the new drop-off. Either may be NONE.
    """
    index, at, moved = driver.start, 0, False
    while index != NONE:
        stop = stops[index]
        moved |= index == first
        if index == resumed:
            arrival = dropoff_at + stop.from_dropoff_s
        else:
            arrival = first_arrival if index == first else at + stop.leg_s
        at = stop.trial_at = max(arrival, stop.ready) if moved else stop.at
        if moved and stop.max_ride_s:
            old_start = new_start = stop.picked_up
            if stop.pickup != NONE:
                old_start, new_start = stops[stop.pickup].at, stops[stop.pickup].trial_at
            if at - new_start > max(stop.max_ride_s, stop.at - old_start):
                return False
        index = stop.next
    return True


@kernel
def is_limit_out_of_reach(problem: Problem, order: Row) -> bool:
    """Whether the trip alone takes too long for every driver who may serve the order."""
    for index in range(len(problem.drivers)):
        if may_serve(problem, order, index) and trip_leg_s(problem, problem.drivers[index], order) <= order.max_ride_s:
            return False
    return True
