"""The settings that a pool's estimates replace for one close, with a price on drivers' time when they will be short."""

import math
from typing import Any

from dispatcher.planning.model import Order
from dispatcher.planning.straight_line import straight_s
from dispatcher.settings import Settings
from dispatcher.zone import learning
from dispatcher.zone.state import Demand, PoolState

_HORIZON_S = 1800
# Demand is averaged over both of these spans, and this share of the difference is the trend that goes on.
_QUICK_S, _SLOW_S, _TREND = 900, 2700, 0.5
# A driver spends this much on an order, for each second of its own trip and stops.
_WORK_FOR_TRIP = 1.5
# Drivers begin to be short at this load, and the shortage is full one unit above it.
_FIRST_LOAD = 1.0
# In a full shortage: the customers' seconds that a second of a shift costs, the further search, and how much sooner
# an order goes out, so that no driver waits for a close.
_PRICE, _MORE_EFFORT, _SOONER_S = 0.6, 1, 60


def learned_times(pool: PoolState) -> dict[str, Any]:
    localities = learning.localities(pool)
    usual = localities[None]
    times: dict[str, Any] = {
        "leg_overhead_s": learning.leg_overhead_s(pool),
        "pickup_service_s": usual.pickup_service_s,
        "dropoff_service_s": usual.dropoff_service_s,
    }
    if pool.has_zones:
        times["localities"] = {zone: each for zone, each in localities.items() if zone}
    return times


def shortage(pool: PoolState) -> float:
    """From 0 to 1, in tenths. Call it once a close, with the new orders waiting."""
    return round(min(1, max(0, _load(pool) - _FIRST_LOAD)), 1)


def prices(settings: Settings, short: float) -> dict[str, float]:
    return {
        "busy_weight": settings.busy_weight + short * _PRICE * settings.customer_weight,
        "improve_effort": settings.improve_effort * (1 + short * _MORE_EFFORT),
        "hold_margin_s": settings.hold_margin_s + round(short * _SOONER_S),
    }


def _load(pool: PoolState) -> float:
    """The work of the next half hour, over the drivers' time that is free for it. Exact only in a shortage.

    There is none while more common drivers are idle than orders wait.
    """
    now, waiting = pool.now, [pool.orders[order_id] for order_id in sorted(pool.waiting)]
    new = [state for state in waiting if state.reason in (None, "scheduled", "paused") and not state.attempt]
    inflow = _inflow(pool, sum(_work_s(pool, state.details) for state in new))
    if not waiting:
        return 0
    drivers_needed = max(0, inflow.quick + (inflow.quick - inflow.slow) * _TREND)
    work_s = sum(_work_s(pool, state.details) for state in waiting) + drivers_needed * _HORIZON_S / 2
    free_s = idle = 0
    for driver in pool.drivers_on_offer(now):
        free_from = max(now, driver.available_at or 0, driver.route[-1].at if driver.route else 0)
        own_s = max(0, min(now + _HORIZON_S, driver.shift_ends_at or now + _HORIZON_S) - free_from)
        free_s += own_s
        idle += own_s > 0 and free_from == now and not driver.restaurants
        # In a small pool, one long order would pass for a trend.
        if idle > len(waiting):
            return 0
        if work_s <= _FIRST_LOAD * free_s:
            break
    return work_s / max(free_s, 1)


def _work_s(pool: PoolState, order: Order) -> float:
    settings = pool.settings_in(order.zone)
    trip_s = straight_s(order.pickup, order.dropoff, settings)
    return _WORK_FOR_TRIP * (trip_s + settings.pickup_service_s + settings.dropoff_service_s)


def _inflow(pool: PoolState, new_work_s: float) -> Demand:
    before = pool.header.inflow or Demand(pool.now, 0, 0)
    quick, slow = (
        round(average * math.exp((before.at - pool.now) / memory_s) + new_work_s / memory_s, 4)
        for average, memory_s in ((before.quick, _QUICK_S), (before.slow, _SLOW_S))
    )
    if new_work_s:
        pool.header.inflow, pool.header_changed = Demand(pool.now, quick, slow), True
    return Demand(pool.now, quick, slow)
