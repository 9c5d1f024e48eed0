"""Customers who are not at home, accidents and closed restaurants. Each hangs on the seed and on ids alone."""

from typing import NamedTuple

from producers.days.noise import among
from producers.days.troubles import Rough
from producers.simulation.rough.ways import Way

_HOUR_S = 3600


class Accident(NamedTuple):
    at: float
    ends_at: float
    spoils_food: bool


class Closure(NamedTuple):
    restaurant_id: str
    # A note on the door says so.
    reopens_at: int


class Call(NamedTuple):
    """A driver wants a word with the operator."""

    at: float
    zone: str
    driver_id: str
    order_ids: list[str]


def knock_s(rough: Rough, zone: str, order_id: str) -> int:
    """How long a driver tries at the order's door in vain, or 0 if the customer is at home."""
    dice = among(rough.troubles.absent_share, rough.seed, "not at home", zone, order_id)
    return dice.randint(*rough.troubles.knock_s) if dice else 0


def accident_on(rough: Rough, zone: str, driver_id: str, order_id: str, ride: Way) -> Accident | None:
    """On this driver's ride to the order's door."""
    troubles = rough.troubles
    dice = among(troubles.accident_share, rough.seed, "accident", zone, order_id, driver_id)
    if dice is None or ride.arrives_at <= ride.times[0]:
        return None
    at = ride.times[0] + dice.uniform(0.05, 0.95) * (ride.arrives_at - ride.times[0])
    return Accident(at, at + dice.randint(*troubles.accident_s), dice.random() < troubles.spoiled_share)


def closure_at(rough: Rough, zone: str, restaurant_id: str, ts: float) -> Closure | None:
    """Each hour of the clock has its own draw, so that a day needs no known end."""
    troubles = rough.troubles
    for hour in range(int(ts - troubles.closure_s[1]) // _HOUR_S, int(ts) // _HOUR_S + 1):
        if dice := among(troubles.closure_share, rough.seed, "closure", zone, restaurant_id, str(hour)):
            closes_at = hour * _HOUR_S + dice.randrange(_HOUR_S)
            if closes_at <= ts < (reopens_at := closes_at + dice.randint(*troubles.closure_s)):
                return Closure(restaurant_id, reopens_at)
    return None
