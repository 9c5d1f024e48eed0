"""Work that would block the event loop, run on a thread and one piece at a time."""

import asyncio
from collections.abc import Callable

_LONGEST_TURN_S = 0.1


class Turns:
    """Threads that want the GIL at once spend a fifth of their time handing it over, so short work takes turns.

    Work that outlasts its turn goes on beside the next. A slow zone thus never stops the other partitions.
    """

    def __init__(self) -> None:
        self._lock = asyncio.Lock()

    async def run(self, work: Callable[[], None]) -> None:
        async with self._lock:
            done = asyncio.get_running_loop().run_in_executor(None, work)
            try:
                await asyncio.wait([done], timeout=_LONGEST_TURN_S)
            except asyncio.CancelledError:
                done.cancel()
                raise
        await done
