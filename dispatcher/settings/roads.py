"""The settings of road travel times."""

from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta, Struct


def _count(description: str, least: int, most: int) -> Meta:
    return Meta(ge=least, le=most, description=description)


def _seconds(description: str, least: float = 0) -> Meta:
    return Meta(ge=least, le=30 * 86_400, description=description)


class RoadSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    osrm_url: Annotated[str, Meta(description="The OSRM server; empty means straight-line times")] = ""
    osrm_vehicle_urls: Annotated[dict[str, str], Meta(description="A server for a vehicle: VEHICLE=URL,...")] = {}
    osrm_timeout_s: Annotated[float, _seconds("The longest that one fetch waits for road times", 0.01)] = 3.0
    osrm_retry_s: Annotated[float, _seconds("A server that stayed silent is left alone for this long")] = 30.0
    osrm_connections: Annotated[int, _count("The most requests at once to one server", 1, 256)] = 4
    osrm_table_size: Annotated[int, _count("The server's --max-table-size", 1, 10_000)] = 100
    osrm_nearest_drivers: Annotated[int, _count("Drivers of each tier to ask about first; 0 for all", 0, 10**6)] = 24
    osrm_snap_m: Annotated[float, Meta(gt=0, description="A point farther from any road is off the map")] = 500.0
    osrm_cache_pairs: Annotated[int, _count("The most road times kept for each server", 0, 10**9)] = 500_000
    osrm_cache_s: Annotated[float, _seconds("A road time is kept for at most this long")] = 3600.0

    def __post_init__(self) -> None:
        if self.osrm_url:
            check_url("osrm_url", self.osrm_url)
        for url in self.osrm_vehicle_urls.values():
            check_url("each VEHICLE=URL of osrm_vehicle_urls", url)


def check_url(name: str, url: str) -> None:
    """The message leaves the address out, since it may hold a password."""
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and len(url.split()) == 1:
            return
    except ValueError:
        pass
    raise ValueError(f"{name} needs an address such as http://127.0.0.1:5000")


def public_url(url: str) -> str:
    """The address without what may be secret in it: a user, a password or a query."""
    parts = urlsplit(url)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2], query="", fragment="").geturl()
