"""The stages that make a window's plan, in the engine's arrays."""

from collections import defaultdict
from time import perf_counter

import numpy as np

from dispatcher.engine.heuristics import run_heuristic
from dispatcher.engine.late import assign_late
from dispatcher.engine.preference import cap_own_delay
from dispatcher.engine.problem import NEVER, NO_DRIVER, NONE, Indices, Problem
from dispatcher.engine.way_back import measure_ways_back
from dispatcher.settings.dispatch import Settings

_MANY_ORDERS = 100
_NEIGHBOURHOOD_M = 1000
# A window is crowded with more orders than this, in all and for each driver.
_CROWD, _CROWD_A_DRIVER = 1000, 2
NARROW_CIRCLE = 24


def run_stages(problem: Problem, settings: Settings) -> dict[str, float]:
    """Change the routes in `problem`, and return the seconds that each stage took."""
    orders = _by_neighbourhood(problem)
    if len(orders) > _CROWD and len(orders) > _CROWD_A_DRIVER * len(problem.drivers):
        # Each insertion prices again all the orders that look at its driver, and a far driver has nearer work anyway.
        problem.rules["nearest_drivers"] = min(settings.nearest_drivers, NARROW_CIRCLE)
    if settings.busy_weight:
        measure_ways_back(problem)
    if settings.max_own_delay_s:
        _cap_own_delay(problem, orders, settings.max_own_delay_s)
    seconds = _assign_on_time(problem, orders, settings)
    plain = None
    # A lone order has the best driver already.
    if settings.improve and len(problem.orders) > 1:
        started = perf_counter()
        if (settings.assign_late or _has_limits_to_relax(problem, settings)) and has_leftovers(problem):
            plain = Problem(*[array.copy() for array in problem])
        _improve(problem, orders, settings)
        seconds["improve"] = perf_counter() - started
    started = perf_counter()
    _assign_leftovers(problem, orders, settings)
    if plain is not None:
        _assign_leftovers(plain, orders, settings)
        _fall_back_if_worse(problem, plain)
    if settings.assign_late:
        seconds["late"] = perf_counter() - started
    return seconds


def run_plain_stages(problem: Problem, orders: Indices, settings: Settings) -> dict[str, float]:
    """As `run_stages`, for some of the orders and without the search."""
    if settings.max_own_delay_s:
        _cap_own_delay(problem, orders, settings.max_own_delay_s)
    seconds = _assign_on_time(problem, orders, settings)
    started = perf_counter()
    _assign_leftovers(problem, orders, settings)
    return seconds | {"late": perf_counter() - started}


def by_urgency(problem: Problem, orders: Indices) -> Indices:
    """By falling priority, then by promise, then by id."""
    return orders[np.lexsort((orders, problem.orders["promised_at"][orders], -problem.orders["priority"][orders]))]


def _cap_own_delay(problem: Problem, orders: Indices, most_s: int) -> None:
    teams = problem.drivers["team"]
    with_own_drivers, common = orders[np.isin(problem.orders["team"][orders], teams)], (teams == NONE).nonzero()[0]
    if len(common):
        cap_own_delay(problem, with_own_drivers, common, most_s)


def _assign_on_time(problem: Problem, orders: Indices, settings: Settings) -> dict[str, float]:
    """Stages 1 and 2, for those of the orders that have no driver."""
    started, drivers = perf_counter(), _in_turn(problem, settings)
    teams = problem.drivers["team"][drivers]
    is_common = teams == NONE
    if not np.count_nonzero(teams != teams[0]):
        # Everyone is on one team, or everyone is common, so there is nothing to sort out.
        run_heuristic(problem, orders, drivers)
        seconds = perf_counter() - started
        return {"specialized": 0.0, "common": seconds} if is_common[0] else {"specialized": seconds, "common": 0.0}
    members = _by_team(drivers[~is_common], teams[~is_common])
    for team, own in _by_team(orders, problem.orders["team"][orders]).items():
        if team in members:
            run_heuristic(problem, np.array(own), np.array(members[team]))
    specialized_done = perf_counter()
    if len(common := drivers[is_common]):
        run_heuristic(problem, orders, common)
    return {"specialized": specialized_done - started, "common": perf_counter() - specialized_done}


def _by_team(numbers: Indices, teams: Indices) -> dict[int, list[int]]:
    grouped = defaultdict(list)
    for number, team in zip(numbers.tolist(), teams.tolist(), strict=True):
        grouped[team].append(number)
    return grouped


def _in_turn(problem: Problem, settings: Settings) -> Indices:
    """All drivers. Of equally near ones, a circle takes those who come first."""
    if not settings.longest_idle_first:
        return np.arange(len(problem.drivers))
    return (-problem.drivers["idle_s"]).argsort(kind="stable")


def _by_neighbourhood(problem: Problem) -> Indices:
    """All orders, neighbours together. That changes no answer, and keeps their drivers in the processor's cache."""
    if len(problem.orders) < _MANY_ORDERS:
        return np.arange(len(problem.orders))
    pickups = problem.orders["pickup"]
    return np.lexsort([problem.stops[axis][pickups] // _NEIGHBOURHOOD_M for axis in "xyz"])


def _improve(problem: Problem, orders: Indices, settings: Settings) -> None:
    # Imported here, so that settings without the search never load it.
    from dispatcher.engine.search.improvement import improve

    improve(problem, settings.improve_effort, settings.seed)
    if has_leftovers(problem):
        # The search looks at near drivers only, and gives no reasons.
        problem.orders["reason"] = NO_DRIVER
        _assign_on_time(problem, orders, settings)


def _assign_leftovers(problem: Problem, among: Indices, settings: Settings) -> None:
    """Rather than be late, an order goes direct, or with an own driver beyond the cap. Then comes stage 3."""
    orders = problem.orders
    if _has_limits_to_relax(problem, settings):
        left, own_due = among[orders["driver"][among] == NONE], problem.stops["own_due"]
        limited = (orders["max_ride_s"][left] > 0) & (orders["direct"][left] == 0)
        relaxed = left[limited | (own_due[orders["dropoff"][left]] < NEVER)]
        if len(relaxed):
            orders["direct"][relaxed], own_due[orders["dropoff"][relaxed]] = True, NEVER
            _assign_on_time(problem, relaxed, settings)
    if settings.assign_late:
        assign_late(problem, by_urgency(problem, among), np.arange(len(problem.drivers)))


def _has_limits_to_relax(problem: Problem, settings: Settings) -> bool:
    return bool(settings.max_own_delay_s or np.count_nonzero(problem.orders["max_ride_s"]))


def _fall_back_if_worse(problem: Problem, plain: Problem) -> None:
    """Fuller routes can leave the leftovers less room. The search may cost an order or ODR only to place priority."""
    (priority, *counts), (plain_priority, *plain_counts) = _placed(problem), _placed(plain)
    has_fewer = any(ours < theirs for ours, theirs in zip(counts, plain_counts, strict=True))
    if priority < plain_priority or (priority == plain_priority and has_fewer):
        for array, plain_array in zip(problem, plain, strict=True):
            array[:] = plain_array


def has_leftovers(problem: Problem) -> bool:
    return NONE in problem.orders["driver"].tolist()


def _placed(problem: Problem) -> tuple[int, int, int]:
    """The priority that is placed, the orders that have a specialized driver, and those that have any."""
    placed = problem.orders["driver"] != NONE
    teams = problem.drivers["team"][problem.orders["driver"][placed]]
    return int(problem.orders["priority"][placed].sum()), int((teams != NONE).sum()), len(teams)
