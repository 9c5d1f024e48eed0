"""Run in a fresh process: warms up, lives varied days, and prints each compiled function's signatures at both times."""

import gc
import json
import math
import pkgutil
from importlib import import_module

from numba.core.registry import CPUDispatcher

from dispatcher import Dispatcher, engine, make_config
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.planner import warm_up
from tests.support.random_days import random_day

SETTINGS = [
    {"max_own_delay_s": 60, "max_ride_s": 900, "reassign": True, "reassign_gain_s": 30, "advise_idle": True},
    {"policy": "paper", "progress": "planned", "algorithm": "gi", "max_own_delay_s": 1, "nearest_drivers": 2},
    {"progress": "reported", "plan_late": False, "improve_effort": 2, "no_diversion": True, "offer_timeout_s": 90},
    # So little work that windows go to triage.
    {"max_work_per_s": 1, "max_own_delay_s": 60},
]


class SomeRoads:
    def fetch(self, windows):
        tables = {}
        for zone, (window, _) in windows.items():
            tables[zone] = roads = RoadTimes()
            for number, order in enumerate(window.orders):
                seconds = [[math.inf if number == 3 else 200] for _ in window.drivers]
                roads.add([driver.position for driver in window.drivers], [order.pickup], seconds)
                roads.add_pairs([(order.pickup, order.dropoff)], [300], "bike")
        return tables


def signatures():
    """Of all that Python can call. It finds them in memory, so that it needs no list."""
    functions = [each for each in gc.get_objects() if type(each) is CPUDispatcher]
    return {
        f"{each.__module__}.{each.__name__}": [str(signature) for signature in each.signatures]
        for each in functions
        if each.__module__.startswith("dispatcher.")
    }


def main():
    warm_up()
    for module in pkgutil.walk_packages(engine.__path__, "dispatcher.engine."):
        import_module(module.name)
    before, assignments = signatures(), []
    for seed, settings in enumerate(SETTINGS):
        dispatcher = Dispatcher(make_config(**settings), roads=None if seed % 2 else SomeRoads())
        day = random_day(dispatcher, seed, has_arrivals=seed >= 2)
        assignments.append(sum(output["type"] == "assignment" for output in day.outputs))
    print(json.dumps({"before": before, "after": signatures(), "assignments": assignments}))


if __name__ == "__main__":
    main()
