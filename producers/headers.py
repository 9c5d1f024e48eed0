"""What a log's header must say so that its events are dispatched as they were."""

from msgspec.structs import replace

from dispatcher.events.control import LogHeader
from dispatcher.settings import Config


def with_pools_stated(header: LogHeader, config: Config) -> LogHeader:
    """The pools in force, wherever they came from. Without them, the zones would share no drivers."""
    common = config.dispatch.pool
    settings = header.settings | ({"pool": common} if common or "pool" in header.settings else {})
    zones = {
        zone: header.zones.get(zone, {}) | {"pool": own.pool}
        for zone, own in config.zones.items()
        if own.pool != common or "pool" in header.zones.get(zone, {})
    }
    return replace(header, settings=settings, zones=header.zones | zones)
