"""What the feeds' polygons mean for pools."""

import warnings
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from dispatcher.settings import Config
from dispatcher.settings.feeds import FeedSettings

if TYPE_CHECKING:
    from dispatcher.feeds.polygons import ZonePolygons


def polygons_of(feed: FeedSettings) -> "ZonePolygons | None":
    if not feed.zones_file:
        return None
    path = Path(feed.zones_file)
    version = (path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else None
    return _read(feed.zones_file, feed.zone_property, version)


@lru_cache(8)
def _read(path: str, name_property: str, version: object) -> "ZonePolygons":
    from dispatcher.feeds.polygons import ZonePolygons

    return ZonePolygons(path, name_property)


def maps_of(config: Config) -> list["ZonePolygons"]:
    return list(dict.fromkeys(filter(None, map(polygons_of, config.feeds))))


def drawn_zones(config: Config) -> list[str]:
    return list(dict.fromkeys(name for polygons in maps_of(config) for name in polygons.names))


def with_district_pools(config: Config) -> Config:
    """Polygons that touch and have no `pool` become one, under the first of their names in the alphabet."""
    groups = {name: {name} for name in drawn_zones(config)}
    for first, second in sorted({pair for polygons in maps_of(config) for pair in polygons.neighbours()}):
        stated = [name for name in (first, second) if config.for_zone(name).pool]
        if not stated and groups[first] is not groups[second]:
            joined = groups[first] | groups[second]
            groups |= dict.fromkeys(joined, joined)
        elif len(stated) == 1 and config.pool_of(first) != config.pool_of(second):
            problem = (
                f"the zones {first!r} and {second!r} touch, and share no drivers, as only {stated[0]!r} has a pool"
            )
            warnings.warn(f"{problem}: give both a `pool`, or neither", stacklevel=2)
    return config.with_pools({name: min(group) for name, group in groups.items() if len(group) > 1})
