"""The stages of one decision, in their sequence."""

from collections import defaultdict
from time import perf_counter

import numpy as np

from dispatcher.engine.heuristic import run_heuristic
from dispatcher.engine.late import assign_late
from dispatcher.engine.layout import NONE, Problem
from dispatcher.settings.dispatch import Settings


def run_stages(problem: Problem, settings: Settings) -> dict[str, float]:
    """Change the routes in `problem`, and return the seconds that each stage took."""
    employers = problem.drivers["restaurant"]
    common = (employers == NONE).nonzero()[0]
    started = perf_counter()
    if len(common) < len(employers):
        _serve_own_restaurants(problem, employers.tolist())
    specialized_done = perf_counter()
    if len(common):
        run_heuristic(problem, np.arange(len(problem.orders)), common)
    common_done = perf_counter()
    seconds = {"specialized": specialized_done - started, "common": common_done - specialized_done}
    if settings.assign_late:
        late_started = perf_counter()
        assign_late(problem, problem.orders["promised_at"].argsort(kind="stable"), np.arange(len(employers)))
        seconds["late"] = perf_counter() - late_started
    return seconds


def _serve_own_restaurants(problem: Problem, employers: list[int]) -> None:
    teams = _numbers_by_value(employers)
    for restaurant, orders in _numbers_by_value(problem.orders["restaurant"].tolist()).items():
        if restaurant in teams:
            run_heuristic(problem, np.array(orders), np.array(teams[restaurant]))


def _numbers_by_value(values: list[int]) -> dict[int, list[int]]:
    numbers = defaultdict(list)
    for number, value in enumerate(values):
        numbers[value].append(number)
    return numbers
