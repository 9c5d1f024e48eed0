"""What the page is shown: the store, how far it can be trusted, and each pool's overviews, made once a commit."""

import time
import uuid
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import msgspec

from dispatcher.board.alerts import BoardAlert, alerts_of
from dispatcher.board.lateness import late_orders
from dispatcher.board.ledger import Ledger
from dispatcher.board.overview import overview
from dispatcher.board.roster import driver_statuses
from dispatcher.board.store import PoolCopy, Store, StoryEvent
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
    # By zone, and under None of the whole pool.
    overviews: dict[str | None, bytes] = field(default_factory=dict)


class Board:
    def __init__(self, config: Config, caption: str = "") -> None:
        self.config = config
        self.caption = caption
        self.store = Store()
        self.ledger = Ledger(config.dispatch.window_s)
        # With `board_actions`, why commands cannot be written just now.
        self.commands_obstacle: str | None = None
        # Why the store is not being fed, if that is known.
        self.obstacle: str | None = "The board is connecting to Kafka"
        # When the store last held all that was committed, on the monotonic clock.
        self.current_at: float | None = None
        self._derived: dict[str, _Derived] = {}
        self._run_id = uuid.uuid4().hex[:8]

    def mark_current(self, at: float) -> None:
        self.current_at, self.obstacle = at, None

    def _why_behind(self) -> str | None:
        is_behind = self.current_at is None or time.monotonic() - self.current_at > STALE_AFTER_S
        return self.obstacle or ("Kafka is slow or does not answer" if is_behind else None)

    def why_no_actions(self) -> str | None:
        """A stopped dispatcher is no cause: nothing changes meanwhile, and it obeys when it is back."""
        return self._why_behind() or self.commands_obstacle

    def why_stale(self, pool: PoolCopy | None = None) -> str | None:
        if self.current_at is None:
            return f"{self.obstacle}."
        if cause := self._why_behind():
            return f"{cause}. The data is {_span(time.monotonic() - self.current_at)} old."
        commits = [self.store.commits[pool.partition]] if pool else self.store.commits
        written_at = max(commit.written_at for commit in commits)
        if not written_at:
            return "No dispatcher has written anything yet."
        quiet_s = time.time() - written_at
        if quiet_s > _MISSED_WINDOWS * self.config.dispatch.window_s + STALE_AFTER_S:
            return f"The dispatcher has saved nothing{f' for {pool.name!r}' if pool else ''} in {_span(quiet_s)}."
        if self.store.unreadable:
            return f"Some records could not be read ({self.store.unreadable}), and are left out. See the board's log."
        return None

    def zones(self) -> Json:
        self._refresh()
        pools, zones = [], {}
        for name, pool in sorted(self.store.pools.items()):
            derived, members = self._derived[name], self.store.zones_of(pool)
            open_alerts = [alert for alert in derived.alerts if alert.is_open]
            by_zone = Counter(zone for alert in open_alerts for zone in alert.zones or members)
            shared = {"revision": f"{self._run_id}-{derived.revision}", **self.condition(pool)}
            counts = {"drivers": len(pool.drivers), "open_alerts": len(open_alerts)}
            pools.append({"name": name, "zones": members, **counts, **shared})
            for zone in members:
                if zone not in zones or next(self.store.pools_with(zone), None) is pool:
                    counts = {"drivers": pool.driver_counts[zone], "open_alerts": by_zone[zone]}
                    zones[zone] = {"name": zone, "pool": name, **counts, **shared}
        condition = {"stale": self.why_stale(), "has_read": self.current_at is not None}
        return {**condition, "zones": [zones[name] for name in sorted(zones)], "pools": pools}

    def alerts(self, pool: PoolCopy) -> list[BoardAlert]:
        if not self._is_current(pool):
            self._refresh()
        return self._derived[pool.name].alerts

    def condition(self, pool: PoolCopy) -> Json:
        """How far what is said of it can be trusted."""
        failure = next((alert for alert in self.alerts(pool) if alert.is_failure), None)
        return {
            "stale": self.why_stale(pool),
            "is_set_aside": failure is not None,
            "failed_since": failure.at if failure else None,
        }

    def statuses(self, pool: PoolCopy) -> dict[str, str]:
        """Of each of its drivers."""
        self._refresh()
        derived = self._derived[pool.name]
        if derived.statuses is None:
            # The pools in force may come from polygons or a stored layout, which our settings know nothing of.
            settings = self.config.with_pools(dict.fromkeys(self.store.zones_of(pool), pool.name)).for_pool(pool.name)
            derived.statuses = driver_statuses(pool, settings, self.store.now(pool))
        return derived.statuses

    def overview(self, pool: PoolCopy, zone: str | None) -> bytes:
        self._refresh()
        derived = self._derived[pool.name]
        if known := derived.overviews.get(zone):
            return known
        now = self.store.now(pool)
        late = late_orders(pool, now, self.config.for_zone)
        content = overview(pool, zone, derived.alerts, late, self.statuses(pool), now, derived.origin)
        if content["map"]:
            derived.origin = content["map"]["origin"]
        encoded = msgspec.json.encode(content)
        if zone is None or zone in pool.members:
            derived.overviews[zone] = encoded
        return encoded

    def _is_current(self, pool: PoolCopy) -> bool:
        derived = self._derived.get(pool.name)
        return derived is not None and derived.revision == self.store.commits[pool.partition].revision

    def _refresh(self) -> None:
        store = self.store
        self._derived = {name: derived for name, derived in self._derived.items() if name in store.pools}
        outdated = [pool for pool in store.pools.values() if not self._is_current(pool)]
        events: defaultdict[PoolCopy | None, list[StoryEvent]] = defaultdict(list)
        for event in store.alerts if outdated else ():
            events[store.pool_for(event)].append(event)
        for pool in outdated:
            alerts, earlier = alerts_of(pool, events[pool], store.now(pool)), self._derived.get(pool.name)
            revision = store.commits[pool.partition].revision
            self._derived[pool.name] = _Derived(revision, alerts, earlier.origin if earlier else None)


def _span(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
