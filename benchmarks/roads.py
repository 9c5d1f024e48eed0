"""What road times add to a window of 40 orders and 300 drivers: `python -m benchmarks.roads`."""

import argparse
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from random import Random
from statistics import median

from msgspec.structs import replace

from benchmarks.tables import hardware_line, print_table
from benchmarks.windows import city_window
from dispatcher.geometry import Point
from dispatcher.planning.matrix import RoadSource
from dispatcher.planning.model import Window
from dispatcher.planning.planner import Planner, warm_up
from dispatcher.settings import Settings, make_config
from dispatcher.travel.roads import open_roads
from tools.osrm.programs import VERSION
from tools.osrm.server import Routed, build_town
from tools.osrm.town import BLOCK_M, LAST, place

ORDERS, DRIVERS, RADIUS_M = 40, 300, 3000
_HEADERS = [
    "Travel times",
    "Pairs",
    "Fetch, ms",
    "Client CPU, ms",
    "Decision, ms",
    "Total, ms",
    "Added, ms",
    "Assigned",
]


def town_window(order_count: int, driver_count: int, seed: int) -> Window:
    """A generated window, moved from the plane into the town."""

    def moved(point: Point) -> Point:
        east, north = (min(max(LAST / 2 + metres / BLOCK_M, 0), LAST) for metres in point.east_north)
        return place(east, north)

    window = city_window(order_count, driver_count, RADIUS_M, seed=seed)
    orders = [replace(order, pickup=moved(order.pickup), dropoff=moved(order.dropoff)) for order in window.orders]
    for driver in window.drivers:
        driver.position = moved(driver.position)
        driver.route = tuple(replace(stop, location=moved(stop.location)) for stop in driver.route)
    return replace(window, orders=orders)


def _with_drivers_moved(window: Window) -> Window:
    random = Random(0)

    def nudged(point: Point) -> Point:
        lon, lat = (degrees + random.uniform(-0.001, 0.001) for degrees in point.east_north)
        return Point(lat=lat, lon=lon)

    return replace(window, drivers=[replace(driver, position=nudged(driver.position)) for driver in window.drivers])


def _measure(window: Window, settings: Settings, source: RoadSource | None) -> tuple[float, ...]:
    started, cpu_started = time.perf_counter(), time.process_time()
    roads = source.fetch({"town": (window, settings)})["town"] if source else None
    fetched, cpu_ms = time.perf_counter(), (time.process_time() - cpu_started) * 1000
    decision = Planner(settings).decide(window, roads)
    fetch_ms, decide_ms = (fetched - started) * 1000, (time.perf_counter() - fetched) * 1000
    return len(roads or ()), fetch_ms, cpu_ms, decide_ms, fetch_ms + decide_ms, len(decision.assignments)


def _measure_all(window: Window, url: str, policy: str) -> dict[str, tuple[float, ...]]:
    config = make_config(policy=policy, osrm_url=url, osrm_timeout_s=120)
    results = {"Straight lines": _measure(window, config.dispatch, None)}
    with open_roads(config.roads) as source:
        results["Roads, empty cache"] = _measure(window, config.dispatch, source)
        results["Roads, all cached"] = _measure(window, config.dispatch, source)
        results["Roads, every driver moved"] = _measure(_with_drivers_moved(window), config.dispatch, source)
    with open_roads(replace(config.roads, osrm_nearest_drivers=0)) as source:
        results["Roads for all drivers, empty cache"] = _measure(window, config.dispatch, source)
    return results


def _print_medians(policy: str, runs: Sequence[dict[str, tuple[float, ...]]]) -> None:
    medians = {name: [median(column) for column in zip(*(run[name] for run in runs), strict=True)] for name in runs[0]}
    straight_ms = medians["Straight lines"][4]
    rows = [
        [name, round(pairs), round(fetch_ms), round(cpu_ms), decide_ms, total_ms, total_ms - straight_ms, assigned]
        for name, (pairs, fetch_ms, cpu_ms, decide_ms, total_ms, assigned) in medians.items()
    ]
    print_table(f"{ORDERS} orders, {DRIVERS} drivers, policy {policy}: medians of {len(runs)} windows", _HEADERS, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=5)
    windows = [town_window(ORDERS, DRIVERS, seed) for seed in range(parser.parse_args().windows)]
    warm_up()
    print(f"{hardware_line('aiohttp')}, OSRM {VERSION} (CH) on the same machine")
    with tempfile.TemporaryDirectory() as folder, Routed(build_town(Path(folder), "car", contract=True)) as server:
        for policy in ("paper", "tuned"):
            _print_medians(policy, [_measure_all(window, server.url, policy) for window in windows])


if __name__ == "__main__":
    main()
