"""The zone of a point, from a GeoJSON file of polygons."""

import hashlib
import math
from collections.abc import Collection
from functools import lru_cache
from typing import Any

import shapely

from dispatcher.errors import UsageError
from dispatcher.events.parsing import parse_json
from dispatcher.events.spellings import read_id
from dispatcher.textfiles import read_text
from dispatcher.values import MAX_ID_LENGTH

_MAX_FILE_MIB = 128
# A cell is about 400 m high. Most lie inside one zone, so their points need no test.
_CELLS_A_DEGREE = 256
# About 100 m. Borders that were drawn by hand, or along both sides of a street, leave gaps.
_TOUCHING_DEG = 0.001
_M_A_DEGREE, _COARSE_CELLS_A_DEGREE = 111_000, 8
_WORLD = shapely.box(-180, -90, 180, 90)


class ZonePolygons:
    """Where polygons overlap, the first in the file counts. A border belongs to its polygon."""

    def __init__(self, path: str, name_property: str) -> None:
        text = read_text(path, _MAX_FILE_MIB)
        try:
            document = parse_json(text.encode())
            features = document["features"] if document["type"] == "FeatureCollection" else [document]
            zones = [_read_zone(feature, name_property) for feature in features]
            self._names, self._shapes = zip(*zones, strict=True)
        except (ValueError, LookupError, TypeError, AttributeError, shapely.errors.ShapelyError) as error:
            raise UsageError(f"{path} is no GeoJSON file of zones: {error}") from None
        shapely.prepare(self._shapes)
        self.digest = hashlib.sha256(f"{name_property}:{text}".encode()).hexdigest()[:16]
        self.names: tuple[str, ...] = tuple(dict.fromkeys(self._names))
        self._tree = shapely.STRtree(self._shapes)
        self._candidates = lru_cache(1 << 16)(self._find_candidates)
        self._near = lru_cache(1 << 10)(self._find_near)

    def zone_at(self, lon: float, lat: float) -> str | None:
        cell = math.floor(lon * _CELLS_A_DEGREE), math.floor(lat * _CELLS_A_DEGREE)
        for name, shape in self._candidates(*cell):
            if shape is None or shapely.intersects_xy(shape, lon, lat):
                return name
        return None

    def zones_near(self, lon: float, lat: float, reach_m: float) -> tuple[str, ...]:
        """Those within reach, and some that are a little further."""
        return self._near(round(lon * _COARSE_CELLS_A_DEGREE), round(lat * _COARSE_CELLS_A_DEGREE), reach_m)

    def neighbours(self) -> set[tuple[str, str]]:
        pairs = self._tree.query(self._shapes, "dwithin", _TOUCHING_DEG).T.tolist()
        return {(self._names[a], self._names[b]) for a, b in pairs if self._names[a] < self._names[b]}

    def footprint(self, zones: Collection[str], *, with_outside: bool = False) -> tuple[float, ...]:
        """The bounds and the area of all the points of these zones, whatever the borders between them."""
        parts = [shapely.difference(_WORLD, shapely.union_all(self._shapes))] if with_outside else []
        for index in (index for index, name in enumerate(self._names) if name in zones):
            earlier = (each for each in self._tree.query(self._shapes[index]) if each < index)
            hiding = [self._shapes[each] for each in earlier if self._names[each] not in zones]
            parts.append(shapely.difference(self._shapes[index], shapely.union_all(hiding)))
        whole = shapely.union_all(parts)
        return () if whole.is_empty else (*(round(edge, 5) for edge in whole.bounds), round(whole.area, 8))

    def _find_near(self, column: int, row: int, reach_m: float) -> tuple[str, ...]:
        lon, lat = column / _COARSE_CELLS_A_DEGREE, row / _COARSE_CELLS_A_DEGREE
        north = reach_m / _M_A_DEGREE + 1 / _COARSE_CELLS_A_DEGREE
        east = north / max(0.01, math.cos(math.radians(lat)))
        found = self._tree.query(shapely.box(lon - east, lat - north, lon + east, lat + north))
        return tuple(dict.fromkeys(self._names[index] for index in sorted(found)))

    def _find_candidates(self, column: int, row: int) -> list[tuple[str, Any]]:
        """The zones that touch a cell, each with its shape unless that covers the cell."""
        cell = shapely.box(*(edge / _CELLS_A_DEGREE for edge in (column, row, column + 1, row + 1)))
        touching = [(self._names[index], self._shapes[index]) for index in sorted(self._tree.query(cell, "intersects"))]
        return [(name, None if shape.covers(cell) else shape) for name, shape in touching]


def _read_zone(feature: Any, name_property: str) -> tuple[str, Any]:
    name = (feature.get("properties") or {}).get(name_property)
    if name is None or not 0 < len(name := read_id(name)) <= MAX_ID_LENGTH:
        raise ValueError(f"a feature has no usable property {name_property!r}; zone_property says which names the zone")
    shape = shapely.geometry.shape(feature["geometry"])
    if shape.geom_type not in ("Polygon", "MultiPolygon") or shape.is_empty:
        raise ValueError(f"{name!r} is no polygon")
    if not _WORLD.covers(shape.envelope):
        raise ValueError(f"{name!r} is not in degrees of longitude and latitude")
    # Repaired as a whole, the overlap of two parts would become a hole.
    return name, shapely.union_all(shapely.make_valid(shapely.get_parts(shape)))
