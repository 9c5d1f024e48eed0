"""Quotes and suggestions from the committed state, on a thread: they may load the engine or wait for road times."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from msgspec.structs import replace

from dispatcher.board.board import Board
from dispatcher.board.store import PoolCopy
from dispatcher.events.inputs import OrderCreated
from dispatcher.geometry import Point
from dispatcher.planning.matrix import RoadSource
from dispatcher.travel.roads import open_roads
from dispatcher.zone.quotes import Quote, no_quote, quote
from dispatcher.zone.state import OrderState, PoolState
from dispatcher.zone.suggestions import Suggestion, suggest

_MOST_PENDING = 256

_Answer = TypeVar("_Answer")


class Quoting:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._thread = ThreadPoolExecutor(1, "quotes")
        self._roads: RoadSource | None = None
        self._pending = 0
        # By pool, with the revision that each was made from.
        self._states: dict[str, tuple[int, PoolState]] = {}

    async def running(self, _: object) -> AsyncIterator[None]:
        with open_roads(self._board.config.roads) as self._roads:
            yield
            await asyncio.to_thread(self._thread.shutdown, cancel_futures=True)

    @property
    def is_full(self) -> bool:
        return self._pending >= _MOST_PENDING

    async def quote(self, pool: PoolCopy, order: OrderCreated) -> Quote:
        if pool.stored_input:
            return no_quote("zone_failed")
        return await self._in_turn(partial(quote, self._state_of(pool), order), pool)

    async def suggest(self, pool: PoolCopy, state: OrderState, handover_at: Point | None) -> list[Suggestion]:
        return await self._in_turn(partial(suggest, self._state_of(pool), state, handover_at), pool)

    async def _in_turn(self, question: Callable[[RoadSource | None, int], _Answer], pool: PoolCopy) -> _Answer:
        closed_at = max(self._board.store.now(pool), pool.header.closed_at)
        self._pending += 1
        try:
            return await asyncio.wrap_future(self._thread.submit(question, self._roads, closed_at))
        finally:
            self._pending -= 1

    def _state_of(self, pool: PoolCopy) -> PoolState:
        store = self._board.store
        revision, known = store.commits[pool.partition].revision, self._states.get(pool.name)
        if known is None or known[0] != revision:
            self._states = {name: each for name, each in self._states.items() if name in store.pools}
            known = self._states[pool.name] = revision, self._copied(pool)
        return known[1]

    def _copied(self, pool: PoolCopy) -> PoolState:
        """Later commits replace the store's records and never edit one, so the thread can share them."""
        config, zones = self._board.config, self._board.store.zones_of(pool)
        # As for the roster, the records say whether it is a pool, and whether it is tracked.
        is_pool = zones != [pool.name] or any(driver.zone for driver in pool.drivers.values())
        settings = config.with_pools(dict.fromkeys(zones, pool.name if is_pool else "")).for_pool(pool.name)
        unread = pool.all_unread()
        state = PoolState(pool.name, replace(settings, progress="observed" if pool.phones or unread else "planned"))
        state.header, state.kitchens, state.pauses = pool.header, dict(pool.kitchens), dict(pool.pauses)
        state.fleet.unread = unread
        for order in pool.orders.values():
            state.add_order(order)
        for driver in pool.drivers.values():
            state.add_driver(driver)
        for driver_id, phone in pool.phones.items():
            state.fleet.enrol(driver_id, phone)
        return state
