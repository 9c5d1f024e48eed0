"""Running coroutines side by side, and blocking work beside the event loop."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any

_TIME_SLICE_S = 0.1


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
    """Runs blocking work on a thread, one piece at a time.

    Threads that want the GIL at once would spend a fifth of their time handing it over.
    Work that outlasts its time slice goes on beside the next. A slow zone thus never stops the other partitions.
    """

    def __init__(self) -> None:
        self._lock = asyncio.Lock()

    async def run(self, work: Callable[[], None]) -> None:
        async with self._lock:
            done = asyncio.get_running_loop().run_in_executor(None, work)
            try:
                await asyncio.wait([done], timeout=_TIME_SLICE_S)
            except asyncio.CancelledError:
                done.cancel()
                raise
        await done
