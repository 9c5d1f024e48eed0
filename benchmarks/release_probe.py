"""What `benchmarks.release` runs inside either version. It prints one measurement as JSON."""

import json
import sys
from statistics import median
from time import process_time
from typing import Any

from benchmarks.large_zones import solve
from benchmarks.windows import city_window, restaurant_window
from dispatcher.planning.planner import Planner, warm_up
from dispatcher.settings import Settings, make_config

_RUNS = 50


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


if __name__ == "__main__":
    warm_up()
    print(json.dumps(decide(*map(int, sys.argv[1:])) if sys.argv[1:] else mri()))
