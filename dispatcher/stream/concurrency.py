"""Running coroutines side by side, and blocking work beside the event loop."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from typing import Any, TypeVar

_LIGHT_S, _TIME_SLICE_S, _LONGEST_SLICE_S = 0.02, 0.1, 2.0
# An answer from a broker takes aiokafka about this many passes of the event loop to act on.
_PASSES_BETWEEN_TURNS = 24

_Result = TypeVar("_Result")


async def run_until_first_ends(*coroutines: Coroutine[Any, Any, object]) -> None:
    """Then cancels the others and waits for them. Unlike a TaskGroup, it raises the first one's error unwrapped."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


class TimeSlicer:
    """Lets the partitions take turns at work that needs the GIL. Light work does not queue.

    With all at it at once, each step of a commit or a heartbeat would wait for every one of them.
    """

    def __init__(self) -> None:
        self._lock = asyncio.Lock()

    @asynccontextmanager
    async def turn(self, *, is_light: bool) -> AsyncIterator[None]:
        """For a short piece of work on the event loop itself."""
        if is_light:
            yield
            return
        async with self._lock:
            yield
            for _ in range(_PASSES_BETWEEN_TURNS):
                await asyncio.sleep(0)

    async def run(self, work: Callable[[], _Result], expected_s: float = _TIME_SLICE_S) -> _Result:
        """On a thread. Work that outlasts its slice goes on beside the next, so a slow zone stops no other."""
        async with self.turn(is_light=expected_s < _LIGHT_S):
            done = asyncio.get_running_loop().run_in_executor(None, work)
            try:
                await asyncio.wait([done], timeout=min(max(_TIME_SLICE_S, 2 * expected_s), _LONGEST_SLICE_S))
            except asyncio.CancelledError:
                done.cancel()
                raise
        return await done
