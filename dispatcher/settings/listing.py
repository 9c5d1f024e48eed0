"""The settings in force, fit to be shown."""

from msgspec.structs import asdict

from dispatcher.settings.catalog import CATALOG
from dispatcher.settings.config import Config
from dispatcher.settings.dispatch import Settings
from dispatcher.settings.loading import Sources
from dispatcher.settings.policies import POLICIES
from dispatcher.settings.pools import PoolSettings
from dispatcher.settings.roads import public_url


def shown_values(config: Config, zone: str | None = None) -> dict[str, object]:
    """Every setting by name, with secrets masked."""
    dispatch = config.dispatch if zone is None else config.for_pool(config.pool_of(zone))
    if zone and isinstance(dispatch, PoolSettings):
        dispatch = dispatch.zones.get(zone, dispatch)
    values = (
        {name: getattr(dispatch, name) for name in Settings.__struct_fields__}
        | asdict(config.service)
        | asdict(config.roads)
        | asdict(config.board)
    )
    values |= asdict(config.registry)
    values |= {name: public_url(value) for name, value in values.items() if name.endswith("_url")}
    values["board_tiles"] = public_url(config.board.board_tiles)
    values["osrm_vehicle_urls"] = {vehicle: public_url(url) for vehicle, url in config.roads.osrm_vehicle_urls.items()}
    return {name: "(hidden)" if value and CATALOG[name].is_secret else value for name, value in values.items()}


def source_of(name: str, sources: Sources, policy: str, zone: str | None = None) -> str:
    layers = {
        "flag": sources.flags,
        "environment": sources.environment,
        "file, zone": sources.file_zones.get(zone or "", {}),
        "file": sources.file,
        "policy": POLICIES[policy],
    }
    return next((source for source, values in layers.items() if name in values), "default")
