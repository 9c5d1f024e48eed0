"""All settings in force."""

from collections.abc import Mapping

from msgspec import Struct
from msgspec.structs import replace

from dispatcher.settings.board import BoardSettings
from dispatcher.settings.dispatch import LOCAL_SETTINGS, Settings
from dispatcher.settings.feeds import FeedKind, FeedSettings, RegistrySettings
from dispatcher.settings.pools import disagreements, pool_settings
from dispatcher.settings.roads import RoadSettings
from dispatcher.settings.service import ServiceSettings


class Config(Struct, frozen=True, kw_only=True):
    """Build one with `make_config`, which starts from the `tuned` policy. A bare `Config()` is the `paper` policy."""

    dispatch: Settings = Settings()
    zones: dict[str, Settings] = {}
    service: ServiceSettings = ServiceSettings()
    roads: RoadSettings = RoadSettings()
    board: BoardSettings = BoardSettings()
    registry: RegistrySettings = RegistrySettings()
    feeds: tuple[FeedSettings, ...] = ()

    def for_zone(self, zone: str) -> Settings:
        return self.zones.get(zone, self.dispatch)

    def pool_of(self, zone: str) -> str:
        """A zone with no pool is one of its own, under its own name."""
        return self.zones.get(zone, self.dispatch).pool or zone

    def for_pool(self, pool: str) -> Settings:
        members = self._members(pool)
        return pool_settings(pool, members, self.dispatch) if members else self.for_zone(pool)

    def with_pools(self, pools: Mapping[str, str]) -> "Config":
        """Puts each of these zones in that pool."""
        return replace(
            self, zones=self.zones | {zone: replace(self.for_zone(zone), pool=pools[zone]) for zone in pools}
        )

    def pool_warnings(self) -> list[str]:
        return [
            f"the zones of the pool {pool!r} disagree on {name}, which cannot differ within a pool:"
            f" {getattr(self.dispatch, name)!r}, the top level's value, is in force"
            for pool in sorted({each.pool for each in self.zones.values()} - {""})
            for name in disagreements(self._members(pool))
            if name not in LOCAL_SETTINGS
        ]

    def _members(self, pool: str) -> dict[str, Settings]:
        """Empty unless some setting names the pool. The name "" stands for all zones with no settings of their own."""
        members = {zone: each for zone, each in (*self.zones.items(), ("", self.dispatch)) if each.pool == pool}
        return (
            members | {pool: self.zones[pool]}
            if members and pool in self.zones and self.pool_of(pool) == pool
            else members
        )

    def input_topics(self) -> dict[str, FeedKind]:
        """By full name, orders first. The feeds of a kind replace its default topic."""
        defaults: dict[FeedKind, str] = {"orders": self.service.orders_topic, "drivers": self.service.locations_topic}
        return {
            self.service.topic_prefix + topic: kind
            for kind, default in defaults.items()
            for topic in [topic for feed in self.feeds if feed.kind == kind for topic in feed.topics] or [default]
        }
