"""Road travel times that are known ahead of a decision, so that the decision itself does no I/O.

The table is sparse, and the engine reads it like this:

- A known pair takes its seconds as they are, rounded up. Neither `detour` nor the driver's speed applies,
  but `leg_overhead_s` and the driver's `slowness` do.
- A missing pair takes the straight-line time.
- A driver is *surveyed* for an order when the way from their position to its pickup is known. An order goes to the
  others only when no surveyed driver can take it, so an optimistic straight line never beats a road time. When no
  surveyed driver on the map can even reach it, the others are not tried.
- No new leg is unreachable: such an order or driver is passed over, with the reason `unreachable`. An unreachable leg
  that a route has already takes the straight-line time.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dispatcher.engine.problem import KEY_BITS
from dispatcher.geometry import Point
from dispatcher.planning.model import Driver, Window
from dispatcher.settings.dispatch import Settings

# The place of every point that the table has never seen.
UNKNOWN_PLACE = 0

Pairs = tuple[NDArray[np.int64], NDArray[np.float64]]


class RoadTimes:
    """Seconds by (vehicle, from, to). The vehicle None stands for every vehicle that has no times of its own."""

    def __init__(self) -> None:
        self._places: dict[Point, int] = {}
        self._profiles: dict[str | None, int] = {None: 0}
        self._blocks: list[Pairs] = []
        self._off_map: list[Pairs] = []
        self._pairs: Pairs | None = None
        self._by_key: dict[int, float] | None = None

    def __len__(self) -> int:
        return sum(len(keys) for keys, _ in self._blocks + self._off_map)

    def add(
        self, sources: Sequence[Point], destinations: Sequence[Point], seconds: ArrayLike, vehicle: str | None = None
    ) -> None:
        """Add a block with a row a source. NaN, None or infinity means unreachable. A later block wins."""
        block = np.asarray(seconds, np.float64).reshape(len(sources), len(destinations))
        keys = self._keys(vehicle, self._register(sources)[:, None], self._register(destinations))
        self._store(self._blocks, keys, block)

    def add_pairs(self, pairs: Sequence[tuple[Point, Point]], seconds: ArrayLike, vehicle: str | None = None) -> None:
        """Add scattered (from, to) pairs, such as each order's own trip."""
        keys = self._keys(vehicle, self._register(a for a, _ in pairs), self._register(b for _, b in pairs))
        self._store(self._blocks, keys, np.asarray(seconds, np.float64).reshape(len(pairs)))

    def mark_off_map(self, points: Sequence[Point], vehicle: str | None = None) -> None:
        """Make every missing pair to or from these points unreachable."""
        places = self._register(points)
        # Stored as the way from a point to itself, which no route needs.
        self._store(self._off_map, self._keys(vehicle, places, places), np.full(len(places), math.inf))

    def seconds(self, source: Point, destination: Point, vehicle: str | None = None) -> float | None:
        """One pair's time: infinity when it is unreachable, None when it is missing."""
        if source == destination:
            return 0.0
        if self._by_key is None:
            keys, seconds = self.pairs()
            self._by_key = dict(zip(keys.tolist(), seconds.tolist(), strict=True))
        a, b = self.places((source, destination))
        profile = self.profile(vehicle) << 2 * KEY_BITS
        known, *own = (self._by_key.get(profile | i << KEY_BITS | j) for i, j in ((a, b), (a, a), (b, b)))
        return math.inf if known is None and math.inf in own else known

    def covers(self, driver: Driver) -> bool:
        """Whether every leg of the driver's route is known."""
        points = (driver.position, *(stop.location for stop in driver.route))
        return all(self.seconds(a, b, driver.vehicle) is not None for a, b in pairwise(points))

    def places(self, points: Iterable[Point]) -> list[int]:
        """The numbers that stand for these points in keys."""
        find = self._places.get
        return [find(point, UNKNOWN_PLACE) for point in points]

    def profile(self, vehicle: str | None) -> int:
        """The number that stands for this vehicle in keys."""
        return self._profiles.get(vehicle, 0)

    def pairs(self) -> Pairs:
        """All keys and their seconds, where the last of equal keys counts. The same object until the table changes."""
        if self._pairs is None:
            blocks = [(np.empty(0, np.int64), np.empty(0)), *self._blocks, *self._off_map]
            self._pairs = np.concatenate([keys for keys, _ in blocks]), np.concatenate([times for _, times in blocks])
        return self._pairs

    def _register(self, points: Iterable[Point]) -> NDArray[np.int64]:
        places = self._places
        return np.array([places.setdefault(point, len(places) + 1) for point in points], np.int64)

    def _keys(self, vehicle: str | None, sources: NDArray[np.int64], targets: NDArray[np.int64]) -> NDArray[np.int64]:
        profile = self._profiles.setdefault(vehicle, len(self._profiles))
        return profile << 2 * KEY_BITS | sources << KEY_BITS | targets

    def _store(self, blocks: list[Pairs], keys: NDArray[np.int64], seconds: NDArray[np.float64]) -> None:
        blocks.append((keys.ravel(), np.where(np.isnan(seconds), math.inf, np.maximum(seconds, 0)).ravel()))
        self._pairs = self._by_key = None


class RoadSource(Protocol):
    def fetch(self, windows: Mapping[str, tuple[Window, Settings]]) -> Mapping[str, RoadTimes]:
        """The road times for each zone's window. A zone that is left out uses straight lines.

        A close may fetch several times. A window with no orders asks for the legs of its drivers' routes.
        """
        ...
