"""How much is going on."""

from collections.abc import Iterable
from typing import NamedTuple

from dispatcher.zone.ledger import Ledger


class Census(NamedTuple):
    waiting_orders: int = 0
    specialized_drivers: int = 0
    common_drivers: int = 0


def take_census(ledgers: Iterable[Ledger], now: int) -> Census:
    waiting = drivers = common = 0
    for ledger in ledgers:
        on_offer = ledger.drivers.on_offer(now)
        waiting += len(ledger.waiting)
        drivers += len(on_offer)
        common += on_offer.common_drivers
    return Census(waiting, drivers - common, common)
