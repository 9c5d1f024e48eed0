"""Long jobs, spread over the cores."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from dispatcher.errors import DispatcherError
from dispatcher.progress import progress_bar

_Result = TypeVar("_Result")

# Of a worker. Being forked, it has them, the day and the loaded engine without any pickling.
_jobs: Sequence[Callable[[], Any]] = ()


def spread(jobs: Sequence[Callable[[], _Result]], label: str) -> list[_Result]:
    """The jobs' results, in their sequence. No worker outlives a failure, Ctrl-C or this process."""
    workers = min(len(jobs), _cores())
    if workers < 2 or "fork" not in multiprocessing.get_all_start_methods():
        return _in_turn(jobs, label)
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start_worker, (jobs,)) as pool:
        try:
            futures = [pool.submit(_run, index) for index in range(len(jobs))]
            # The bar has a thread, so it begins after the forks.
            with progress_bar(label, len(jobs)) as show:
                for done, future in enumerate(as_completed(futures), 1):
                    future.result()
                    show(done)
        except BrokenProcessPool:
            raise DispatcherError("a run's process was killed, perhaps for want of memory") from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise
    for message in dict.fromkeys(message for future in futures for message in future.result()[1]):
        warnings.warn(message, stacklevel=1)
    return [future.result()[0] for future in futures]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_turn(jobs: Sequence[Callable[[], _Result]], label: str) -> list[_Result]:
    results = []
    with progress_bar(label, len(jobs)) as show:
        for job in jobs:
            results.append(job())
            show(len(results))
    return results


def _start_worker(jobs: Sequence[Callable[[], Any]]) -> None:
    global _jobs
    _jobs = jobs
    # A terminal sends Ctrl-C to every process. The parent answers for all.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(index: int) -> tuple[Any, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        return _jobs[index](), [str(warning.message) for warning in caught]
