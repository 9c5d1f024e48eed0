"""What the client needs of a routing server, and how one can fail."""

from enum import StrEnum
from typing import Protocol

from msgspec import Struct

from dispatcher.geometry import Point
from dispatcher.travel.tiles import Tile


class Failure(StrEnum):
    """A closed set, so it is safe as a metric label."""

    TIMEOUT = "timeout"
    NO_CONNECTION = "no_connection"
    REFUSED = "refused"
    BAD_ANSWER = "bad_answer"
    WRONG_MAP = "wrong_map"


class RoadsFailed(Exception):
    """`detail` goes to the log, so it never quotes an address or a server's own text."""

    def __init__(self, failure: Failure, detail: str) -> None:
        super().__init__(f"{failure}: {detail}")
        self.failure = failure
        self.detail = detail


class TooBig(Exception):
    """The server takes only smaller tables."""


class NoSegment(Exception):
    """The server limits how far it snaps, and one point is farther from a road."""

    def __init__(self, point: Point) -> None:
        self.point = point


class Times(Struct):
    """Seconds by source and destination, where infinity is unreachable. Points off the map have none."""

    seconds: dict[Point, dict[Point, float]] = {}
    off_map: set[Point] = set()


class RoutingApi(Protocol):
    """One kind of routing server, at one address. It does no I/O: the cache, tiling and retries are the client's."""

    name: str

    def request_url(self, tile: Tile) -> str:
        """What to GET for these pairs, already encoded."""
        ...

    def read_answer(self, tile: Tile, status: int, body: bytes) -> Times:
        """Raises `TooBig`, `NoSegment` or `RoadsFailed`."""
        ...
