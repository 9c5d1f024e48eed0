"""Scattered pairs, packed into the rectangles that the table service answers."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import NamedTuple

from dispatcher.geometry import Point

# Each source with the destinations that it needs.
Wanted = dict[Point, set[Point]]

# This many coordinates keep a request line under the 8 KiB that proxies allow by default.
_MAX_COORDINATES = 250
# A table may hold this many cells for each wanted one. The server's effort goes mostly by the coordinates.
_MAX_WASTE = 40
_BAND_DEGREES = 0.02


class Tile(NamedTuple):
    wanted: Wanted
    destinations: list[Point]

    @property
    def cells(self) -> int:
        return len(self.wanted) * len(self.destinations)

    def halves(self) -> list["Tile"]:
        if len(self.wanted) >= len(self.destinations):
            rows = list(self.wanted.items())
            return [_tile(dict(part)) for part in (rows[: len(rows) // 2], rows[len(rows) // 2 :])]
        middle = len(self.destinations) // 2
        return [self.within(self.destinations[:middle]), self.within(self.destinations[middle:])]

    def within(self, points: Iterable[Point]) -> "Tile":
        kept = set(points)
        return _tile({source: own for source, needs in self.wanted.items() if (own := needs & kept)})

    def without(self, point: Point) -> "Tile":
        others = Tile({source: needs for source, needs in self.wanted.items() if source != point}, [])
        return others.within(other for other in self.destinations if other != point)


def _tile(wanted: Wanted) -> Tile:
    return Tile(wanted, list(set().union(*wanted.values())))


def pack(wanted: Mapping[Point, set[Point]], max_cells: int) -> Iterator[Tile]:
    """Tiles that cover each wanted pair once. Neighbours want much the same, so they share a tile."""
    width = min(int(max_cells**0.5), _MAX_COORDINATES // 2)
    destinations = sorted(set(chain.from_iterable(wanted.values())), key=_along_bands)
    strip_of = {point: index // width for index, point in enumerate(destinations)}
    strips: dict[int, Wanted] = defaultdict(lambda: defaultdict(set))
    for source in sorted(wanted, key=_along_bands):
        for point in wanted[source]:
            strips[strip_of[point]][source].add(point)
    for strip in strips.values():
        yield from _cut(strip, max_cells)


def _cut(strip: Wanted, max_cells: int) -> Iterator[Tile]:
    rows: Wanted = {}
    columns: set[Point] = set()
    useful = 0
    for source, needs in strip.items():
        height, width = len(rows) + 1, len(columns) + len(needs - columns)
        limit = min(max_cells, _MAX_WASTE * (useful + len(needs)))
        if rows and (height * width > limit or height + width > _MAX_COORDINATES):
            yield Tile(rows, list(columns))
            rows, columns, useful = {}, set(), 0
        rows[source] = needs
        columns |= needs
        useful += len(needs)
    yield Tile(rows, list(columns))


def _along_bands(point: Point) -> tuple[int, float, float]:
    """A path that snakes through the map in bands, so that points close in the sequence are close on the ground."""
    east, north = point.east_north
    band = int(north // _BAND_DEGREES)
    return band, -east if band % 2 else east, north
