"""The rules of dispatch, slowly and to the letter: the judge of the compiled engine, with which it shares no code."""

import itertools
import math
from typing import NamedTuple

from msgspec.structs import replace

from dispatcher.geometry import metres
from dispatcher.planning.model import Decision, Placement, Stop

# A driver who is stopped by a later one of these got further.
REASONS = (
    "no_driver",
    "not_eligible",
    "unreachable",
    "same_direction",
    "capacity",
    "delivery_before_pickup",
    "on_time",
)


class Insertion(NamedTuple):
    """One legal way to give an order to a driver. The smallest is the best."""

    cost: float
    leg_growth_s: int
    idle_since: int
    driver_id: str
    pickup_index: int
    dropoff_index: int
    route: tuple


class Rules:
    """`travel(driver, a, b)` gives seconds, or None where there is no way. Its driver is None for the default speed."""

    def __init__(self, now, settings, travel=None):
        self.now = now
        self.settings = settings
        self.travel = travel or self.straight_line_s
        # For some of the window's orders, the latest drop-off by a specialized driver.
        self.own_due = {}

    def straight_line_s(self, driver, a, b):
        speed_mps = (driver and driver.speed_mps) or self.settings.speed_mps
        return metres(a, b) * self.settings.detour / speed_mps

    def half_service_s(self, stop):
        return (self.settings.pickup_service_s if stop.kind == "pickup" else self.settings.dropoff_service_s) // 2

    def leg_s(self, driver, previous, stop):
        """`previous` is None for the leg from the driver's position. A leg with no way is infinite."""
        may_share = stop.kind == "pickup" or self.settings.one_visit_per_door
        if previous and may_share and previous.kind == stop.kind and previous.location == stop.location:
            return 0
        travel_s = self.travel(driver, previous.location if previous else driver.position, stop.location)
        if travel_s is None:
            return math.inf
        travel_s = math.ceil(
            (travel_s + min(self.settings.leg_overhead_s, 2 * travel_s)) * (driver.slowness if driver else 1)
        )
        travel_s = math.ceil(travel_s / self.settings.travel_step_s) * self.settings.travel_step_s
        return (self.half_service_s(previous) if previous else 0) + travel_s + self.half_service_s(stop)

    def legs_s(self, driver, route):
        return [self.leg_s(driver, previous, stop) for previous, stop in itertools.pairwise((None, *route))]

    def start(self, driver):
        return max(self.now, driver.available_at or 0)

    def times(self, driver, route):
        time, times = self.start(driver), []
        for stop, leg_s in zip(route, self.legs_s(driver, route), strict=True):
            time = max(time + leg_s, self.earliest(stop, route))
            times.append(time)
        return times

    def earliest(self, stop, route):
        """Food is not picked up so soon that the wait at the door would break its ride limit."""
        if stop.kind == "dropoff":
            return stop.deliver_after or 0
        doors = [door for door in route if door.order_id == stop.order_id and door.deliver_after]
        return max([stop.ready_at or 0, *(door.deliver_after - self.ride_limit_s(door) for door in doors)])

    def ride_limit_s(self, limited):
        return (self.settings.max_ride_s if limited.max_ride_s is None else limited.max_ride_s) or math.inf

    def rides_s(self, driver, route):
        timed = self.timed(driver, route)
        pickups = {stop.order_id: stop.at for stop in timed if stop.kind == "pickup"}
        return {
            stop.order_id: stop.at - pickups.get(stop.order_id, stop.picked_up_at or self.now)
            for stop in timed
            if stop.kind == "dropoff"
        }

    def keeps_rides(self, driver, old, new, order, direct):
        """A ride that is over its limit may stay as long. With `direct`, the order's may last as long as its trip."""
        limits = {stop.order_id: self.ride_limit_s(stop) for stop in new if stop.kind == "dropoff"}
        if all(limit == math.inf for limit in limits.values()):
            return True
        allowed = self.rides_s(driver, old) | {order.order_id: self.leg_s(driver, *stops_of(order)) if direct else 0}
        return all(ride_s <= max(limits[name], allowed[name]) for name, ride_s in self.rides_s(driver, new).items())

    def overtime_s(self, driver, route):
        return max(0, self.end(driver, route) - (driver.shift_ends_at or math.inf))

    def can_wait(self, order):
        pickup, dropoff = stops = stops_of(order)
        next_pickup = max(self.now + self.settings.window_s, self.earliest(pickup, stops))
        return max(next_pickup + self.leg_s(None, *stops), self.earliest(dropoff, stops)) <= order.promised_at

    def timed(self, driver, route):
        return tuple(replace(stop, at=at) for stop, at in zip(route, self.times(driver, route), strict=True))

    def end(self, driver, route):
        return self.times(driver, route)[-1] if route else self.start(driver)

    def cost(self, driver, route):
        """What an insertion costs is the growth of this."""
        dropoff_times = [stop.at - self.now for stop in self.timed(driver, route) if stop.kind == "dropoff"]
        return self.end(driver, route) - self.now, sum(dropoff_times), sum(self.legs_s(driver, route))

    def weighted(self, finish_s, customer_s, legs_s):
        s = self.settings
        return s.finish_weight * finish_s + s.customer_weight * customer_s + s.travel_weight * legs_s

    def broken_rule(self, driver, old, order, pickup_index, dropoff_index, *, late=False, direct=False):
        """The first rule that forbids this position, or None. The indices are those in the new route."""
        new = inserted(old, order, pickup_index, dropoff_index)
        near = metres(order.pickup, order.dropoff) <= self.settings.near_m
        if math.inf in self.legs_s(driver, new) or self.leg_s(driver, *stops_of(order)) == math.inf:
            return "unreachable"
        by_trip = self.settings.direction_per_trip or self.settings.one_restaurant_per_trip
        trip = trip_around(new, pickup_index) if by_trip else ()
        if not near and not self.same_direction(trip if self.settings.direction_per_trip else old, order):
            return "same_direction"
        if len(new) > self.settings.max_route_stops:
            return "capacity"
        if max(loads_before(new)[pickup_index + 1 : dropoff_index + 1]) > self.capacity(driver):
            return "capacity"
        if not near and not mid_trip_pickups(new) <= mid_trip_pickups(old):
            return "delivery_before_pickup"
        if self.settings.one_restaurant_per_trip and not is_one_collection(trip, order):
            return "delivery_before_pickup"
        if self.settings.no_diversion and driver.route and pickup_index == 0:
            return "delivery_before_pickup"
        if not self.on_time(driver, old, new, pickup_index, late) or not self.keeps_rides(
            driver, old, new, order, direct
        ):
            return "on_time"
        return None

    def capacity(self, driver):
        return self.settings.capacity if driver.capacity is None else driver.capacity

    def same_direction(self, stops, order):
        return self.settings.max_angle_deg >= 180 or all(
            angle_deg(order.pickup, order.dropoff, stop.location) < self.settings.max_angle_deg
            for stop in stops
            if stop.kind == "dropoff" and stop.order_id != order.order_id
            if metres(order.pickup, stop.location) > self.settings.near_m
        )

    def on_time(self, driver, old, new, pickup_index, late):
        """`late` waives the order's own promise. With it or `plan_late`, a late drop-off may stay as late."""
        timed = self.timed(driver, old) if late or self.settings.plan_late else ()
        before = {stop.order_id: stop.at for stop in timed if stop.kind == "dropoff"}
        for stop in self.timed(driver, new)[pickup_index:]:
            deadline = driver.shift_ends_at if stop.kind == "pickup" else stop.promised_at
            if stop.kind == "dropoff" and deadline is not None:
                deadline = max(deadline, before.get(stop.order_id, math.inf if late else deadline))
            if not late and stop.kind == "dropoff" and restaurants_of(driver) and stop.order_id in self.own_due:
                deadline = min(deadline, self.own_due[stop.order_id])
            if deadline is not None and stop.at > deadline:
                return False
        return True

    def verdicts(self, driver, route, order, *, late=False, direct=False):
        """For each position, its Insertion or the rule that forbids it."""
        for pickup_index, dropoff_index in itertools.combinations(range(len(route) + 2), 2):
            if rule := self.broken_rule(driver, route, order, pickup_index, dropoff_index, late=late, direct=direct):
                yield rule
                continue
            new = inserted(route, order, pickup_index, dropoff_index)
            growth = [b - a for a, b in zip(self.cost(driver, route), self.cost(driver, new), strict=True)]
            # Nobody waits for food that is not ready, or not wanted yet.
            growth[1] -= max(self.now, *(self.earliest(stop, new) for stop in stops_of(order))) - self.now
            overtime = self.settings.overtime_weight * (self.overtime_s(driver, new) - self.overtime_s(driver, route))
            cost = self.times(driver, new)[dropoff_index] if late else self.weighted(*growth) + overtime
            is_idle = self.settings.longest_idle_first and not route and driver.idle_since is not None
            idle_since = min(driver.idle_since, self.now) if is_idle else self.now
            yield Insertion(cost, growth[2], idle_since, driver.driver_id, pickup_index, dropoff_index, new)


def stops_of(order):
    shared = {"order_id": order.order_id, "size": order.size, "restaurant_id": order.restaurant_id}
    terms = {"deliver_after": order.deliver_after, "max_ride_s": order.max_ride_s}
    return (
        Stop(kind="pickup", location=order.pickup, ready_at=order.ready_at, **shared),
        Stop(kind="dropoff", location=order.dropoff, promised_at=order.promised_at, **shared, **terms),
    )


def inserted(route, order, pickup_index, dropoff_index):
    pickup, dropoff = stops_of(order)
    stops = list(route)
    stops.insert(pickup_index, pickup)
    stops.insert(dropoff_index, dropoff)
    return tuple(stops)


def loads_before(route):
    """The load just before each stop, and after the last."""
    to_collect = {stop.order_id for stop in route if stop.kind == "pickup"}
    on_board = sum(stop.size for stop in route if stop.order_id not in to_collect)
    changes = (stop.size if stop.kind == "pickup" else -stop.size for stop in route)
    return list(itertools.accumulate(changes, initial=on_board))


def trip_around(route, index):
    """The stops between the moments, before and after this one, at which no order is on board."""
    carried = loads_before([replace(stop, size=1) for stop in route])
    begin = max((i for i in range(index + 1) if carried[i] == 0), default=0)
    end = min(i for i in range(index + 1, len(carried)) if carried[i] == 0)
    return route[begin:end]


def is_one_collection(trip, order):
    """The trip collects all its orders, from this order's restaurant, before it delivers any."""
    return all(
        stop.kind == "pickup"
        and (stop.restaurant_id == order.restaurant_id if stop.restaurant_id else stop.location == order.pickup)
        for stop in trip[: (len(trip) + 1) // 2]
    ) and all(stop.kind == "dropoff" for stop in trip[len(trip) // 2 :])


def mid_trip_pickups(route):
    loads, found = loads_before(route), set()
    for index, stop in enumerate(route):
        run_start = index
        while run_start > 0 and route[run_start - 1].kind == "pickup":
            run_start -= 1
        if stop.kind == "pickup" and loads[run_start] > 0:
            found.add(stop.order_id)
    return found


def bearing_deg(origin, target):
    (east_a, north_a), (east_b, north_b) = origin.east_north, target.east_north
    if not origin.is_geographic:
        return math.degrees(math.atan2(east_b - east_a, north_b - north_a))
    lat_a, lat_b, lon = map(math.radians, (north_a, north_b, east_b - east_a))
    north = math.cos(lat_a) * math.sin(lat_b) - math.sin(lat_a) * math.cos(lat_b) * math.cos(lon)
    return math.degrees(math.atan2(math.sin(lon) * math.cos(lat_b), north))


def angle_deg(origin, a, b):
    turn = abs(bearing_deg(origin, a) - bearing_deg(origin, b))
    # Rounded, so that an angle of exactly 45 degrees is not taken for 44.99999999999999.
    return round(min(turn, 360 - turn), 9)


def restaurants_of(driver):
    return {driver.restaurant_id, *(driver.restaurant_ids or ())} - {None}


def is_on_offer(driver, order):
    serves = order.restaurant_id in restaurants_of(driver) or not restaurants_of(driver)
    return serves and not driver.paused and driver.driver_id not in order.rejected_by


def may_serve(driver, order):
    within_range = driver.max_trip_m is None or metres(order.pickup, order.dropoff) <= driver.max_trip_m
    return is_on_offer(driver, order) and set(order.skills) <= set(driver.skills or ()) and within_range


def teams(window):
    """The restaurants with orders, in sets that share no driver."""
    found = [{name} for name in {order.restaurant_id for order in window.orders}]
    for own in map(restaurants_of, window.drivers):
        if joined := [team for team in found if team & own]:
            found = [team for team in found if not team & own] + [set().union(*joined)]
    return found


def aged_priority(window, settings, order):
    top = max(other.priority for other in window.orders)
    span_s = min(settings.priority_ageing_s, settings.expire_s // 2)
    return min(top, order.priority + (top - order.priority) * max(0, window.now - order.promised_at) // span_s)


def sort_key(settings, order, costs):
    """`costs` are those of the drivers who can take the order, rising."""
    count, best = len(costs), costs[0]
    regret = discounted = 0.0
    for rank, cost in enumerate(costs[1:]):
        regret += cost - best
        discounted += (cost - best) * settings.gamma**rank
    keys = {
        "gi": (best,),
        "ri": (count, -regret, best),
        "mgi": (count, best),
        "mri": (count, -discounted if count > 1 else best, best),
    }
    return (*keys[settings.algorithm], order.order_id)


class Dispatch:
    """One window on its way through the three stages."""

    def __init__(self, window, settings, travel=None):
        self.window = window
        self.settings = settings
        self.rules = Rules(window.now, settings, travel)
        self.drivers = {driver.driver_id: driver for driver in window.drivers}
        self.routes = {driver.driver_id: driver.route for driver in window.drivers}
        self.placed = {}
        self.known_verdicts = {}
        self.priorities = {order.order_id: aged_priority(window, settings, order) for order in window.orders}
        self.direct = {order.order_id for order in window.orders if self.is_limit_out_of_reach(order)}
        self.reasons = {order.order_id: "no_driver" for order in window.orders}

    def is_limit_out_of_reach(self, order):
        trips_s = [self.rules.leg_s(one, *stops_of(order)) for one in self.window.drivers if may_serve(one, order)]
        return all(trip_s > self.rules.ride_limit_s(order) for trip_s in trips_s)

    def waiting(self):
        return [order for order in self.window.orders if order.order_id not in self.placed]

    def verdicts(self, order, driver, late):
        route = self.routes[driver.driver_id]
        direct = order.order_id in self.direct
        key = (order.order_id, driver.driver_id, len(route), late, direct, self.rules.own_due.get(order.order_id))
        if key not in self.known_verdicts:
            self.known_verdicts[key] = list(self.rules.verdicts(driver, route, order, late=late, direct=direct))
        return self.known_verdicts[key]

    def offers(self, order, drivers, *, late=False):
        """The best position of each driver who can take the order, best first. Notes why, when there is none."""
        offers, broken = [], [self.reasons[order.order_id]]
        for driver in drivers:
            if may_serve(driver, order):
                verdicts = self.verdicts(order, driver, late)
                offers += sorted(verdict for verdict in verdicts if isinstance(verdict, Insertion))[:1]
                broken += [verdict for verdict in verdicts if isinstance(verdict, str)]
            elif is_on_offer(driver, order):
                broken.append("not_eligible")
        if not offers:
            self.reasons[order.order_id] = max(broken, key=REASONS.index)
        return sorted(offers)

    def place(self, order, offer):
        driver = self.drivers[offer.driver_id]
        self.routes[driver.driver_id] = offer.route
        self.placed[order.order_id] = driver

    def placement(self, order):
        """`late_s` goes by the final route: by road, a later insertion can be a shortcut."""
        driver = self.placed[order.order_id]
        route = self.rules.timed(driver, self.routes[driver.driver_id])
        dropoff_at = max(stop.at for stop in route if stop.order_id == order.order_id)
        over_s = max(0, self.rules.rides_s(driver, route)[order.order_id] - self.rules.ride_limit_s(order))
        tier = "specialized" if restaurants_of(driver) else "common"
        return Placement(order.order_id, driver.driver_id, tier, max(0, dropoff_at - order.promised_at), over_s)

    def run_heuristic(self, orders, drivers):
        while orders:
            offers = {order: self.offers(order, drivers) for order in orders}
            orders = [order for order in orders if offers[order]]
            orders.sort(key=lambda order: sort_key(self.settings, order, [offer.cost for offer in offers[order]]))
            orders.sort(key=lambda order: -self.priorities[order.order_id])
            served = set()
            for order in orders[: 1 if self.settings.algorithm in ("gi", "ri") else None]:
                best = offers[order][0]
                if best.driver_id in served:
                    break
                self.place(order, best)
                served.add(best.driver_id)
            orders = orders[len(served) :]

    def common_drivers(self):
        return [driver for driver in self.window.drivers if not restaurants_of(driver)]

    def cap_own_delay(self):
        for order in self.window.orders:
            has_own = any(order.restaurant_id in restaurants_of(driver) for driver in self.window.drivers)
            if has_own and (offers := self.offers(order, self.common_drivers())):
                times = [self.rules.times(self.drivers[one.driver_id], one.route)[one.dropoff_index] for one in offers]
                self.rules.own_due[order.order_id] = min(times) + self.settings.max_own_delay_s

    def assign_on_time(self, orders):
        for team in teams(self.window):
            own_drivers = [driver for driver in self.window.drivers if restaurants_of(driver) & team]
            self.run_heuristic([order for order in orders if order.restaurant_id in team], own_drivers)
        self.run_heuristic([order for order in orders if order.order_id not in self.placed], self.common_drivers())

    def relax(self):
        """Lets the waiting orders go direct and lifts their cap. Returns those for which that changes anything."""
        relaxed = []
        for order in self.waiting():
            was_capped = self.rules.own_due.pop(order.order_id, None) is not None
            if was_capped or (self.rules.ride_limit_s(order) < math.inf and order.order_id not in self.direct):
                self.direct.add(order.order_id)
                relaxed.append(order)
        return relaxed

    def assign_late(self):
        overdue = [order for order in self.waiting() if not self.rules.can_wait(order)]
        for order in sorted(overdue, key=lambda one: (-self.priorities[one.order_id], one.promised_at, one.order_id)):
            self.direct.discard(order.order_id)
            offers = self.offers(order, self.window.drivers, late=True)
            self.direct.add(order.order_id)
            if offers := offers or self.offers(order, self.window.drivers, late=True):
                self.place(order, offers[0])

    def decision(self):
        changed = {driver.driver_id for driver in self.placed.values()}
        placements = [self.placement(order) for order in self.window.orders if order.order_id in self.placed]
        return Decision(
            assignments=sorted(placements, key=lambda placement: placement.order_id),
            unassigned={order.order_id: self.reasons[order.order_id] for order in self.waiting()},
            routes={name: self.rules.timed(self.drivers[name], self.routes[name]) for name in sorted(changed)},
            stage_seconds={},
        )


def decide(window, settings, travel=None):
    dispatch = Dispatch(window, settings, travel)
    if settings.max_own_delay_s:
        dispatch.cap_own_delay()
    dispatch.assign_on_time(window.orders)
    dispatch.assign_on_time(dispatch.relax())
    if settings.assign_late:
        dispatch.assign_late()
    return dispatch.decision()
