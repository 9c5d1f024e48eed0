"""How much is going on."""

from collections.abc import Collection
from typing import NamedTuple

from dispatcher.zone.state import NOT_YET, ZoneState


class Census(NamedTuple):
    waiting_orders: int = 0
    specialized_drivers: int = 0
    common_drivers: int = 0


def take_census(zones: Collection[ZoneState], now: int) -> Census:
    working = (zone for zone in zones if zone.header.failed_since == NOT_YET)
    tiers = [driver.tier for zone in working for driver in zone.drivers_on_offer(now)]
    common = tiers.count("common")
    return Census(sum(len(zone.waiting) for zone in zones), len(tiers) - common, common)
