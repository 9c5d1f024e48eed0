"""Road times from the servers that the settings name."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from dispatcher.planning.matrix import RoadSource, RoadTimes
from dispatcher.settings.roads import RoadSettings

__all__ = ["RoadSource", "RoadTimes", "open_roads"]


@contextmanager
def open_roads(settings: RoadSettings, on_fallback: Callable[[str], None] | None = None) -> Iterator[RoadSource | None]:
    """Yields None when no address is set.

    When straight lines stand in for road times, a warning is logged, and `on_fallback` is called once for that window,
    on the thread that fetched, with a value of `dispatcher.travel.api.Failure`.
    """
    if not settings.osrm_url and not settings.osrm_vehicle_urls:
        yield None
        return

    from dispatcher.travel.client import RoadClient
    from dispatcher.travel.osrm import Osrm

    with closing(RoadClient(settings, Osrm, on_fallback)) as source:
        yield source
