"""What is left of pools with no order and no driver: enough that a route version never falls."""

from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from dispatcher.zone import changelog
from dispatcher.zone.changelog import Change
from dispatcher.zone.state import PoolHeader

# No pool has this name. Its header has the highest version of all the pools that are forgotten.
FORGOTTEN = ""
_KEPT_S = 7 * 86_400


class Emptied:
    def __init__(self, most: int) -> None:
        self._most = most
        # The oldest first.
        self._headers: dict[str, PoolHeader] = {}
        self._floor = 0

    @property
    def names(self) -> Iterable[str]:
        return [*self._headers, FORGOTTEN] if self._floor else self._headers

    def header_for(self, name: str) -> PoolHeader:
        """For a pool that opens."""
        return replace(self._headers[name]) if name in self._headers else PoolHeader(version_floor=self._floor)

    def record(self, name: str) -> tuple[bytes, bytes]:
        return changelog.header_record(name, self.header_for(name))

    def add(self, name: str, header: PoolHeader) -> Change:
        if not header.version_floor:
            return changelog.pool_tombstone(name)
        self._headers[name] = PoolHeader(closed_at=header.closed_at, version_floor=header.version_floor)
        return self.record(name)

    def discard(self, name: str) -> None:
        self._headers.pop(name, None)

    def restore(self, headers: Mapping[str, PoolHeader]) -> None:
        for name in sorted(headers, key=lambda name: (headers[name].closed_at, name)):
            if name == FORGOTTEN:
                self._floor = headers[name].version_floor
            else:
                self._headers[name] = headers[name]

    def fold(self, now: int) -> list[Change]:
        """Forgets the pools that have been empty for long, and the oldest of too many."""
        changes: list[Change] = []
        while self._headers:
            name, header = next(iter(self._headers.items()))
            if len(self._headers) <= self._most and header.closed_at > now - _KEPT_S:
                break
            self._floor = max(self._floor, self._headers.pop(name).version_floor)
            changes.append(changelog.pool_tombstone(name))
        return [*changes, self.record(FORGOTTEN)] if changes else []
