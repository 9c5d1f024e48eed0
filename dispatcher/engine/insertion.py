"""The best legal position of one order in one route."""

import math
from typing import NamedTuple

from dispatcher.engine.constraints import (
    close_trips,
    fits_after,
    has_room,
    keeps_direction,
    may_carry_past,
    may_collect_after,
    may_deliver_before,
    may_serve,
)
from dispatcher.engine.jit import inlined, kernel
from dispatcher.engine.legs import leg_s, same_point, trip_leg_s
from dispatcher.engine.problem import DROPOFF, NEVER, NO_WAY, NONE, PICKUP, Problem, Row, Rows
from dispatcher.engine.rides import keeps_other_rides, keeps_own_ride, minds_rides
from dispatcher.engine.routes import due_with, weigh
from dispatcher.engine.way_back import busy_until
from dispatcher.engine.work import PAIR_WORK, STOP_WORK

# In place of the growth, where no further order in the route could open a position.
RULED_OUT = NEVER


class Insertion(NamedTuple):
    """With no legal position, the cost is infinite and both stops are NONE. In stage 3 the cost is `dropoff_at`."""

    cost: float
    growth: int  # of the sum of legs
    pickup_after: int
    dropoff_after: int
    pickup_at: int
    dropoff_at: int


class _Pickup(NamedTuple):
    """A place for the pickup, with the legs that lead to it, on to the next stop, and to the drop-off."""

    after: int
    at: int
    in_s: int
    out_s: int
    trip_s: int


@inlined
def no_insertion() -> Insertion:
    return Insertion(math.inf, 0, NONE, NONE, 0, 0)


@kernel
def best_insertion(problem: Problem, order_index: int, driver_index: int) -> Insertion:
    rules, stops = problem.rules[0], problem.stops
    order, driver = problem.orders[order_index], problem.drivers[driver_index]
    rules.work += PAIR_WORK + STOP_WORK * driver.length
    may_take = may_serve(problem, order, driver_index) and has_room(rules, order, driver)
    if not (may_take and keeps_direction(rules, stops, order, driver)):
        return Insertion(math.inf, RULED_OUT, NONE, NONE, 0, 0)
    best = no_insertion()
    if rules.direction_per_trip or rules.one_restaurant_per_trip:
        close_trips(rules, stops, order, driver)

    trip_s = trip_leg_s(problem, driver, order)
    if trip_s == NO_WAY:  # A way round by other stops could only be a straight-line guess.
        return best
    due, measured = due_with(rules, driver, stops[order.dropoff], order.due), False
    after = first = driver.start + driver.pinned_stops
    while after != NONE and stops[after].at <= due:
        stop = stops[after]
        if _surely_misses(rules, stop.at + trip_s, due):
            break
        # Behind a pickup at the same point is the same visit as before it, which was tried and wins the tie.
        # Only a ride can tell the two apart.
        tried = after != first and stop.kind == PICKUP and same_point(stop, stops[order.pickup])
        if (
            (not tried or minds_rides(order, driver))
            and not _spoils_rest(rules, stops, stop, stops[order.pickup].ready)
            and fits_after(order, driver, stop)
            and may_collect_after(rules, order, stop)
        ):
            pickup = _time_pickup(problem, order, driver, after, trip_s)
            if _surely_misses(rules, pickup.at + trip_s, due):
                break  # The pickup only gets later from here on.
            if pickup.at <= driver.shift_end and not _spoils_rest(rules, stops, stop, pickup.at + pickup.out_s):
                if not measured:
                    _measure_dropoffs(problem, order, driver, after, due)
                    measured = True
                best = _try_dropoffs(rules, stops, order, driver, pickup, due, best)
        after = stop.next
    return best


@inlined
def _time_pickup(problem: Problem, order: Row, driver: Row, after: int, trip_s: int) -> _Pickup:
    previous, pickup = problem.stops[after], problem.stops[order.pickup]
    in_s, out_s = leg_s(problem, driver, previous, pickup), 0
    if previous.next != NONE:
        out_s = leg_s(problem, driver, pickup, problem.stops[previous.next])
    return _Pickup(after, max(previous.at + in_s, pickup.ready), in_s, out_s, trip_s)


@inlined
def _spoils_rest(rules: Row, stops: Rows, stop: Row, arrival: int) -> bool:
    """Whether the route has no chance if the stop behind this one is reached no sooner than that."""
    return bool(stop.next != NONE and _surely_misses(rules, arrival, stops[stop.next].latest))


@inlined
def _surely_misses(rules: Row, at: int, latest: int) -> bool:
    """At one speed on straight lines, one more stop is never a shortcut, rounding aside."""
    return bool(at > latest + rules.travel_step_s and not rules.irregular)


@inlined
def _measure_dropoffs(problem: Problem, order: Row, driver: Row, after: int, due: int) -> None:
    """Note on each stop behind `after` whether to carry the order past it, and the legs of those in reach."""
    rules, stops, dropoff = problem.rules[0], problem.stops, problem.stops[order.dropoff]
    index, place_ahead, onward_s = driver.last, False, 0
    while index != after:
        stop = stops[index]
        if not _surely_misses(rules, stops[stop.previous].at, due):
            stop.to_dropoff_s = stop.from_dropoff_s = leg_s(problem, driver, stop, dropoff)
            if rules.irregular:
                stop.from_dropoff_s = leg_s(problem, driver, dropoff, stop)
            at = max(stop.at + stop.to_dropoff_s, dropoff.ready)
            place_ahead |= not (_surely_misses(rules, at, due) or _spoils_rest(rules, stops, stop, at + onward_s))
            onward_s = stop.from_dropoff_s
        stop.place_ahead, index = place_ahead, stop.previous


@inlined
def _try_dropoffs(
    rules: Row, stops: Rows, order: Row, driver: Row, pickup: _Pickup, due: int, best: Insertion
) -> Insertion:
    """Carry the order along the route, and try its drop-off behind each stop."""
    behind, following = order.pickup, stops[pickup.after].next
    at, onward_s, to_dropoff_s = pickup.at, pickup.out_s, pickup.trip_s
    growth, delays_s, delivering = pickup.in_s, 0, False
    while True:
        rules.work += STOP_WORK
        dropoff_at = max(at + to_dropoff_s, stops[order.dropoff].ready)
        if dropoff_at <= due and _may_resume(rules, stops, order, following, dropoff_at):
            cost, legs_s = _price(rules, stops, order, driver, following, dropoff_at, growth + to_dropoff_s, delays_s)
            is_better = cost < best.cost or (cost == best.cost and legs_s < best.growth)
            if is_better and _keeps_rides(rules, stops, order, driver, pickup, following, dropoff_at):
                best = Insertion(cost, legs_s, pickup.after, behind, pickup.at, dropoff_at)
        if following == NONE or _surely_misses(rules, dropoff_at, due):
            return best
        stop = stops[following]
        at = max(at + onward_s, stop.ready)
        if not stop.place_ahead or at > min(stop.deadline, due) or _surely_misses(rules, at, stop.latest):
            return best
        if not (fits_after(order, driver, stop) and may_carry_past(rules, order, stop, delivering)):
            return best
        growth += onward_s - stop.leg_s
        if stop.kind == DROPOFF:
            delays_s += at - stop.at
            delivering = True
        behind, following, to_dropoff_s = following, stop.next, stop.to_dropoff_s
        onward_s = 0 if following == NONE else stops[following].leg_s


@inlined
def _keeps_rides(
    rules: Row, stops: Rows, order: Row, driver: Row, pickup: _Pickup, following: int, dropoff_at: int
) -> bool:
    if not keeps_own_ride(order, dropoff_at - pickup.at, pickup.trip_s):
        return False
    rules.work += STOP_WORK * driver.length * driver.limited_rides
    first, arrival = stops[pickup.after].next, pickup.at + pickup.out_s
    return not driver.limited_rides or keeps_other_rides(stops, driver, first, arrival, following, dropoff_at)


@inlined
def _may_resume(rules: Row, stops: Rows, order: Row, following: int, dropoff_at: int) -> bool:
    """Whether the rest of the route stays legal behind the new drop-off."""
    if following == NONE:
        return True
    stop = stops[following]
    return bool(dropoff_at + stop.from_dropoff_s <= stop.latest and may_deliver_before(rules, stops, order, stop))


@inlined
def _price(
    rules: Row,
    stops: Rows,
    order: Row,
    driver: Row,
    following: int,
    dropoff_at: int,
    growth: int,
    delays_s: int,
) -> tuple[float, int]:
    """The cost and the growth in legs, given the growth and the other customers' delays up to the new drop-off."""
    old_end, end = stops[driver.last].at, dropoff_at
    if following != NONE:
        stop = stops[following]
        arrival = dropoff_at + stop.from_dropoff_s
        growth += stop.from_dropoff_s - stop.leg_s
        end = max(arrival + stop.legs_after_s, stop.earliest_end)
        if rules.customer_weight:
            delays_s += _later_delays_s(rules, stops, stop, arrival, old_end)
    if rules.late:
        return float(dropoff_at), growth
    waited_s = dropoff_at - max(stops[order.pickup].ready, stops[order.dropoff].ready)
    overtime_s = max(end, driver.shift_end) - max(old_end, driver.shift_end)
    cost = weigh(rules, end - old_end, waited_s + delays_s, growth) + rules.overtime_weight * overtime_s
    if rules.busy_weight:
        last = stops[order.dropoff if following == NONE else driver.last]
        cost += rules.busy_weight * (busy_until(driver, last, end) - busy_until(driver, stops[driver.last], old_end))
    return cost, growth


@inlined
def _later_delays_s(rules: Row, stops: Rows, stop: Row, arrival: int, old_end: int) -> int:
    """The delay to all drop-offs from `stop` on. It walks only as far as a wait may still absorb some."""
    total_s = 0
    while True:
        rules.work += 1
        delay_s: int = max(arrival, stop.ready) - stop.at
        never_waits = stop.at + stop.legs_after_s == old_end
        if delay_s == 0 or stop.next == NONE or (delay_s > 0 and never_waits):
            return int(total_s + delay_s * stop.dropoffs_left)
        if stop.kind == DROPOFF:
            total_s += delay_s
        arrival = stop.at + delay_s + stops[stop.next].leg_s
        stop = stops[stop.next]
