"""Noticing a broker that is frozen, or cut off with its sockets open, and dropping it.

aiokafka would wait out the request timeout on each connection, and then connect to the same broker again. A short
timeout is no cure: a healthy broker holds a join or a replicated write for many seconds. So a broker that owes an
answer is asked for a sign of life on a new connection. If it gives none, its connections are closed and new ones
fail at once, until it answers again. To aiokafka it is then a broker that is down, and the clients turn to the others.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Protocol
from weakref import WeakSet

import structlog
from aiokafka.errors import KafkaError

# Silence is counted in ticks, so that a pause of this process is not blamed on the broker.
_TICK_S = 0.25
_SHARE_BEFORE_PROBE = 0.25
_FORGET_AFTER_S = 300.0

log = structlog.get_logger()


class Connection(Protocol):
    @property
    def is_waiting(self) -> bool: ...
    def drop(self) -> None: ...


class BrokerWatch:
    """One address, with every connection to it."""

    def __init__(self, address: str, silence_s: float, probe: Callable[[], Awaitable[None]]) -> None:
        self.address = address
        self.is_silent = False
        self.connections: WeakSet[Connection] = WeakSet()
        self._silence_s, self._probe = silence_s, probe
        self._quiet_s = self._wanted_at = 0.0
        self._watching: asyncio.Task[None] | None = None
        self._probing: asyncio.Task[None] | None = None

    def expect_answer(self) -> None:
        self._wanted_at = time.monotonic()
        if self._watching is None or self._watching.done():
            self._watching = asyncio.create_task(self._watch())

    def note_answer(self) -> None:
        self._quiet_s = 0.0
        if self.is_silent:
            self.is_silent = False
            log.info("broker_silence_ended", broker=self.address)

    async def _watch(self) -> None:
        try:
            while self._is_needed():
                if self._quiet_s >= self._silence_s and not self.is_silent:
                    self._drop()
                if self._quiet_s >= _SHARE_BEFORE_PROBE * self._silence_s and (
                    self._probing is None or self._probing.done()
                ):
                    self._probing = asyncio.create_task(self._ask_for_sign_of_life())
                await asyncio.sleep(_TICK_S)
                self._quiet_s += _TICK_S
        finally:
            self._quiet_s, self.is_silent = 0.0, False
            if self._probing:
                self._probing.cancel()

    def _is_needed(self) -> bool:
        if self.is_silent:
            return time.monotonic() - self._wanted_at < _FORGET_AFTER_S
        return any(connection.is_waiting for connection in self.connections)

    def _drop(self) -> None:
        self.is_silent = True
        log.warning("broker_silent", broker=self.address, seconds=self._silence_s)
        for connection in list(self.connections):
            connection.drop()

    async def _ask_for_sign_of_life(self) -> None:
        # A new try for each span of silence: TCP alone would retry ever more rarely while the network is cut.
        with suppress(KafkaError, OSError):
            async with asyncio.timeout(2 * self._silence_s):
                await self._probe()
            self.note_answer()
