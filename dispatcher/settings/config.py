"""All settings in force."""

from msgspec import Struct

from dispatcher.settings.board import BoardSettings
from dispatcher.settings.dispatch import Settings
from dispatcher.settings.feeds import FeedKind, FeedSettings, RegistrySettings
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

    def input_topics(self) -> dict[str, FeedKind]:
        """By full name, orders first. The feeds of a kind replace its default topic."""
        defaults: dict[FeedKind, str] = {"orders": self.service.orders_topic, "drivers": self.service.locations_topic}
        return {
            self.service.topic_prefix + topic: kind
            for kind, default in defaults.items()
            for topic in [topic for feed in self.feeds if feed.kind == kind for topic in feed.topics] or [default]
        }
