"""An event with no point, where polygons give the zones. Each pool gets a copy, and the one that knows its id acts."""

from collections.abc import Callable, Iterable
from typing import Any

from msgspec.structs import replace

from dispatcher.errors import BadRecord, Cause
from dispatcher.events.codec import Content
from dispatcher.events.inputs import DEFAULT_ZONE, DriverLocation, Event, OrderCreated, PauseEvent
from dispatcher.feeds.districts import mapped_zones
from dispatcher.settings import Config


def one_for_each_pool(pool_of: Callable[[str], str], zones: Iterable[str]) -> list[dict[str, Any]]:
    """The fields that say where each copy goes."""
    firsts: dict[str, str] = {}
    for zone in zones:
        firsts.setdefault(pool_of(zone), zone)
    if len(firsts) == 1:
        return [{"zone": zone} for zone in firsts.values()]
    return [{"zone": zone, "copy_number": number} for number, zone in enumerate(firsts.values(), 1)]


def is_of_whole_zone(event: Event) -> bool:
    return isinstance(event, PauseEvent) and event.whole_zone


def zone_needed(what: str) -> BadRecord:
    return BadRecord(Cause.MISSING_FIELD, f"zone is missing: {what} is never copied to every pool of the map")


class CommandCopies:
    """For `commands_topic`, whose senders cannot know in which polygon an order, a restaurant or a driver is."""

    def __init__(self, config: Config) -> None:
        zones = mapped_zones(config)
        if not all(feed.zones_file for feed in config.feeds if feed.kind == "orders"):
            zones.append(DEFAULT_ZONE)
        self._has_default = DEFAULT_ZONE in zones
        self._addresses = one_for_each_pool(config.pool_of, zones)

    def of(self, content: Content) -> list[Content]:
        if not isinstance(content, Event) or content.zone != DEFAULT_ZONE:
            return [content]
        if is_of_whole_zone(content) or isinstance(content, OrderCreated | DriverLocation):
            return [content if self._has_default else zone_needed("whole_zone, a new order or a position")]
        return [replace(content, **to) for to in self._addresses]
