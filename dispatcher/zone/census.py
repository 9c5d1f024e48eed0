"""How much is going on."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from dispatcher.zone.state import NOT_YET, PoolState


class Census(NamedTuple):
    waiting_orders: int = 0
    specialized_drivers: int = 0
    common_drivers: int = 0


@dataclass
class ZoneCensus:
    """An order counts in its own zone, and a driver who is on offer where they last were."""

    waiting_orders: int = 0
    # Those that are not paused, while their whole pool has no driver on offer.
    driverless_orders: int = 0
    specialized_drivers: int = 0
    common_drivers: int = 0
    # Those with no stop to make.
    free_drivers: int = 0


def take_census(pools: Iterable[PoolState], now: int) -> dict[str, ZoneCensus]:
    """For each zone that has an open order or a known driver, also if all its counts are zero."""
    zones = defaultdict[str, ZoneCensus](ZoneCensus)
    for pool in pools:
        for zone in sorted(_zones_in_use(pool)):
            zones.setdefault(zone, ZoneCensus())
        is_working = pool.header.failed_since == NOT_YET
        on_offer = list(pool.drivers_on_offer(now)) if is_working else []
        for driver in on_offer:
            census = zones[driver.zone or pool.name]
            if driver.tier == "common":
                census.common_drivers += 1
            else:
                census.specialized_drivers += 1
            census.free_drivers += driver.driver_id not in pool.busy
        for order_id in (*pool.waiting, *pool.paused):
            census = zones[pool.orders[order_id].zone or pool.name]
            census.waiting_orders += 1
            census.driverless_orders += is_working and not on_offer and order_id in pool.waiting
    return dict(zones)


def total_of(zones: Collection[ZoneCensus]) -> Census:
    return Census(*(sum(getattr(zone, name) for zone in zones) for name in Census._fields))


def _zones_in_use(pool: PoolState) -> set[str]:
    """It goes by the indexes, since most of the orders that a pool remembers have ended."""
    indexes = (pool.waiting, pool.paused, pool.scheduled, pool.stranded)
    if not pool.has_zones:
        return {pool.name} if any(indexes) or pool.drivers else set()
    open_ids = [order_id for index in indexes for order_id in index]
    open_ids += (stop.order_id for driver in pool.drivers.values() for stop in driver.stops)
    # A failed pool's routes may name an order that it lacks, and an exception here would stop the other pools too.
    of_orders = {state.zone or pool.name for order_id in open_ids if (state := pool.orders.get(order_id))}
    return of_orders | {driver.zone for driver in pool.drivers.values() if driver.zone}
