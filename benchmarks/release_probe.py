"""What `benchmarks.release` runs inside either version. It prints one measurement as JSON.

It may import only what both versions have.
"""

import json
import sys
from collections.abc import Callable
from statistics import median
from time import process_time
from typing import Any

from benchmarks.large_zones import solve
from benchmarks.windows import city_window, restaurant_window
from dispatcher.machine import Dispatcher
from dispatcher.planning.planner import Planner, warm_up
from dispatcher.runtime import collect_rarely
from dispatcher.settings import Settings, make_config
from producers.days.city import lunch_peak
from producers.days.rough import roughened
from producers.days.troubles import Troubles
from producers.simulation.run import figures_of

_RUNS = 50
_ROUGH_SEEDS = (1, 2, 3)


def decide(orders: int, drivers: int, radius_m: int) -> dict[str, float]:
    """Under `tuned`. Held orders would not count as on time, so none is held."""
    window, settings = city_window(orders, drivers, radius_m), make_config(policy="tuned", hold=False).dispatch
    seconds: list[float] = []
    while sum(seconds) < 0.5:
        started = process_time()
        decision = solve(window, settings)
        seconds.append(process_time() - started)
    return {"seconds": median(seconds), "on_time": sum(not each.late_s for each in decision.assignments)}


def mri() -> dict[str, float]:
    settings = Settings(detour=1, assign_late=False)

    def seconds(window: Any) -> float:
        planner, started = Planner(settings), process_time()
        planner.decide(window)
        return process_time() - started

    windows = map(restaurant_window, range(20))
    return {"seconds": median(min(seconds(window) for _ in range(_RUNS)) for window in windows)}


def rough() -> dict[str, float]:
    """The time in `apply_batch` and `close`, and so without the simulated world's. It is the mean of a few days."""
    spent_s: list[float] = []

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            started = process_time()
            result = method(*arguments, **options)
            spent_s.append(process_time() - started)
            return result

        return call

    collect_rarely()
    # A first day loads whatever compiled code the warm-up has left out.
    figures_of(roughened(lunch_peak(1, 30), 1, "bare", Troubles()))
    for name in ("apply_batch", "close"):
        setattr(Dispatcher, name, timed(getattr(Dispatcher, name)))
    for seed in _ROUGH_SEEDS:
        figures_of(roughened(lunch_peak(seed), seed, "bare", Troubles()))
    return {"seconds": sum(spent_s) / len(_ROUGH_SEEDS)}


if __name__ == "__main__":
    warm_up()
    probes: dict[str, Callable[..., dict[str, float]]] = {"decide": decide, "mri": mri, "rough": rough}
    print(json.dumps(probes[sys.argv[1]](*map(int, sys.argv[2:]))))
