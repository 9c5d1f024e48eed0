"""What the feeds' polygons mean for pools."""

import warnings
from collections.abc import Collection
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from dispatcher.geometry import Point
from dispatcher.settings import Config
from dispatcher.settings.feeds import FeedKind, FeedSettings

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


def mapped_zones(config: Config) -> list[str]:
    """The drawn zones, and the constant ones that lie around them."""
    around = (feed.constants.get("zone") for feed in config.feeds if feed.zones_file)
    return list(dict.fromkeys([*drawn_zones(config), *filter(None, around)]))


def named_zones(config: Config) -> set[str]:
    """Those with settings of their own, and the mapped ones."""
    return {*config.zones, *mapped_zones(config)}


class Zoning:
    """Where the feeds of one kind put a point. A zone that a record states does not depend on the map."""

    def __init__(self, config: Config, kind: FeedKind) -> None:
        feeds = [feed for feed in config.feeds if feed.kind == kind]
        by_map = [feed for feed in feeds if "zone" not in feed.fields and feed.zones_file]
        self._maps = [(polygons, feed.constants.get("zone")) for feed in by_map if (polygons := polygons_of(feed))]
        self.is_by_map_alone = bool(by_map) and by_map == feeds
        self.has_rows = any(feed.snapshot for feed in by_map)
        self.zones = {zone for polygons, around in self._maps for zone in (*polygons.names, around) if zone}
        self.digest = " ".join(f"{polygons.digest}:{around or ''}" for polygons, around in self._maps)

    def zone_at(self, point: Point, former: str) -> str:
        """`former` tells whose map it is, as those of two feeds may overlap. It stands where no map has the point."""
        if point.lon is None or point.lat is None:
            return former
        maps = [each for each in self._maps if former in (*each[0].names, each[1])] or self._maps
        inside = [polygons.zone_at(point.lon, point.lat) for polygons, _ in maps]
        found = [zone for zone in inside if zone] or [around for _, around in maps if around]
        return found[0] if found and former not in found else former

    def footprint(self, zones: Collection[str]) -> tuple[float, ...]:
        return sum((polygons.footprint(zones, with_outside=around in zones) for polygons, around in self._maps), ())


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
