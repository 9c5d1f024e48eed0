"""One routing server, with what has been learnt about it: its cached times, its limits and whether it answers."""

import asyncio
import math
import time
from collections.abc import Iterable

import aiohttp
from yarl import URL

from dispatcher.settings.roads import RoadSettings, public_url
from dispatcher.travel.api import Failure, NoSegment, RoadsFailed, RoutingApi, Times, TooBig
from dispatcher.travel.cache import PairCache
from dispatcher.travel.tiles import Tile, Wanted, pack

_MAX_ANSWER_BYTES = 4 << 20


class Server:
    """Its methods all run on one event loop."""

    def __init__(self, url: str, api: RoutingApi, settings: RoadSettings) -> None:
        self.name = f"{api.name} at {public_url(url)}"
        self._settings = settings
        self._api = api
        self._cache = PairCache(settings.osrm_cache_pairs, settings.osrm_cache_s)
        self._max_cells = settings.osrm_table_size**2
        self._slots = asyncio.Semaphore(settings.osrm_connections)
        self._session: aiohttp.ClientSession | None = None
        self._silent_since = math.inf
        self._resting_until = -math.inf
        self._timed_out_in: int | None = None

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    async def look_up(self, groups: Iterable[Wanted], times: Times, window_end: int) -> None:
        """Adds the wanted pairs to `times`. Each group is packed on its own, since its pairs are alike in shape."""
        tiles = [tile for wanted in groups for tile in pack(self._take_cached(wanted, times), self._max_cells)]
        if tiles and time.monotonic() < self._resting_until:
            raise RoadsFailed(Failure.TIMEOUT, "it gave no answer lately, and is left alone for osrm_retry_s")
        if tiles and window_end == self._timed_out_in:
            raise RoadsFailed(Failure.TIMEOUT, "it has used up osrm_timeout_s in this window")
        await self._fill_all(tiles, times)

    def note_timeout(self, window_end: int) -> None:
        """A silent server would make every close wait in full. One that is merely slow goes on filling the cache."""
        self._timed_out_in = window_end
        if time.monotonic() - self._silent_since >= self._settings.osrm_timeout_s / 2:
            self._resting_until = time.monotonic() + self._settings.osrm_retry_s

    def _take_cached(self, wanted: Wanted, times: Times) -> Wanted:
        missing = {}
        for source, destinations in wanted.items():
            known = times.seconds.setdefault(source, {})
            if source in destinations:
                known[source] = 0.0
            known.update(self._cache.get(source, destinations.difference(known)))
            if source not in times.off_map and (rest := destinations.difference(known, times.off_map)):
                missing[source] = rest
        return missing

    async def _fill_all(self, tiles: Iterable[Tile], times: Times) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                for tile in tiles:
                    group.create_task(self._fill(tile, times))
        except* RoadsFailed as failures:
            raise failures.exceptions[0] from None

    async def _fill(self, tile: Tile, times: Times) -> None:
        while tile.cells:
            try:
                answer = await self._ask(tile)
            except NoSegment as problem:
                times.off_map.add(problem.point)
                tile = tile.without(problem.point)
            except TooBig:
                if tile.cells == 1:
                    raise RoadsFailed(Failure.REFUSED, "even one pair is too big for it") from None
                self._max_cells = min(self._max_cells, tile.cells * 3 // 4)
                await self._fill_all(tile.halves(), times)
                return
            else:
                self._keep(answer, times)
                return

    def _keep(self, answer: Times, times: Times) -> None:
        times.off_map |= answer.off_map
        for source, seconds in answer.seconds.items():
            times.seconds[source].update(seconds)
            self._cache.put(source, seconds)

    async def _ask(self, tile: Tile) -> Times:
        async with self._slots:
            if tile.cells > self._max_cells:
                raise TooBig
            self._silent_since = min(self._silent_since, time.monotonic())
            try:
                status, body = await self._get(self._api.request_url(tile))
            except (aiohttp.ClientError, OSError, ValueError) as error:
                # The error's own text quotes the address.
                raise RoadsFailed(Failure.NO_CONNECTION, type(error).__name__) from None
        self._silent_since = math.inf
        return self._api.read_answer(tile, status, body)

    async def _get(self, url: str) -> tuple[int, bytes]:
        # No proxy from the environment and no redirect: only the address that the user set is ever contacted.
        self._session = self._session or aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0), timeout=aiohttp.ClientTimeout(), trust_env=False
        )
        async with self._session.get(URL(url, encoded=True), allow_redirects=False) as response:
            body = bytearray()
            async for chunk in response.content.iter_any():
                body += chunk
                if len(body) > _MAX_ANSWER_BYTES:
                    raise RoadsFailed(Failure.BAD_ANSWER, "the answer is far too long")
            return response.status, bytes(body)
