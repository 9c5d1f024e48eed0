"""The settings of a pool, from those of its zones."""

from collections.abc import Mapping

from msgspec import Struct
from msgspec.structs import asdict, replace

from dispatcher.settings.dispatch import LOCAL_SETTINGS, Settings


class Locality(Struct, frozen=True, gc=False):
    """How long the stops of one zone's orders take, and the legs that lead to them."""

    pickup_service_s: int
    dropoff_service_s: int
    speed_mps: float
    detour: float
    # On top of the driver's own, and also by road.
    slowness: float = 1.0

    @classmethod
    def of(cls, settings: Settings) -> "Locality":
        return cls(settings.pickup_service_s, settings.dropoff_service_s, settings.speed_mps, settings.detour)


class PoolSettings(Settings, frozen=True, kw_only=True):
    """Of zones that share their drivers. Both mappings hold only the zones that differ from the rest."""

    zones: Mapping[str, Settings] = {}
    localities: Mapping[str, Locality] = {}


def pool_settings(name: str, members: Mapping[str, Settings], top_level: Settings) -> PoolSettings:
    """Where the members disagree, the top level's value is in force."""
    differing = disagreements(members)
    shared = replace(next(iter(members.values())), pool=name, **{key: getattr(top_level, key) for key in differing})
    local = LOCAL_SETTINGS.intersection(differing)
    own = {zone: replace(shared, **{key: getattr(each, key) for key in local}) for zone, each in members.items()}
    zones = {zone: each for zone, each in own.items() if each != shared}
    localities = {zone: Locality.of(each) for zone, each in zones.items() if Locality.of(each) != Locality.of(shared)}
    return PoolSettings(**asdict(shared), zones=zones, localities=localities)


def disagreements(members: Mapping[str, Settings]) -> list[str]:
    distinct = set(members.values())
    return [
        key for key in Settings.__struct_fields__ if key != "pool" and len({getattr(one, key) for one in distinct}) > 1
    ]
