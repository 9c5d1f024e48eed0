"""All settings in force."""

from msgspec import Struct

from dispatcher.settings.board import BoardSettings
from dispatcher.settings.dispatch import Settings
from dispatcher.settings.roads import RoadSettings
from dispatcher.settings.service import ServiceSettings


class Config(Struct, frozen=True, kw_only=True):
    """Build one with `make_config`, which starts from the `tuned` policy. A bare `Config()` is the `paper` policy."""

    dispatch: Settings = Settings()
    zones: dict[str, Settings] = {}
    service: ServiceSettings = ServiceSettings()
    roads: RoadSettings = RoadSettings()
    board: BoardSettings = BoardSettings()

    def for_zone(self, zone: str) -> Settings:
        return self.zones.get(zone, self.dispatch)
