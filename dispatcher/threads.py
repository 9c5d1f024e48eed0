"""The threads that solve zones."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager


@contextmanager
def solving_threads(count: int) -> Iterator[Executor | None]:
    """0 is one a core. With one, there is no executor: zones solve on the caller's thread."""
    count = count or os.cpu_count() or 1
    with ThreadPoolExecutor(count, "solve") as pool:
        yield pool if count > 1 else None
