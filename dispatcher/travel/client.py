"""The `RoadSource` that asks routing servers, within a deadline. A close may fetch several times."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Mapping

from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Window
from dispatcher.settings.dispatch import Settings
from dispatcher.settings.roads import RoadSettings
from dispatcher.travel.api import Failure, RoadsFailed, RoutingApi, Times
from dispatcher.travel.server import Server
from dispatcher.travel.survey import Profile, Survey
from dispatcher.travel.tiles import Wanted

_log = logging.getLogger(__name__)
# While a fault lasts, its warning is repeated this often.
_REMINDER_S = 60

Adapter = Callable[[str, RoadSettings], RoutingApi]
Failures = dict[Server, RoadsFailed]


class RoadClient:
    """Any number of threads may fetch. The requests run on a loop of its own, where a deadline can cancel them."""

    def __init__(self, settings: RoadSettings, adapter: Adapter, on_fallback: Callable[[str], None] | None) -> None:
        self._settings = settings
        self._on_fallback = on_fallback
        urls = {settings.osrm_url, *settings.osrm_vehicle_urls.values()} - {""}
        self._servers = {url: Server(url, adapter(url, settings), settings) for url in urls}
        self._by_vehicle = {name.casefold(): self._servers[url] for name, url in settings.osrm_vehicle_urls.items()}
        self._warned_at: dict[tuple[Server, Failure], float] = {}
        self._fell_back_in: int | None = None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="roads", daemon=True)
        self._thread.start()

    def close(self) -> None:
        asyncio.run_coroutine_threadsafe(self._shut_down(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _shut_down(self) -> None:
        fetches = asyncio.all_tasks() - {asyncio.current_task()}
        for task in fetches:
            task.cancel()
        await asyncio.gather(*fetches, return_exceptions=True)
        for server in self._servers.values():
            await server.close()

    def fetch(self, windows: Mapping[str, tuple[Window, Settings]]) -> Mapping[str, RoadTimes]:
        started_at = time.monotonic()
        surveys = {
            zone: Survey(window, settings, self._settings.osrm_nearest_drivers, self._by_vehicle)
            for zone, (window, settings) in windows.items()
            if window.drivers and window.drivers[0].position.is_geographic
        }
        if not surveys:
            return {}
        failures = asyncio.run_coroutine_threadsafe(self._survey_all(surveys, started_at), self._loop).result()
        window_end = max(survey.window_end for survey in surveys.values())
        if failures and self._on_fallback and window_end != self._fell_back_in:
            self._fell_back_in = window_end
            self._on_fallback(next(iter(failures.values())).failure)
        return {zone: survey.road_times() for zone, survey in surveys.items() if survey.times}

    async def _survey_all(self, surveys: Mapping[str, Survey], started_at: float) -> Failures:
        failures: Failures = {}
        await asyncio.gather(*(self._survey(survey, started_at, failures) for survey in surveys.values()))
        for server, problem in failures.items():
            self._warn(server, problem)
        return failures

    async def _survey(self, survey: Survey, started_at: float, failures: Failures) -> None:
        given_up: set[Profile] = set()

        async def look_up(profile: Profile, server: Server, wanted: list[Wanted]) -> None:
            times = survey.times.pop(profile, None) or Times()
            try:
                await self._look_up_in_time(server, wanted, times, started_at, survey.window_end)
                survey.times[profile] = times
            except RoadsFailed as problem:
                given_up.add(profile)
                failures.setdefault(server, problem)

        while True:
            asks = ((profile, self._server(profile), wanted) for profile, wanted in survey.wanted().items())
            await asyncio.gather(*(look_up(f, server, w) for f, server, w in asks if server and f not in given_up))
            if not survey.times or not survey.widen():
                return

    async def _look_up_in_time(
        self, server: Server, wanted: list[Wanted], times: Times, started_at: float, window_end: int
    ) -> None:
        try:
            async with asyncio.timeout(started_at + self._settings.osrm_timeout_s - time.monotonic()):
                await server.look_up(wanted, times, window_end)
        except TimeoutError:
            server.note_timeout(window_end)
            raise RoadsFailed(
                Failure.TIMEOUT, f"not done in osrm_timeout_s, {self._settings.osrm_timeout_s:g} s"
            ) from None
        destinations = (points for group in wanted for points in group.values())
        if times.off_map.issuperset(times.seconds) and all(map(times.off_map.issuperset, destinations)):
            raise RoadsFailed(Failure.WRONG_MAP, "every point of a zone is off its map")

    def _server(self, profile: Profile) -> Server | None:
        return self._by_vehicle[profile.casefold()] if profile else self._servers.get(self._settings.osrm_url)

    def _warn(self, server: Server, problem: RoadsFailed) -> None:
        now, key = time.monotonic(), (server, problem.failure)
        if key not in self._warned_at or now - self._warned_at[key] >= _REMINDER_S:
            self._warned_at[key] = now
            _log.warning("no road times from %s (%s); using straight-line times", server.name, problem)
