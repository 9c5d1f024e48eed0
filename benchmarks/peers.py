"""Quality and time beside VROOM and OR-Tools: `python -m benchmarks.peers`. Needs the `bench` extra.

All solvers get the same work: idle drivers, no direction or trip rule, the same legs, one thread. The peers' matrices
and models are built outside their timing, while ours includes packing the arrays. Times are CPU time. Every answer is
checked against the literal rules.
"""

from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from functools import partial
from pathlib import Path
from random import Random
from statistics import mean, median
from time import process_time
from typing import Annotated

import typer
from msgspec.structs import replace

from benchmarks.peers_ortools import GUIDED_MS, solve_with_ortools
from benchmarks.peers_plot import Result, plot_quality_against_time
from benchmarks.peers_problem import Answer, PeerProblem
from benchmarks.peers_vroom import solve_with_vroom
from benchmarks.tables import hardware_line, print_table
from benchmarks.windows import city_window, restaurant_window
from dispatcher.planning.model import Decision, Window
from dispatcher.planning.planner import Planner, warm_up
from dispatcher.settings.dispatch import Settings
from tests.support.legality import assert_legal

Solver = Callable[[PeerProblem], Answer]

SHARED_RULES = Settings(detour=1, near_m=1e9, assign_late=False)
# The peers minimise the sum of legs.
_LEGS_ONLY = {"finish_weight": 0.0, "travel_weight": 1.0, "nearest_drivers": 24}
# A solver is run again, and its median time taken, until it has had this many runs or this much time.
_RUNS, _PATIENCE_S = 25, 0.15
_MATCHING_EFFORTS = (0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.6, 1)

Section = StrEnum("Section", ["small", "match", "terms", "city"])


def solve_with_dispatcher(problem: PeerProblem, **changes: object) -> Answer:
    planner = Planner(replace(SHARED_RULES, **changes))
    started = process_time()
    decision = planner.decide(problem.window)
    return Answer(decision, process_time() - started)


SMALL_SOLVERS: Mapping[tuple[str, str], Solver] = {
    ("Dispatcher", "MRI"): solve_with_dispatcher,
    ("Dispatcher", "improved, effort 0.1"): partial(solve_with_dispatcher, improve=True, improve_effort=0.1),
    ("Dispatcher", "improved"): partial(solve_with_dispatcher, improve=True),
    ("Dispatcher", "improved, effort 10"): partial(solve_with_dispatcher, improve=True, improve_effort=10),
    ("VROOM", "level 0"): partial(solve_with_vroom, level=0),
    ("VROOM", "level 2"): partial(solve_with_vroom, level=2),
    ("VROOM", "level 5"): partial(solve_with_vroom, level=5),
    ("OR-Tools", "first solution"): partial(solve_with_ortools, search="first"),
    ("OR-Tools", "local optimum"): partial(solve_with_ortools, search="descent"),
    ("OR-Tools", f"guided, {GUIDED_MS} ms"): partial(solve_with_ortools, search="guided"),
}
CITY_SOLVERS: Mapping[tuple[str, str], Solver] = {
    ("Dispatcher", "MRI"): solve_with_dispatcher,
    ("Dispatcher", "MRI, cost in legs"): partial(solve_with_dispatcher, **_LEGS_ONLY),
    ("Dispatcher", "improved, cost in legs"): partial(solve_with_dispatcher, improve=True, **_LEGS_ONLY),
    ("Dispatcher", "improved, cost in legs, effort 10"): partial(
        solve_with_dispatcher, improve=True, improve_effort=10, **_LEGS_ONLY
    ),
    ("VROOM", "level 0"): partial(solve_with_vroom, level=0),
}

PRIORITY_SOLVERS = {
    name: SMALL_SOLVERS[name]
    for name in [("Dispatcher", "MRI"), ("Dispatcher", "improved"), ("VROOM", "level 0"), ("VROOM", "level 5")]
}


def window_with_terms(seed: int) -> Window:
    """A restaurant's rush in which a third of the orders need a skill, half have a priority and a third a time slot."""
    random, window = Random(-1 - seed), restaurant_window(seed, idle=True)
    skills, orders = ("alcohol", "car"), []
    for order in window.orders:
        slot_start = order.promised_at - random.randint(300, 900)
        terms = {
            "skills": (random.choice(skills),) if random.random() < 1 / 3 else (),
            "priority": random.randint(1, 100) if random.random() < 1 / 2 else 0,
            "deliver_after": slot_start if random.random() < 1 / 3 else None,
        }
        orders.append(replace(order, **terms))
    drivers = [replace(one, skills=tuple(name for name in skills if random.random() < 0.5)) for one in window.drivers]
    return replace(window, orders=orders, drivers=drivers)


def checked_answer(solver: Solver, problem: PeerProblem) -> Answer:
    answers = [solver(problem)]
    while len(answers) < _RUNS and sum(answer.seconds for answer in answers) < _PATIENCE_S:
        answers.append(solver(problem))
    assert_legal(problem.window, SHARED_RULES, answers[0].decision)
    return Answer(answers[0].decision, median(answer.seconds for answer in answers))


def legs_s(problem: PeerProblem, decision: Decision) -> int:
    drivers = {driver.driver_id: driver for driver in problem.window.drivers}
    return sum(sum(problem.rules.legs_s(drivers[name], route)) for name, route in decision.routes.items())


def measure(solvers: Mapping[tuple[str, str], Solver], problems: Sequence[PeerProblem]) -> list[Result]:
    """The solvers take turns on each window, so that a busy moment slows them all."""
    by_window = [[checked_answer(solver, problem) for solver in solvers.values()] for problem in problems]
    results = []
    for (solver, variant), answers in zip(solvers, zip(*by_window, strict=True), strict=True):
        pairs = [(problem, answer.decision) for problem, answer in zip(problems, answers, strict=True)]
        assigned = sum(len(decision.assignments) for _, decision in pairs)
        share = mean(len(decision.assignments) / len(problem.window.orders) for problem, decision in pairs)
        legs_s_per_order = sum(legs_s(*pair) for pair in pairs) / assigned
        median_ms = 1000 * median(answer.seconds for answer in answers)
        results.append(Result(solver, variant, assigned, 100 * share, legs_s_per_order, median_ms))
    return results


def print_results(title: str, results: Sequence[Result]) -> None:
    times = {result.variant: result.median_ms for result in results}
    yardsticks = [variant for variant in ("MRI", "improved") if variant in times]
    headers = ["Solver", "Orders assigned", "Assigned, %", "Legs an order, s", "Median, ms"]
    rows = [
        [f"{r.solver}, {r.variant}", r.assigned, f"{r.assigned_percent:.2f}", round(r.legs_s_per_order), r.median_ms]
        + [r.median_ms / times[variant] for variant in yardsticks]
        for r in results
    ]
    print_table(title, headers + [f"Time over {variant}" for variant in yardsticks], rows)


def print_match(problems: Sequence[PeerProblem]) -> None:
    """The least effort at which the search assigns the share of orders that VROOM does at its best."""
    solvers = {("VROOM", "level 5"): SMALL_SOLVERS["VROOM", "level 5"]}
    for effort in _MATCHING_EFFORTS:
        solvers["Dispatcher", f"effort {effort}"] = partial(solve_with_dispatcher, improve=True, improve_effort=effort)
    vroom, *ours = measure(solvers, problems)
    match = next((each for each in ours if each.assigned_percent >= vroom.assigned_percent), ours[-1])
    rows = [
        (f"{r.solver}, {r.variant}", f"{r.assigned_percent:.2f}", r.median_ms, vroom.median_ms / r.median_ms)
        for r in (vroom, match)
    ]
    print_table("The time to match VROOM", ("Solver", "Assigned, %", "Median, ms", "Times sooner"), rows)


def print_priorities(problems: Sequence[PeerProblem]) -> None:
    by_window = [{name: checked_answer(solver, each) for name, solver in PRIORITY_SOLVERS.items()} for each in problems]
    placed = {
        name: [priority_placed(each, answers[name].decision) for each, answers in zip(problems, by_window, strict=True)]
        for name in PRIORITY_SOLVERS
    }
    rows = []
    for name, priorities in placed.items():
        leads = [ours - theirs for ours, theirs in zip(priorities, placed["VROOM", "level 5"], strict=True)]
        assigned = sum(len(answers[name].decision.assignments) for answers in by_window)
        median_ms = 1000 * median(answers[name].seconds for answers in by_window)
        ahead, behind = sum(lead > 0 for lead in leads), sum(lead < 0 for lead in leads)
        rows.append([", ".join(name), sum(priorities), ahead, behind, assigned, median_ms])
    headers = ["Solver", "Priority assigned", "Windows ahead of level 5", "Behind", "Orders assigned", "Median, ms"]
    print_table(f"{len(problems)} such windows with skills, priorities and delivery windows", headers, rows)


def priority_placed(problem: PeerProblem, decision: Decision) -> int:
    return sum(order.priority for order in problem.window.orders if order.order_id not in decision.unassigned)


def main(
    sections: Annotated[list[Section] | None, typer.Argument(help="All by default")] = None,
    windows: Annotated[int, typer.Option(min=1, help="How many paper-size windows")] = 30,
    city: Annotated[bool, typer.Option(help="Also solve 200 orders with 500 drivers")] = True,
    plot: Annotated[Path, typer.Option(help="Where the plot goes")] = Path("docs/images/quality-against-time.svg"),
) -> None:
    warm_up()
    print(hardware_line("pyvroom", "ortools"))
    chosen = set(sections or Section)
    problems = [PeerProblem(restaurant_window(seed, idle=True), SHARED_RULES) for seed in range(windows)]
    if "small" in chosen:
        small = measure(SMALL_SOLVERS, problems)
        print_results(f"{windows} windows of 21 to 40 orders and 3 to 10 idle drivers", small)
        plot_quality_against_time(small, plot)
    if "match" in chosen:
        print_match(problems)
    if "terms" in chosen:
        print_priorities([PeerProblem(window_with_terms(seed), SHARED_RULES) for seed in range(windows)])
    if "city" in chosen and city:
        problem = PeerProblem(city_window(200, 500, 3800, busy=0), SHARED_RULES)
        print_results("One window of 200 orders and 500 idle drivers", measure(CITY_SOLVERS, [problem]))


if __name__ == "__main__":
    typer.run(main)
