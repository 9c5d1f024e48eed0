"""Threads and the garbage collector, set for a process that handles events by the million."""

import gc
import os
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

# Events are freed by their reference counts. At Python's 700, every batch would set off passes over all the state.
_THRESHOLD = 500_000


@contextmanager
def solving_threads(count: int) -> Iterator[Executor | None]:
    """0 is one a core. With one, there is no executor: zones solve on the caller's thread."""
    count = count or os.cpu_count() or 1
    with ThreadPoolExecutor(count, "solve") as pool:
        yield pool if count > 1 else None


def favour_the_event_loop() -> None:
    """For the service's own process. Beside a busy thread, the loop waits this long after each of its system calls."""
    sys.setswitchinterval(0.0005)


def collect_rarely() -> None:
    """For a command's own process, once its modules are loaded. The library never calls it."""
    gc.freeze()
    gc.set_threshold(_THRESHOLD)
