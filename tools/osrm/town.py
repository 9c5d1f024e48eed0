"""A street grid as an OpenStreetMap file. Places are given in blocks east and north of its south-west corner.

A river runs north to south between columns 19 and 20, with one bridge, on row 0. Row 40, the northern edge, runs
one way, eastwards, from column 0 to 10, with no side streets in between. An island east of the town has no way to it.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import count

from dispatcher.geometry import EARTH_RADIUS_M, Point

BLOCK_M = 200
LAST = 40
WEST_BANK, EAST_BANK, BRIDGE_ROW = 19, 20, 0
ONE_WAY_END = 10
ISLAND = range(50, 53)

# Far from the diagonal, so that swapping latitude and longitude cannot go unnoticed.
_CORNER_LAT, _CORNER_LON = 48.0, 11.0
_BLOCK_DEGREES = math.degrees(BLOCK_M / EARTH_RADIUS_M)

Corner = tuple[int, int]


def place(east: float, north: float) -> Point:
    lon = _CORNER_LON + east * _BLOCK_DEGREES / math.cos(math.radians(_CORNER_LAT))
    return Point(lat=round(_CORNER_LAT + north * _BLOCK_DEGREES, 6), lon=round(lon, 6))


def _streets() -> Iterator[tuple[Sequence[Corner], bool]]:
    """Each street's corners, and whether it is one-way."""
    for north in range(LAST + 1):
        start = ONE_WAY_END if north == LAST else 0
        yield [(east, north) for east in range(start, WEST_BANK + 1)], False
        yield [(east, north) for east in range(EAST_BANK, LAST + 1)], False
    for east in range(LAST + 1):
        end = LAST - 1 if 0 < east < ONE_WAY_END else LAST
        yield [(east, north) for north in range(end + 1)], False
    yield [(WEST_BANK, BRIDGE_ROW), (EAST_BANK, BRIDGE_ROW)], False
    yield [(east, LAST) for east in range(ONE_WAY_END + 1)], True
    for line in ISLAND:
        yield [(east, line) for east in ISLAND], False
        yield [(line, north) for north in ISLAND], False


def town_xml() -> str:
    streets = list(_streets())
    ids = dict(zip(sorted({corner for corners, _ in streets for corner in corners}), count(1)))
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">']
    for corner, number in ids.items():
        point = place(*corner)
        lines.append(f'<node id="{number}" version="1" lat="{point.lat}" lon="{point.lon}"/>')
    for number, (corners, one_way) in enumerate(streets, 1):
        nodes = "".join(f'<nd ref="{ids[corner]}"/>' for corner in corners)
        tags = f'<tag k="highway" v="residential"/><tag k="oneway" v="{"yes" if one_way else "no"}"/>'
        lines.append(f'<way id="{number}" version="1">{nodes}{tags}</way>')
    return "\n".join([*lines, "</osm>"])
