"""Real streets for simulated drivers, from the route service of OSRM."""

import warnings
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import msgspec
import urllib3
from msgspec import Struct

from dispatcher.geometry import Point
from dispatcher.settings.roads import RoadSettings, public_url


class StreetRoute(NamedTuple):
    points: list[Point]
    seconds: float


class _Geometry(Struct):
    coordinates: list[tuple[float, float]]


class _Route(Struct):
    duration: float
    geometry: _Geometry


class _Waypoint(Struct):
    distance: float = 0.0


class _Answer(Struct):
    code: str
    routes: list[_Route] = []
    waypoints: list[_Waypoint] = []


class Streets:
    def __init__(self, settings: RoadSettings) -> None:
        self._settings = settings
        # One retry, since the server closes a connection that has been idle.
        self._http = urllib3.PoolManager(timeout=settings.osrm_timeout_s, retries=1)
        self._failed: set[str] = set()

    def close(self) -> None:
        self._http.clear()

    def route(self, origin: Point, destination: Point, vehicle: str | None) -> StreetRoute | None:
        """None where the map has no way, or the server has failed."""
        url = self._settings.osrm_vehicle_urls.get(vehicle or "", self._settings.osrm_url)
        if not url or not origin.is_geographic or url in self._failed:
            return None
        try:
            answer = self._ask(url, origin, destination)
        except (urllib3.exceptions.HTTPError, ValueError, msgspec.DecodeError) as error:
            # The error's own text quotes the address.
            self._failed.add(url)
            problem = f"the route service of {public_url(url)} failed ({type(error).__name__})"
            warnings.warn(f"{problem}; simulated drivers go in straight lines from here on", stacklevel=1)
            return None
        if not answer.routes or any(point.distance > self._settings.osrm_snap_m for point in answer.waypoints):
            return None
        route = answer.routes[0]
        corners = (Point(lat=lat, lon=lon) for lon, lat in route.geometry.coordinates)
        return StreetRoute([origin, *corners, destination], route.duration)

    def _ask(self, url: str, origin: Point, destination: Point) -> _Answer:
        parts = urlsplit(url)
        base, _, profile = parts.path.rstrip("/").partition("/table/v1/")
        ends = ";".join(f"{point.lon:.6f},{point.lat:.6f}" for point in (origin, destination))
        target = parts._replace(
            netloc=parts.netloc.rpartition("@")[2],
            path=f"{base}/route/v1/{profile or 'driving'}/{ends}",
            query="&".join(filter(None, ("overview=full&geometries=geojson&generate_hints=false", parts.query))),
        )
        login = unquote(f"{parts.username}:{parts.password or ''}") if parts.username else None
        headers = urllib3.make_headers(basic_auth=login)
        response = self._http.request("GET", target.geturl(), headers=headers, redirect=False)
        answer = msgspec.json.decode(response.data, type=_Answer)
        if answer.code not in ("Ok", "NoRoute", "NoSegment"):
            raise ValueError(answer.code)
        return answer
