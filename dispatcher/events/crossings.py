"""Noticing a driver who rides from one pool into another, where both may book them."""

import warnings
from collections.abc import Callable, Iterable

from dispatcher.events.inputs import DriverLocation, DriverOffline, InputEvent
from dispatcher.geometry import metres

_NEAR_M, _LIVE_S = 3000, 180
# A sample of the drivers is enough, and so are a few warnings.
_MOST_DRIVERS, _SAMPLE_S, _MOST_WARNINGS = 10_000, 3600, 5


class Crossings:
    def __init__(self, pool_of: Callable[[str], str], warn: Callable[[str], object] = warnings.warn) -> None:
        self._pool_of, self._warn = pool_of, warn
        self._last: dict[str, DriverLocation] = {}
        self._sampled_at = 0.0
        self._warned_of: set[frozenset[str]] = set()

    def note(self, events: Iterable[InputEvent]) -> None:
        latest = self._last
        for event in events if len(self._warned_of) < _MOST_WARNINGS else ():
            if type(event) is DriverLocation:
                if (last := latest.get(event.driver_id)) is None:
                    self._admit(event)
                elif not event.outside_zones:
                    latest[event.driver_id] = event
                    if last.zone != event.zone:
                        self._check(last, event)
            elif type(event) is DriverOffline:
                latest.pop(event.driver_id, None)

    def _admit(self, event: DriverLocation) -> None:
        if len(self._last) >= _MOST_DRIVERS and abs(event.ts - self._sampled_at) > _SAMPLE_S:
            self._last.clear()
        if len(self._last) < _MOST_DRIVERS and not event.outside_zones:
            self._last[event.driver_id], self._sampled_at = event, event.ts

    def _check(self, last: DriverLocation, event: DriverLocation) -> None:
        pools = frozenset(map(self._pool_of, (last.zone, event.zone)))
        if len(pools) == 1 or pools in self._warned_of or len(self._warned_of) >= _MOST_WARNINGS:
            return
        here, there = event.position, last.position
        is_near = here.is_geographic == there.is_geographic and metres(here, there) <= _NEAR_M
        if is_near and abs(event.ts - last.ts) <= _LIVE_S:
            self._warned_of.add(pools)
            self._warn(
                f"the driver {event.driver_id!r} is live in the zones {last.zone!r} and {event.zone!r} at nearby"
                " places, and may get a route from each; if that is one driver, give the zones the same `pool`"
            )
