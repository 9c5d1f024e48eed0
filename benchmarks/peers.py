"""Quality and time beside PyVRP, VROOM and OR-Tools: `python -m benchmarks.peers`. Needs the `bench` extra.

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

from benchmarks.peers_li_lim import load_instance
from benchmarks.peers_ortools import GUIDED_MS, solve_with_ortools
from benchmarks.peers_plot import Result, plot_quality_against_time
from benchmarks.peers_problem import Answer, PeerProblem
from benchmarks.peers_pyvrp import solve_with_pyvrp
from benchmarks.peers_vroom import solve_with_vroom
from benchmarks.tables import hardware_line, print_table, run_main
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
_BEST_PEERS = (("PyVRP", "50 iterations"), ("VROOM", "level 2"), ("VROOM", "level 5"))
_SMALL_EFFORTS = (0.08, 0.09, 0.1, 0.11, 0.12, 0.13, 0.14, 0.15, 0.2, 0.3, 1)
_LI_LIM_EFFORTS, _LI_LIM_POINTS = (0.2, 0.3, 0.5, 1, 2, 3, 4, 5, 6, 8, 12), 0.1
# A tenth of a point is one or two of their orders, which a lucky seed may place.
_LI_LIM_SEEDS = (1, 2, 3)
# A tenth of a point is a few orders, so a match is judged on this many times the windows.
_MATCHING_SAMPLE = 4

Section = StrEnum("Section", ["small", "match", "li-lim", "terms", "city"])


def solve_with_dispatcher(problem: PeerProblem, **changes: object) -> Answer:
    planner = Planner(replace(problem.rules.settings, **changes))
    started = process_time()
    decision = planner.decide(problem.window)
    return Answer(decision, process_time() - started)


SMALL_SOLVERS: Mapping[tuple[str, str], Solver] = {
    ("Dispatcher", "MRI"): solve_with_dispatcher,
    ("Dispatcher", "improved, effort 0.1"): partial(solve_with_dispatcher, improve=True, improve_effort=0.1),
    ("Dispatcher", "improved"): partial(solve_with_dispatcher, improve=True),
    ("Dispatcher", "improved, effort 10"): partial(solve_with_dispatcher, improve=True, improve_effort=10),
    ("PyVRP", "5 iterations"): partial(solve_with_pyvrp, iterations=5),
    ("PyVRP", "50 iterations"): partial(solve_with_pyvrp, iterations=50),
    ("PyVRP", "500 iterations"): partial(solve_with_pyvrp, iterations=500),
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


def small_problems(count: int) -> list[PeerProblem]:
    return [PeerProblem(restaurant_window(seed, idle=True), SHARED_RULES) for seed in range(count)]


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
    assert_legal(problem.window, problem.rules.settings, answers[0].decision)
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
        ms = [1000 * answer.seconds for answer in answers]
        results.append(Result(solver, variant, assigned, 100 * share, legs_s_per_order, median(ms), mean(ms)))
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


def match(peer: Result, ours: Sequence[Result], within: float = 0.0) -> Result | None:
    """The first of our results that assigns the peer's share of the orders, less that many points."""
    return next((each for each in ours if each.assigned_percent >= peer.assigned_percent - within), None)


def print_match(
    title: str, problems: Sequence[PeerProblem], efforts: Sequence[float], within: float = 0.0, **changes: object
) -> None:
    """For each of the best peers, the least effort at which the search assigns as much."""
    solvers = {name: SMALL_SOLVERS[name] for name in _BEST_PEERS}
    for effort in efforts:
        solver = partial(solve_with_dispatcher, improve=True, improve_effort=effort, **changes)
        solvers["Dispatcher", f"effort {effort}"] = solver
    results = measure(solvers, problems)
    rows, ours = [], results[len(_BEST_PEERS) :]
    for peer in results[: len(_BEST_PEERS)]:
        rows.append([*_match_cells(peer), ""])
        if found := match(peer, ours, within):
            sooner = f"{peer.median_ms / found.median_ms:.0f} / {peer.mean_ms / found.mean_ms:.0f}"
            rows.append([*_match_cells(found), sooner])
        else:
            rows.append([*_match_cells(ours[-1]), "not matched"])
    headers = ("Solver", "Assigned, %", "Legs an order, s", "Median, ms", "Mean, ms", "Times sooner, median / mean")
    print_table(title, headers, rows)


def _match_cells(r: Result) -> list[object]:
    return [f"{r.solver}, {r.variant}", f"{r.assigned_percent:.2f}", round(r.legs_s_per_order), r.median_ms, r.mean_ms]


def print_li_lim(data: Path | None) -> None:
    if not (paths := sorted(data.glob("li-lim/*.txt")) if data else []):
        print("\nSkipped Li and Lim's instances: give --data or DELIVERY_DATA a folder that holds li-lim/.")
        return
    problems = [load_instance(path, replace(SHARED_RULES, seed=seed)) for seed in _LI_LIM_SEEDS for path in paths]
    title = f"The time to match a peer within {_LI_LIM_POINTS} points, on {len(paths)} of Li and Lim's instances"
    print_match(title, problems, _LI_LIM_EFFORTS, _LI_LIM_POINTS, **_LEGS_ONLY)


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
    data: Annotated[Path | None, typer.Option(envvar="DELIVERY_DATA", help="The folder that holds li-lim/")] = None,
    plot: Annotated[Path, typer.Option(help="Where the plot goes")] = Path("docs/images/quality-against-time.svg"),
) -> None:
    warm_up()
    print(hardware_line("pyvrp", "pyvroom", "ortools"))
    chosen = set(sections or Section)
    if "small" in chosen:
        small = measure(SMALL_SOLVERS, small_problems(windows))
        print_results(f"{windows} windows of 21 to 40 orders and 3 to 10 idle drivers", small)
        plot_quality_against_time(small, plot)
    if "match" in chosen:
        count = _MATCHING_SAMPLE * windows
        print_match(f"The time to match a peer, on {count} windows", small_problems(count), _SMALL_EFFORTS)
    if "li-lim" in chosen:
        print_li_lim(data)
    if "terms" in chosen:
        print_priorities([PeerProblem(window_with_terms(seed), SHARED_RULES) for seed in range(windows)])
    if "city" in chosen and city:
        problem = PeerProblem(city_window(200, 500, 3800, busy=0), SHARED_RULES)
        print_results("One window of 200 orders and 500 idle drivers", measure(CITY_SOLVERS, [problem]))


if __name__ == "__main__":
    run_main(partial(typer.run, main))
