"""In which pools each zone has been seen. The board's own settings need not know, and a zone may stand empty."""

from collections import defaultdict
from collections.abc import Iterable

_MOST_ZONES = 50_000


class Sightings:
    """Past `_MOST_ZONES`, it forgets the zone that it heard of longest ago."""

    def __init__(self) -> None:
        self._last_seen: dict[str, dict[str, float]] = {}
        self._zones: defaultdict[str, set[str]] = defaultdict(set)

    def note(self, zone: str, pool: str, at: float) -> None:
        """Partitions are read in any sequence, so the time decides which pool is the latest."""
        times = self._last_seen[zone] = self._last_seen.pop(zone, {})
        if at >= times.get(pool, at):
            times.pop(pool, None)
            times[pool] = at
        self._zones[pool].add(zone)
        if len(self._last_seen) > _MOST_ZONES:
            self._forget(next(iter(self._last_seen)))

    def _forget(self, zone: str) -> None:
        for pool in self._last_seen.pop(zone):
            self._zones[pool].remove(zone)
            if not self._zones[pool]:
                del self._zones[pool]

    def last_pool(self, zone: str) -> str | None:
        times = self._last_seen.get(zone)
        # A pool that is gone was last seen no later than its heir, which was noted after it.
        return max(reversed(times), key=times.__getitem__) if times else None

    def zones_last_in(self, pool: str) -> list[str]:
        return [zone for zone in self._zones.get(pool, ()) if self.last_pool(zone) == pool]

    def pools_of(self, zones: Iterable[str]) -> dict[str, float]:
        """Every pool in which one of them has been, and until when."""
        return dict(sorted(each for zone in zones for each in self._last_seen.get(zone, {}).items()))
