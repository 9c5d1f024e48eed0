"""How much is going on."""

from collections.abc import Iterable
from typing import NamedTuple

from dispatcher.zone.ledger import Ledger


class Census(NamedTuple):
    waiting_orders: int = 0
    specialized_drivers: int = 0
    common_drivers: int = 0


def take_census(ledgers: Iterable[Ledger], now: int) -> Census:
    counts = [(len(ledger.waiting), *ledger.drivers.count_on_offer(now)) for ledger in ledgers]
    return Census(*map(sum, zip(*counts, strict=True)))
