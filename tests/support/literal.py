"""The rules of dispatch, slowly and to the letter: the judge of the compiled engine, with which it shares no code."""

import itertools
import math
from typing import NamedTuple

from msgspec.structs import replace

from dispatcher.geometry import metres
from dispatcher.planning.model import Decision, Placement, Stop

# A driver who is stopped by a later one of these got further.
REASONS = ("no_driver", "unreachable", "same_direction", "capacity", "delivery_before_pickup", "on_time")


class Insertion(NamedTuple):
    """One legal way to give an order to a driver. The smallest is the best."""

    cost: float
    leg_growth_s: int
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

    def straight_line_s(self, driver, a, b):
        speed_mps = (driver and driver.speed_mps) or self.settings.speed_mps
        return metres(a, b) * self.settings.detour / speed_mps

    def half_service_s(self, stop):
        return (self.settings.pickup_service_s if stop.kind == "pickup" else self.settings.dropoff_service_s) // 2

    def leg_s(self, driver, previous, stop):
        """`previous` is None for the leg from the driver's position. A leg with no way is infinite."""
        if previous and previous.kind == stop.kind == "pickup" and previous.location == stop.location:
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
            time += leg_s
            if stop.kind == "pickup":
                time = max(time, stop.ready_at or 0)
            times.append(time)
        return times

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

    def broken_rule(self, driver, old, order, pickup_index, dropoff_index, *, late=False):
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
        if not self.on_time(driver, old, new, pickup_index, late):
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
        """With `late`, the order's own promise is waived, and a drop-off that is late already may stay as late."""
        before = {stop.order_id: stop.at for stop in self.timed(driver, old) if stop.kind == "dropoff"} if late else {}
        for stop in self.timed(driver, new)[pickup_index:]:
            deadline = driver.shift_ends_at if stop.kind == "pickup" else stop.promised_at
            if late and stop.kind == "dropoff" and deadline is not None:
                deadline = max(deadline, before.get(stop.order_id, math.inf))
            if deadline is not None and stop.at > deadline:
                return False
        return True

    def verdicts(self, driver, route, order, *, late=False):
        """For each position, its Insertion or the rule that forbids it."""
        for pickup_index, dropoff_index in itertools.combinations(range(len(route) + 2), 2):
            if rule := self.broken_rule(driver, route, order, pickup_index, dropoff_index, late=late):
                yield rule
                continue
            new = inserted(route, order, pickup_index, dropoff_index)
            growth = [b - a for a, b in zip(self.cost(driver, route), self.cost(driver, new), strict=True)]
            growth[1] -= max(0, order.ready_at - self.now)  # Nobody waits for food that is not ready.
            cost = self.times(driver, new)[dropoff_index] if late else self.weighted(*growth)
            yield Insertion(cost, growth[2], driver.driver_id, pickup_index, dropoff_index, new)


def stops_of(order):
    shared = {"order_id": order.order_id, "size": order.size, "restaurant_id": order.restaurant_id}
    return (
        Stop(kind="pickup", location=order.pickup, ready_at=order.ready_at, **shared),
        Stop(kind="dropoff", location=order.dropoff, promised_at=order.promised_at, **shared),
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


def may_serve(driver, order):
    return driver.restaurant_id in (None, order.restaurant_id) and driver.driver_id not in order.rejected_by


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
        self.reasons = {order.order_id: "no_driver" for order in window.orders}

    def waiting(self):
        return [order for order in self.window.orders if order.order_id not in self.placed]

    def verdicts(self, order, driver, late):
        route = self.routes[driver.driver_id]
        key = (order.order_id, driver.driver_id, len(route), late)
        if key not in self.known_verdicts:
            self.known_verdicts[key] = list(self.rules.verdicts(driver, route, order, late=late))
        return self.known_verdicts[key]

    def offers(self, order, drivers, *, late=False):
        """The best position of each driver who can take the order, best first. Notes why, when there is none."""
        offers, broken = [], [self.reasons[order.order_id]]
        for driver in drivers:
            if may_serve(driver, order):
                verdicts = self.verdicts(order, driver, late)
                offers += sorted(verdict for verdict in verdicts if isinstance(verdict, Insertion))[:1]
                broken += [verdict for verdict in verdicts if isinstance(verdict, str)]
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
        return Placement(order.order_id, driver.driver_id, driver.tier, max(0, dropoff_at - order.promised_at))

    def run_heuristic(self, orders, drivers):
        while orders:
            offers = {order: self.offers(order, drivers) for order in orders}
            orders = [order for order in orders if offers[order]]
            orders.sort(key=lambda order: sort_key(self.settings, order, [offer.cost for offer in offers[order]]))
            served = set()
            for order in orders[: 1 if self.settings.algorithm in ("gi", "ri") else None]:
                best = offers[order][0]
                if best.driver_id in served:
                    break
                self.place(order, best)
                served.add(best.driver_id)
            orders = orders[len(served) :]

    def can_wait(self, order):
        next_pickup = max(self.window.now + self.settings.window_s, order.ready_at)
        return next_pickup + self.rules.leg_s(None, *stops_of(order)) <= order.promised_at

    def assign_late(self):
        for order in sorted(self.waiting(), key=lambda order: (order.promised_at, order.order_id)):
            if not self.can_wait(order) and (offers := self.offers(order, self.window.drivers, late=True)):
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
    for restaurant_id in sorted({order.restaurant_id for order in window.orders}):
        dispatch.run_heuristic(
            [order for order in window.orders if order.restaurant_id == restaurant_id],
            [driver for driver in window.drivers if driver.restaurant_id == restaurant_id],
        )
    dispatch.run_heuristic(dispatch.waiting(), [driver for driver in window.drivers if driver.restaurant_id is None])
    if settings.assign_late:
        dispatch.assign_late()
    return dispatch.decision()
