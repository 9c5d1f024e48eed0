"""How much is going on."""

from collections.abc import Collection
from typing import NamedTuple

from dispatcher.zone.state import NOT_YET, PoolState


class Census(NamedTuple):
    waiting_orders: int = 0
    specialized_drivers: int = 0
    common_drivers: int = 0


def take_census(pools: Collection[PoolState], now: int) -> Census:
    working = (pool for pool in pools if pool.header.failed_since == NOT_YET)
    tiers = [driver.tier for pool in working for driver in pool.drivers_on_offer(now)]
    common = tiers.count("common")
    return Census(sum(len(pool.waiting) + len(pool.paused) for pool in pools), len(tiers) - common, common)
