"""Where idle drivers should wait: close to recent orders that few other idle drivers are close to."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from dispatcher.geometry import EARTH_RADIUS_M, Point
from dispatcher.planning.model import Driver, Order
from dispatcher.settings import Settings

MAX_RESTAURANTS = 256
# Demand fades with each further order and not with time, so a quiet night forgets nothing.
_FADE_PER_ORDER = 0.999
# A driver covers a restaurant this far away by 1/e, and a move this long is worth 1/e of what it gains.
_REACH_S = 300
# When drivers are short their next order comes soon, and so a move must be shorter to pay.
_PATIENCE_S = 900
# Keeps a restaurant that nobody covers from being infinitely attractive.
_BASE_COVER = 0.5

_Floats = NDArray[np.float64]


class Hotspot(Struct, frozen=True, array_like=True, gc=False):
    location: Point
    orders: float


def with_orders(demand: Mapping[str, Hotspot], orders: Sequence[Order]) -> dict[str, Hotspot]:
    """The busiest restaurants, after these further orders."""
    fade = _FADE_PER_ORDER ** len(orders)
    faded = {name: Hotspot(spot.location, spot.orders * fade) for name, spot in demand.items()}
    for order in orders:
        before = faded.get(order.restaurant_id)
        faded[order.restaurant_id] = Hotspot(order.pickup, 1 + (before.orders if before else 0))
    return dict(sorted(faded.items(), key=lambda item: (-item[1].orders, item[0]))[:MAX_RESTAURANTS])


def choose_restaurants(
    demand: Mapping[str, Hotspot],
    asking: Sequence[Driver],
    waiting_at: Sequence[Point],
    settings: Settings,
    shortage: float = 0,
) -> Iterator[str]:
    """A restaurant for each asking driver in turn. `waiting_at` is where the other idle drivers are or are heading."""
    names = list(demand)
    places = [spot.location for spot in demand.values()]
    orders = np.array([spot.orders for spot in demand.values()])
    covers = np.exp(-_travel_s(places, places, settings) / _REACH_S)
    moves_s = _travel_s([driver.position for driver in asking], places, settings)
    covered_now = np.exp(-moves_s / _REACH_S)
    cover = _BASE_COVER + covered_now.sum(0) + np.exp(-_travel_s(waiting_at, places, settings) / _REACH_S).sum(0)
    for own_cover, move_s in zip(covered_now, moves_s, strict=True):
        cover -= own_cover
        best = int(((covers * (orders / cover)).sum(1) * np.exp(-move_s * (1 + shortage) / _PATIENCE_S)).argmax())
        cover += covers[best]
        yield names[best]


def _travel_s(origins: Iterable[Point], places: Sequence[Point], settings: Settings) -> _Floats:
    ends = np.array([place.east_north for place in places])
    offsets = np.array([origin.east_north for origin in origins]).reshape(-1, 1, 2) - ends
    if places[0].is_geographic:
        offsets[..., 0] = ((offsets[..., 0] + 180) % 360 - 180) * math.cos(math.radians(ends[0, 1]))
        offsets *= math.radians(EARTH_RADIUS_M)
    seconds: _Floats = np.hypot(offsets[..., 0], offsets[..., 1]) * settings.detour / settings.speed_mps
    return seconds
