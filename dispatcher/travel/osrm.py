"""The adapter for OSRM's table service."""

import math
import re
from collections.abc import Sequence
from http import HTTPStatus
from typing import Annotated
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta, Struct
from yarl import URL

from dispatcher.geometry import Point
from dispatcher.settings.roads import RoadSettings
from dispatcher.travel.api import Failure, NoSegment, RoadsFailed, Times, TooBig
from dispatcher.travel.tiles import Tile

_TOO_LONG = (HTTPStatus.REQUEST_URI_TOO_LONG, HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE)


class _Waypoint(Struct):
    distance: float = 0.0


class _Answer(Struct):
    code: str
    message: str = ""
    durations: list[list[Annotated[float, Meta(le=1e9)] | None]] = []
    sources: list[_Waypoint] = []
    destinations: list[_Waypoint] = []


_DECODER = msgspec.json.Decoder(_Answer)


class Osrm:
    name = "OSRM"

    def __init__(self, url: str, settings: RoadSettings) -> None:
        parts = urlsplit(url)
        # osrm-routed ignores the profile in the path, but a gateway may need one, and then the address has it.
        service = "" if "/table/v1/" in parts.path else "/table/v1/driving"
        origin = URL(parts._replace(path="", query="", fragment="").geturl())
        self._table = f"{origin}{parts.path.rstrip('/')}{service}"
        self._options = "&generate_hints=false" + (f"&{parts.query}" if parts.query else "")
        self._snap_m = settings.osrm_snap_m

    def request_url(self, tile: Tile) -> str:
        """Longitude comes first."""
        index = {point: str(number) for number, point in enumerate(_coordinates(tile))}
        coordinates = ";".join(f"{point.lon:.6f},{point.lat:.6f}" for point in index)
        sources, destinations = (";".join(index[point] for point in side) for side in (tile.wanted, tile.destinations))
        return f"{self._table}/{coordinates}?sources={sources}&destinations={destinations}{self._options}"

    def read_answer(self, tile: Tile, status: int, body: bytes) -> Times:
        answer = _decode(tile, status, body)
        if [len(row) for row in answer.durations] != [len(tile.destinations)] * len(tile.wanted):
            raise RoadsFailed(Failure.BAD_ANSWER, "the table has the wrong shape")
        # The server moves a point to the nearest road, however far that is, and only this distance tells.
        off_map = _snapped_far(list(tile.wanted), answer.sources, self._snap_m)
        off_map |= _snapped_far(tile.destinations, answer.destinations, self._snap_m)
        column = {point: number for number, point in enumerate(tile.destinations)}
        seconds = {
            source: {point: math.inf if (cell := row[column[point]]) is None else cell for point in needs - off_map}
            for (source, needs), row in zip(tile.wanted.items(), answer.durations, strict=True)
            if source not in off_map
        }
        return Times(seconds, off_map)


def _coordinates(tile: Tile) -> list[Point]:
    return list(dict.fromkeys((*tile.wanted, *tile.destinations)))


def _decode(tile: Tile, status: int, body: bytes) -> _Answer:
    if status in _TOO_LONG:
        raise TooBig
    try:
        answer = _DECODER.decode(body)
    except (ValueError, msgspec.DecodeError, RecursionError):
        if status == HTTPStatus.OK:
            raise RoadsFailed(Failure.BAD_ANSWER, "the answer is not a table of OSRM") from None
        raise RoadsFailed(Failure.REFUSED, f"HTTP {status}") from None
    if answer.code == "Ok" and status == HTTPStatus.OK:
        return answer
    if answer.code == "TooBig":
        raise TooBig
    if answer.code == "NoSegment" and (named := re.search(r"coordinate (\d{1,6})", answer.message)):
        for point in _coordinates(tile)[int(named[1]) :][:1]:
            raise NoSegment(point)
    code = answer.code if answer.code.isalpha() else "an unknown code"
    raise RoadsFailed(Failure.REFUSED, f"HTTP {status}, {code[:40]}")


def _snapped_far(points: Sequence[Point], waypoints: Sequence[_Waypoint], snap_m: float) -> set[Point]:
    return {point for point, waypoint in zip(points, waypoints, strict=False) if waypoint.distance > snap_m}
