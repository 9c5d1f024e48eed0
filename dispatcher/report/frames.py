"""The frames of the map. However long the run, they stay under a fixed size and evenly spaced."""

from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

from dispatcher.report.scene import Scene, Snapshot

MAX_ZONES = 100
MAX_FRAMES = 2000
# In numbers written to the page, at about five bytes each.
MAX_SIZE = 800_000


class Frame(NamedTuple):
    at: int
    zones: dict[str, Snapshot]
    size: int


class Frames:
    """Keeps every `stride`-th close. When it grows too large, it drops every other frame and doubles the stride."""

    def __init__(self) -> None:
        self._frames: list[Frame] = []
        self._size = 0
        self._stride = 1
        self._closes = 0
        self._latest = -1

    def add(self, now: int, scenes: Mapping[str, Scene]) -> None:
        if now > self._latest:
            self._latest = now
            self._closes += 1
            if (self._closes - 1) % self._stride:
                return
        elif self._frames and self._frames[-1].at == now:
            # A recorded log closes one window several times, each time for other zones.
            self._size -= self._frames.pop().size
        else:
            return
        zones = {zone: scene.snapshot() for zone, scene in islice(scenes.items(), MAX_ZONES)}
        self._frames.append(Frame(now, zones, sum(snapshot.size for snapshot in zones.values())))
        self._size += self._frames[-1].size
        if len(self._frames) > MAX_FRAMES or (self._size > MAX_SIZE and len(self._frames) > 2):
            self._frames, self._stride = self._frames[::2], self._stride * 2
            self._size = sum(frame.size for frame in self._frames)

    def thinned(self, shared_by: int = 1) -> list[Frame]:
        """The frames, thinned further when several runs share the page."""
        step = 1
        while self._size * shared_by > 2 * MAX_SIZE * step:
            step *= 2
        return self._frames[::step]
