"""What a pool learns from its own events and positions: when food is ready, and how long travel and stops take."""

import math

from msgspec.structs import replace

from dispatcher.geometry import Point, between, metres
from dispatcher.planning.model import Order
from dispatcher.settings.pools import Locality
from dispatcher.values import StopKind
from dispatcher.zone.estimates import Estimate, Part, Prior, observe, total
from dispatcher.zone.state import Approach, DriverState, Kitchen, OrderState, PoolHeader, PoolState, Visit

_HOUR_S, _DAY_S = 3600, 86_400
_LASTING_S = 180 * _DAY_S

# Seconds by which food is ready after its time, by where that time came from. An order that states none is due at once.
_POOL_KITCHENS = {"stated": Prior(180, _LASTING_S), "revised": Prior(90, _LASTING_S), "none": Prior(600, _LASTING_S)}
_OWN_KITCHEN = {"stated": Prior(120, 14 * _DAY_S), "revised": Prior(60, 14 * _DAY_S), "none": Prior(240, 14 * _DAY_S)}
_RUSH = Prior(40, _HOUR_S, passes=True)
MOST_KITCHENS = 5000
# A driver who is served this much later than usual has waited for the food.
_WAITED_S = 60
# Stays this close are at one place. A place that leads by this many visits moves no more slowly.
_SAME_PLACE_M, _LONGEST_LEAD = 80, 10

# The logarithm of true travel time over the formula's or the road's.
_POOL_TRAVEL, _WEATHER = Prior(0.2, _LASTING_S), Prior(0.12, 2 * _HOUR_S, passes=True)
_HOUR_OF_DAY, _VEHICLE, _DRIVER = Prior(0.06, _LASTING_S), Prior(0.06, _LASTING_S), Prior(0.1, _LASTING_S)
_MOST_VEHICLES = 32
# Seconds: what a leg takes whatever its length, and what a stop takes beyond the settings.
_OVERHEAD, _SERVICE = Prior(120, _LASTING_S), Prior(45, 14 * _DAY_S)
# By how much a zone differs from its pool, in travel and in stops.
_ZONE_TRAVEL, _ZONE_SERVICE, _MOST_ZONES = Prior(0.06, _LASTING_S), Prior(20, 14 * _DAY_S), 256
# A leg this short says little about speed.
_SHORTEST_LEG_S = 60
# An approach ends with a stay this near its stop. Who has stood for less than this is moving.
_ARRIVING_M, _MOVING_S = 400, 45
IMPOSSIBLE_MPS = 40

# The deviation of single observations, to begin with and at the least.
_NOISE = {"kitchen": (150, 45), "leg": (0.2, 0.05), "stretch": (0.1, 0.05), "pickup": (50, 20), "dropoff": (50, 20)}
# Smaller corrections than these are noise, and would only make plans restless.
_LEAST_S, _LEAST_LOG = 15, 0.03


def _observe(pool: PoolState, subject: str, parts: list[Part], surprise: float, *, is_exact: bool = True) -> None:
    first, least = _NOISE[subject]
    noise = observe(parts, surprise, pool.header.noise.get(subject, first**2), pool.now, is_exact=is_exact)
    pool.header.noise[subject], pool.header_changed = max(noise, least**2), True


def _kitchen_parts(pool: PoolState, state: OrderState, own: dict[str, Estimate]) -> list[Part]:
    basis, table = state.ready_basis, pool.header.estimates
    return [
        Part(table, f"kitchen {basis}", _POOL_KITCHENS[basis]),
        Part(table, "kitchen rush", _RUSH),
        Part(own, basis, _OWN_KITCHEN[basis]),
    ]


def kitchen_delay_s(pool: PoolState, state: OrderState) -> int:
    """Never below zero: a kitchen's own time is the earliest that a driver is sent for."""
    if (
        not pool.learns
        or state.ready_basis == "reported"
        or f"kitchen {state.ready_basis}" not in pool.header.estimates
    ):
        return 0
    kitchen = pool.kitchens.get(state.details.restaurant_id)
    delay_s = total(_kitchen_parts(pool, state, kitchen.estimates if kitchen else {}), pool.now)
    return round(delay_s) if delay_s >= _LEAST_S else 0


def as_planned(pool: PoolState, state: OrderState) -> Order:
    """The order, ready when it is expected to be, and with its zone's ride limit."""
    order, delay_s = state.details, kitchen_delay_s(pool, state)
    if order.max_ride_s is None and (limit_s := pool.settings_in(state.zone).max_ride_s) != pool.settings.max_ride_s:
        order = replace(order, max_ride_s=limit_s)
    return replace(order, ready_at=order.ready_at + delay_s) if delay_s else order


def learn_ready(pool: PoolState, state: OrderState, at: float, *, is_exact: bool) -> None:
    """The food was ready at that time, or else by then."""
    if not pool.learns or state.ready_basis == "reported" or state.is_kitchen_learned:
        return
    state.is_kitchen_learned, kitchen = True, _kitchen_of(pool, state)
    parts = _kitchen_parts(pool, state, kitchen.estimates)
    expected_s = total(parts, pool.now)
    # Where food is never late, bounds alone would push the estimate down without end.
    if is_exact or expected_s > -_WAITED_S:
        _observe(pool, "kitchen", parts, at - state.details.ready_at - expected_s, is_exact=is_exact)


def _kitchen_of(pool: PoolState, state: OrderState) -> Kitchen:
    """To change it."""
    name = state.details.restaurant_id
    if name not in pool.kitchens and len(pool.kitchens) >= MOST_KITCHENS:
        oldest = min(pool.kitchens.values(), key=lambda kitchen: (kitchen.heard_at, kitchen.restaurant_id))
        pool.changed_kitchens.add(pool.kitchens.pop(oldest.restaurant_id).restaurant_id)
    kitchen = pool.kitchens.setdefault(name, Kitchen(name, pool.now, {}))
    kitchen.heard_at = pool.now
    pool.changed_kitchens.add(name)
    return kitchen


def placed_kitchen(pool: PoolState, state: OrderState) -> Kitchen | None:
    """The order's restaurant, if its true place is known for this pin."""
    kitchen = pool.kitchens.get(state.details.restaurant_id)
    return kitchen if kitchen and kitchen.lead and kitchen.pin == state.details.pickup else None


def learn_place(pool: PoolState, state: OrderState, place: Point) -> None:
    """A running majority vote, so that a stay for another cause moves nothing."""
    kitchen = _kitchen_of(pool, state)
    if kitchen.place is None or not placed_kitchen(pool, state):
        kitchen.pin, kitchen.place, kitchen.lead = state.details.pickup, place, 1
    elif metres(kitchen.place, place) > _SAME_PLACE_M:
        kitchen.lead -= 1
    else:
        kitchen.lead = min(kitchen.lead + 1, _LONGEST_LEAD)
        kitchen.place = between(kitchen.place, place, 1 / kitchen.lead)


def learn_pickup(pool: PoolState, driver: DriverState, state: OrderState, visit: Visit | None, at: float) -> None:
    """Only a driver who waited shows when the food was ready. Any other shows that it was ready by some time."""
    if visit is None:
        learn_ready(pool, state, at, is_exact=False)
        return
    arrived_at = visit.stay.began_at
    if visit.is_shared and arrived_at > state.assigned_at and not state.pickup_reported:
        return  # Positions cannot tell which order the driver waited for.
    served_at = max(arrived_at + pool.service_s(state.zone, "pickup") / 2, driver.last_stop_at, state.assigned_at)
    spread_s = math.sqrt(pool.header.noise.get("kitchen", _NOISE["kitchen"][0] ** 2))
    if arrived_at >= as_planned(pool, state).ready_at + 2 * spread_s:
        learn_service(pool, state, "pickup", visit, at)
    # The longer the food should have been ready, the likelier it is that a wait is only a slow counter.
    waited_at = served_at + _WAITED_S + max(0, served_at - as_planned(pool, state).ready_at) / 3
    if driver.troubled_at < arrived_at:
        learn_ready(pool, state, max(at, waited_at), is_exact=at > waited_at)


def _zone_part(pool: PoolState, zone: str | None, name: str, prior: Prior) -> list[Part]:
    """To learn it."""
    tables = pool.header.zones
    if zone is None or (zone not in tables and len(tables) >= _MOST_ZONES):
        return []
    return [Part(tables.setdefault(zone, {}), name, prior)]


def _stated_service_s(pool: PoolState, zone: str | None, kind: StopKind) -> int:
    settings = pool.settings_in(zone)
    return settings.pickup_service_s if kind == "pickup" else settings.dropoff_service_s


def _locality(pool: PoolState, zone: str | None) -> Locality:
    header = pool.header if pool.learns else PoolHeader()
    own, settings = header.zones.get(zone or "", {}), pool.settings_in(zone)

    def service_s(kind: StopKind) -> int:
        extra_s = total([Part(header.estimates, kind, _SERVICE), Part(own, kind, _ZONE_SERVICE)], pool.now)
        return max(0, _stated_service_s(pool, zone, kind) + (round(extra_s) if abs(extra_s) >= _LEAST_S else 0))

    slowness = _slowness(total([Part(own, "travel", _ZONE_TRAVEL)], pool.now))
    return Locality(service_s("pickup"), service_s("dropoff"), settings.speed_mps, settings.detour, slowness)


def localities(pool: PoolState) -> dict[str | None, Locality]:
    """Of the zones that differ, and under None of the rest."""
    usual, zones = _locality(pool, None), sorted({*pool.zone_settings, *pool.header.zones})
    return {None: usual} | {zone: own for zone in zones if (own := _locality(pool, zone)) != usual}


def note_localities(pool: PoolState) -> None:
    pool.localities = localities(pool)


def learn_service(pool: PoolState, state: OrderState, kind: StopKind, visit: Visit, at: float) -> None:
    """From a stay that has ended, or from its first half, up to a reported hand-over."""
    # Where travel is counted in steps, the rounding would pass for time at the stop.
    if visit.is_shared or pool.settings.travel_step_s > 1:
        return
    seconds = 2 * (at - visit.stay.began_at) if state.pickup_reported else visit.stay.ended_at - visit.stay.began_at
    parts = [Part(pool.header.estimates, kind, _SERVICE), *_zone_part(pool, state.zone, kind, _ZONE_SERVICE)]
    _observe(pool, kind, parts, seconds - _stated_service_s(pool, state.zone, kind) - total(parts, pool.now))


def _travel_parts(pool: PoolState, driver: DriverState) -> list[Part]:
    header = pool.header
    parts = [
        Part(header.estimates, "travel", _POOL_TRAVEL),
        Part(header.estimates, "weather", _WEATHER),
        Part(header.estimates, f"hour {pool.now % _DAY_S // _HOUR_S}", _HOUR_OF_DAY),
        Part(driver.estimates, "travel", _DRIVER),
    ]
    if driver.vehicle and (driver.vehicle in header.vehicles or len(header.vehicles) < _MOST_VEHICLES):
        parts.append(Part(header.vehicles, driver.vehicle, _VEHICLE))
    return parts


def with_slowness(pool: PoolState, drivers: list[DriverState]) -> list[DriverState]:
    """The same drivers, as they are to be planned."""
    if not pool.learns or "travel" not in pool.header.estimates:
        return drivers
    shared: dict[str | None, float] = {}
    for driver in drivers:
        if driver.vehicle not in shared:
            parts = _travel_parts(pool, driver)
            shared[driver.vehicle] = total([part for part in parts if part.table is not driver.estimates], pool.now)
        own = driver.estimates.get("travel")
        driver.slowness = _slowness(shared[driver.vehicle] + own.mean if own else shared[driver.vehicle])
    return drivers


def _slowness(log: float) -> float:
    if -_LEAST_LOG < log < _LEAST_LOG:
        return 1.0
    return int(100 * math.exp(log if -2 < log < 2 else math.copysign(2, log)) + 0.5) / 100


def leg_overhead_s(pool: PoolState) -> int:
    extra_s = total([Part(pool.header.estimates, "overhead", _OVERHEAD)], pool.now) if pool.learns else 0
    return max(0, pool.settings.leg_overhead_s + (round(extra_s) if abs(extra_s) >= _LEAST_S else 0))


def learn_leg(pool: PoolState, driver: DriverState, zone: str | None, usual_s: float, true_s: float) -> None:
    """From one hand-over to the next, less the time at both stops. `usual_s` is the formula's or the road's."""
    if usual_s < _SHORTEST_LEG_S:
        return
    overhead = Part(pool.header.estimates, "overhead", _OVERHEAD)
    overhead_s = max(-usual_s / 2, pool.settings.leg_overhead_s + total([overhead], pool.now))
    planned_s = usual_s + min(overhead_s, 2 * usual_s)
    parts = _travel_parts(pool, driver) + _zone_part(pool, zone, "travel", _ZONE_TRAVEL)
    step_s = pool.settings.travel_step_s
    # Where travel is counted in steps, whatever rounds to the same step is no surprise.
    expected_s = math.ceil(planned_s * math.exp(total(parts, pool.now)) / step_s - 1e-9) * step_s
    if overhead_s < 2 * usual_s:
        parts.append(overhead._replace(weight=1 / planned_s))
    _observe(pool, "leg", parts, math.log(max(true_s, 1) / expected_s))
    pool.changed_drivers.add(driver.driver_id)


def learn_approach(pool: PoolState, driver: DriverState, approach: Approach, way_m: float, pace_mps: float) -> None:
    """For a leg that no hand-over begins. It counts once, so that a slow leg weighs no more than a quick one."""
    at, radius_m = driver.fix_at, pool.settings.stop_radius_m
    if driver.trouble or (driver.available_at or 0) > at:
        approach.stretch = None
    elif at - driver.standing_since < _MOVING_S and way_m > 2 * radius_m:
        if approach.stretch or way_m < approach.most_m - radius_m:
            approach.stretch = (*(approach.stretch or (at, way_m))[:2], at, way_m)
    elif approach.stretch and way_m <= _ARRIVING_M:
        (began_at, began_m, last_at, last_m), approach.stretch = approach.stretch, None
        if (usual_s := (began_m - last_m) / pace_mps) >= _SHORTEST_LEG_S:
            parts = _travel_parts(pool, driver) + _zone_part(pool, driver.route[0].zone, "travel", _ZONE_TRAVEL)
            _observe(pool, "stretch", parts, math.log(max(last_at - began_at, 1) / usual_s) - total(parts, pool.now))
