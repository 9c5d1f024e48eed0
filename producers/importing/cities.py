"""Orders of far-apart cities as zones, so that no driver is sent from one to another."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import product

from msgspec.structs import replace

from dispatcher.geometry import EARTH_RADIUS_M, Point
from producers.importing.actuals import PastOrder
from producers.importing.file_report import FileReport

# Pickups in cubes of this size that touch are one city. So cities 140 km apart never are, and 40 km apart always.
_CELL_M = 40_000
_MOST_TOLD = 10

_Cell = tuple[int, ...]


def split_cities(orders: Sequence[PastOrder], report: FileReport) -> None:
    """With more than one city, each order moves to the zone `city-N`, the busiest city first."""
    cells = [_cell(order.created.pickup) for order in orders]
    city_of = _join_neighbours(set(cells))
    sizes = Counter(city_of[cell] for cell in cells)
    if len(sizes) < 2:
        return
    names = {city: f"city-{rank}" for rank, (city, _) in enumerate(sizes.most_common(), 1)}
    places = {}
    for order, cell in zip(orders, cells, strict=True):
        order.created = replace(order.created, zone=names[city_of[cell]])
        places[city_of[cell]] = ", ".join(f"{axis:.2f}" for axis in reversed(order.created.pickup.east_north))
    told = "; ".join(f"{names[city]} near {places[city]}" for city in list(names)[:_MOST_TOLD])
    report.note(f"the pickups lie in {len(names)} far-apart cities, each now a zone: {told}. See --column zone=HEADER")


def _cell(point: Point) -> _Cell:
    east, north = point.east_north
    axes = (east, north, 0.0)
    if point.is_geographic:
        lon, lat = math.radians(east), math.radians(north)
        ring_m = EARTH_RADIUS_M * math.cos(lat)
        axes = (ring_m * math.cos(lon), ring_m * math.sin(lon), EARTH_RADIUS_M * math.sin(lat))
    return tuple(math.floor(axis / _CELL_M) for axis in axes)


def _join_neighbours(cells: set[_Cell]) -> dict[_Cell, _Cell]:
    city_of: dict[_Cell, _Cell] = {}
    for first in sorted(cells):
        frontier = [first]
        while frontier:
            if (cell := frontier.pop()) in cells and cell not in city_of:
                city_of[cell] = first
                frontier += product(*((axis - 1, axis, axis + 1) for axis in cell))
    return city_of
