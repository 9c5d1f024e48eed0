"""What the page is shown: the store, how far it can be trusted, and each zone's overview, made once for each commit."""

import time
import uuid
from collections import defaultdict
from dataclasses import dataclass

import msgspec

from dispatcher.board.alerts import BoardAlert, alerts_of
from dispatcher.board.overview import overview
from dispatcher.board.roster import driver_statuses
from dispatcher.board.store import Store, StoryEvent, ZoneCopy
from dispatcher.board.subjects import Json
from dispatcher.geometry import Point
from dispatcher.settings import Config

STALE_AFTER_S = 10
_MISSED_WINDOWS = 2


@dataclass
class _Derived:
    revision: int
    alerts: list[BoardAlert]
    origin: Point | None
    statuses: dict[str, str] | None = None
    overview: bytes | None = None


class Board:
    def __init__(self, config: Config, caption: str = "") -> None:
        self.config = config
        self.caption = caption
        self.store = Store()
        # Why the store is not being fed, if that is known.
        self.obstacle: str | None = "The board is connecting to Kafka"
        # When the store last held all that was committed, on the monotonic clock.
        self.current_at: float | None = None
        self._derived: dict[str, _Derived] = {}
        self._run_id = uuid.uuid4().hex[:8]

    def mark_current(self, at: float) -> None:
        self.current_at, self.obstacle = at, None

    def why_stale(self, zone: ZoneCopy | None = None) -> str | None:
        if self.current_at is None:
            return f"{self.obstacle}."
        behind_s = time.monotonic() - self.current_at
        if self.obstacle or behind_s > STALE_AFTER_S:
            return f"{self.obstacle or 'Kafka is slow or does not answer'}. The data is {_span(behind_s)} old."
        commits = [self.store.commits[zone.partition]] if zone else self.store.commits
        written_at = max(commit.written_at for commit in commits)
        if not written_at:
            return "No dispatcher has written anything yet."
        quiet_s = time.time() - written_at
        if quiet_s > _MISSED_WINDOWS * self.config.dispatch.window_s + STALE_AFTER_S:
            return f"The dispatcher has saved nothing{' for this zone' if zone else ''} in {_span(quiet_s)}."
        if self.store.unreadable:
            return f"Some records could not be read ({self.store.unreadable}), and are left out. See the board's log."
        return None

    def zones(self) -> Json:
        self._refresh()
        zones = [
            {
                "name": name,
                "revision": f"{self._run_id}-{self._derived[name].revision}",
                "drivers": len(zone.drivers),
                "open_alerts": sum(alert.is_open for alert in self._derived[name].alerts),
                "stale": self.why_stale(zone),
            }
            for name, zone in sorted(self.store.zones.items())
        ]
        return {"stale": self.why_stale(), "zones": zones}

    def statuses(self, zone: ZoneCopy) -> dict[str, str]:
        """Of each of its drivers."""
        self._refresh()
        derived = self._derived[zone.name]
        if derived.statuses is None:
            derived.statuses = driver_statuses(zone, self.config.for_zone(zone.name), self.store.now(zone))
        return derived.statuses

    def overview(self, zone: ZoneCopy) -> bytes:
        self._refresh()
        derived = self._derived[zone.name]
        if derived.overview is None:
            content = overview(zone, derived.alerts, self.statuses(zone), self.store.now(zone), derived.origin)
            derived.origin = content["map"]["origin"] if content["map"] else None
            derived.overview = msgspec.json.encode(content)
        return derived.overview

    def _refresh(self) -> None:
        store, earlier, self._derived = self.store, self._derived, {}
        events: defaultdict[str, list[StoryEvent]] = defaultdict(list)
        for event in store.alerts:
            events[event.zone].append(event)
        for name, zone in store.zones.items():
            derived, revision = earlier.get(name), store.commits[zone.partition].revision
            if derived is None or derived.revision != revision:
                alerts = alerts_of(zone, events[name], store.now(zone))
                derived = _Derived(revision, alerts, derived.origin if derived else None)
            self._derived[name] = derived


def _span(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
