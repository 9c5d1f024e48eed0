"""How one decision's time and memory grow with the city, and what trying the nearest drivers first gives up.

Also the largest zone that the limits admit, and what pre-orders cost. Times are CPU time on one thread.
"""

import statistics
import tracemalloc
from collections.abc import Callable, Sequence
from enum import StrEnum
from time import process_time
from typing import Annotated

import typer
from msgspec.structs import replace

from benchmarks.stream_load import Load
from benchmarks.tables import hardware_line, print_table
from benchmarks.windows import NOW, city_window
from dispatcher.events.inputs import OrderCreated
from dispatcher.machine import Dispatcher
from dispatcher.planning.model import Decision, Window
from dispatcher.planning.planner import warm_up
from dispatcher.planning.policy import Policy
from dispatcher.settings import Settings
from dispatcher.settings.loading import make_config

# Orders, drivers and radius in metres. Both have the same density.
TOWN, CITY = (200, 500, 3800), (2000, 5000, 12_000)
SHORT_OF_DRIVERS = (2000, 1000, 12_000)
QUIET_MINUTE = (2, 300, 3000)
PREORDERS, _DAY_S = 20_000, 86_400

Section = StrEnum("Section", ["scaling", "nearest", "loads", "limits", "preorders"])


def solve(window: Window, settings: Settings, policy: Policy | None = None) -> Decision:
    return (policy or Policy(settings)).decide(window)


def cpu_ms(window: Window, settings: Settings, policy: Policy | None = None, calls: int = 1) -> float:
    started = process_time()
    for _ in range(calls):
        solve(window, settings, policy)
    return (process_time() - started) * 1000 / calls


def peak_mib(window: Window, settings: Settings) -> float:
    """The most that a decision has allocated at once. Numba and numpy both report to tracemalloc."""
    tracemalloc.start()
    solve(window, settings)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 2**20


def print_scaling(policies: dict[str, Settings], seeds: int) -> None:
    pairs = [(city_window(*TOWN, seed=seed), city_window(*CITY, seed=seed)) for seed in range(seeds)]
    rows = []
    for name, settings in policies.items():
        # The two sizes take turns, so that a busy spell on the machine hits both.
        timings = [[cpu_ms(window, settings) for window in pair] for pair in pairs]
        town_ms, city_ms = (statistics.median(column) for column in zip(*timings, strict=True))
        town_mib, city_mib = (peak_mib(window, settings) for window in pairs[0])
        rows.append((name, town_ms, city_ms, city_ms / town_ms, town_mib, city_mib, city_mib / town_mib))
    headers = ("Policy", "Town, ms", "City, ms", "Time ratio", "Town, MiB", "City, MiB", "Memory ratio")
    print_table("A town of 200 orders and 500 drivers, and a city of ten times that", headers, rows)


def quality(windows: Sequence[Window], settings: Settings) -> tuple[float, float, float]:
    """The share of orders assigned, their mean minutes from ready to door, and the median time."""
    waits_s, timings_ms = [], []
    for window in windows:
        started = process_time()
        decision = solve(window, settings)
        timings_ms.append((process_time() - started) * 1000)
        ready_at = {order.order_id: order.ready_at for order in window.orders}
        dropoffs = (stop for route in decision.routes.values() for stop in route if stop.kind == "dropoff")
        waits_s += [stop.at - ready_at[stop.order_id] for stop in dropoffs if stop.order_id in ready_at]
    assigned = 100 * len(waits_s) / sum(len(window.orders) for window in windows)
    return assigned, statistics.mean(waits_s) / 60, statistics.median(timings_ms)


def print_nearest_loss(heuristic: Settings, seeds: int) -> None:
    rows = []
    for size in (CITY, SHORT_OF_DRIVERS):
        windows = [city_window(*size, seed=seed) for seed in range(seeds)]
        for count in sorted({0, 24, 96, heuristic.nearest_drivers}):
            assigned, minutes, ms = quality(windows, replace(heuristic, nearest_drivers=count))
            rows.append((size[1], count or "all", f"{assigned:.2f}", f"{minutes:.2f}", ms))
    headers = ("Drivers", "`nearest_drivers`", "Assigned, %", "Ready to door, min", "ms")
    print_table("2,000 orders under the tuned cost, by the heuristic alone", headers, rows)


def print_other_loads(policies: dict[str, Settings]) -> None:
    quiet, city = city_window(*QUIET_MINUTE), city_window(*CITY)
    overdue = replace(city, orders=[replace(order, promised_at=city.now) for order in city.orders])
    rows = []
    for name, settings in policies.items():
        policy = Policy(settings)
        solve(quiet, settings, policy)
        packed_anew, unchanged = (cpu_ms(quiet, settings, kept, calls=200) for kept in (None, policy))
        rows.append((name, packed_anew, unchanged, cpu_ms(overdue, settings)))
    headers = ("Policy", "2 orders, 300 drivers", "The same, routes unchanged", "The city, every order overdue")
    print_table("Other loads, in ms", headers, rows)


def print_limits(policies: dict[str, Settings]) -> None:
    limits = Settings()
    largest, rows = city_window(limits.max_waiting_orders, limits.max_drivers, 3000), []
    for drivers in (limits.max_drivers, 2000):
        window = replace(largest, drivers=largest.drivers[:drivers])
        for name, settings in policies.items():
            started = process_time()
            decision = solve(window, settings)
            seconds = process_time() - started
            deferred = sum(reason == "deferred" for reason in decision.unassigned.values())
            rows.append((name, drivers, seconds, seconds / settings.window_s, len(decision.assignments), deferred))
    headers = ("Policy", "Drivers", "Seconds", "Share of a window", "Assigned", "Deferred")
    print_table(f"{len(largest.orders):,} waiting orders within 3 km", headers, rows)


def print_preorders(minutes: int = 60) -> None:
    """Two zones get the same hour, close by close in turn. One of them holds tomorrow's orders too."""
    load, plain, booked = Load(zones=1, drivers_a_zone=300), Dispatcher(), Dispatcher()
    sample = next(event for event in load.report_round(NOW) if isinstance(event, OrderCreated))
    for number in range(PREORDERS):
        ready_at = NOW + _DAY_S + number
        booked.apply(replace(sample, order_id=f"tomorrow-{number}", ready_at=ready_at, promised_at=ready_at + 2400))
    booked.close(NOW + 60)
    spent_s = [0.0, 0.0]
    for minute in range(1, minutes + 1):
        events = list(load.report_round(NOW + 60 * minute))
        for side in (minute % 2, 1 - minute % 2):
            dispatcher = (plain, booked)[side]
            for event in events:
                dispatcher.apply(event)
            started = process_time()
            dispatcher.close(NOW + 60 * (minute + 1))
            spent_s[side] += process_time() - started
    without_ms, with_ms = (1000 * seconds / minutes for seconds in spent_s)
    headers = ("Pre-orders for tomorrow", "Without, ms", "With, ms", "Ratio")
    print_table("A close of a zone of 300 drivers", headers, [(PREORDERS, without_ms, with_ms, with_ms / without_ms)])


def main(
    sections: Annotated[list[Section] | None, typer.Argument(help="All by default")] = None,
    seeds: Annotated[int, typer.Option(min=1, help="How many windows of each size")] = 5,
) -> None:
    paper, tuned = (make_config(policy=policy).dispatch for policy in ("paper", "tuned"))
    heuristic = replace(tuned, improve=False, hold=False, plan_late=False)
    policies = {"tuned": tuned, "tuned, heuristic only": heuristic, "paper": paper}
    warm_up()
    print(hardware_line())
    printers: dict[str, Callable[[], None]] = {
        "scaling": lambda: print_scaling(policies, seeds),
        "nearest": lambda: print_nearest_loss(heuristic, seeds),
        "loads": lambda: print_other_loads(policies),
        "limits": lambda: print_limits({"tuned": tuned, "paper": paper}),
        "preorders": print_preorders,
    }
    for section in sections or Section:
        printers[section]()


if __name__ == "__main__":
    typer.run(main)
