"""The state machine without a broker: `replay` beside a bare loop, memory, idle zones, threads and start-up.

python -m benchmarks.replay
"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import orjson

from benchmarks.stream_load import Load
from benchmarks.tables import hardware_line, median_race, print_table
from dispatcher.events.codec import decode_batch
from dispatcher.events.encoding import as_dict, encode_lines
from dispatcher.events.inputs import InputEvent
from dispatcher.machine import Dispatcher
from dispatcher.planning.planner import warm_up
from dispatcher.replay.command import ReplayCommand
from dispatcher.settings import Sources, make_config
from producers.days.city import City
from producers.days.day import Day
from producers.simulation.world import World

START = 1_800_000_000
# With 50 locations an order, a driver who reports this often gets 2.4 orders an hour.
REPORT_EVERY_S = 30
POLICIES = ("paper", "tuned")
_BARE_RUNS_A_SIDE = 2


def _minutes(load: Load, count: int) -> Iterator[tuple[int, list[InputEvent]]]:
    """Each window's end, and its events."""
    for start in range(START, START + 60 * count, 60):
        yield start + 60, [event for ts in range(start, start + 60, REPORT_EVERY_S) for event in load.report_round(ts)]


def _best_s(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = perf_counter()
        work()
        times.append(perf_counter() - started)
    return min(times)


def _parse_only(log: Path) -> None:
    with log.open("rb") as lines:
        for line in lines:
            orjson.loads(line)


def _replay(log: Path, **settings: object) -> None:
    command = ReplayCommand([str(log)], Sources.read(settings, environ={}), print)
    with Path(os.devnull).open("wb") as nowhere:
        command.run(nowhere, lambda done: None)


def _race(log: Path, **settings: object) -> tuple[float, float]:
    """Seconds of the bare loop and of `replay`. The loop runs on both sides, to meet the same load on the machine."""
    started = perf_counter()
    for _ in range(_BARE_RUNS_A_SIDE):
        _parse_only(log)
    replay_s = _best_s(partial(_replay, log, **settings), 1)
    for _ in range(_BARE_RUNS_A_SIDE):
        _parse_only(log)
    return (perf_counter() - started - replay_s) / (2 * _BARE_RUNS_A_SIDE), replay_s


def _with_new_value(fields: dict[str, Any]) -> dict[str, Any]:
    return fields | {"available_at": fields["ts"]} if "position" in fields else fields


def _with_iso_time(fields: dict[str, Any]) -> dict[str, Any]:
    return fields | {"ts": datetime.fromtimestamp(fields["ts"], UTC).isoformat()}


def throughput(folder: Path, repeats: int = 9) -> None:
    log, rows = folder / "log.jsonl", []
    events = [as_dict(event) for _, window in _minutes(Load(zones=10, drivers_a_zone=300), 60) for event in window]
    for policy, spelling, respell in [
        ("paper", "Usual", dict),
        ("tuned", "Usual", dict),
        ("tuned", "A new `available_at` in every location", _with_new_value),
        ("tuned", "ISO 8601 times", _with_iso_time),
    ]:
        log.write_bytes(b"".join(orjson.dumps(respell(fields)) + b"\n" for fields in events))
        races = [_race(log, policy=policy) for _ in range(repeats)]
        rows.append((policy, spelling, *median_race(races, len(events))))
    headers = ("Policy", "Spelling", "orjson, events/s", "`replay`, events/s", "Ratio", "Range")
    title = f"{len(events):,} events: an hour of 10 zones with 300 drivers each (the median of {repeats})"
    print_table(title, headers, rows)


def _feed(dispatcher: Dispatcher, events: list[InputEvent]) -> None:
    dispatcher.apply_batch(decode_batch(encode_lines(events).splitlines(), events).batch)


def memory() -> None:
    """With drivers who deliver, or the growth would be that of the backlog."""
    dispatcher, city, rows = Dispatcher(), City(seed=1), []
    day = Day(name="", orders=[], shifts=city.shifts(START, None))
    world = World(day, dispatcher.config, orders=city.steady_orders(START))
    tracemalloc.start()
    for minute in range(1, 48 * 60 + 1):
        _feed(dispatcher, world.advance(START + 60 * minute))
        world.hear(dispatcher.close(START + 60 * minute))
        if minute % (12 * 60) == 0:
            rows.append((f"{minute // 60} hours", tracemalloc.get_traced_memory()[0] / 2**20))
    tracemalloc.stop()
    print_table("Python's heap over two days of the synthetic city, with its simulator", ("After", "MiB"), rows)


def _closes_s(load: Load, executor: ThreadPoolExecutor | None, policy: str, minutes: int = 10) -> tuple[float, bytes]:
    """The mean time of a close, and all the output."""
    dispatcher = Dispatcher(make_config(policy=policy), executor=executor)
    spent, output = 0.0, b""
    for end, events in _minutes(load, minutes):
        _feed(dispatcher, events)
        started = perf_counter()
        outputs = dispatcher.close(end)
        spent += perf_counter() - started
        output += encode_lines(outputs)
    return spent / minutes, output


def threads() -> None:
    rows = []
    for policy in POLICIES:
        with ThreadPoolExecutor(2) as executor:
            runs = [[_closes_s(Load(8, 2000), each, policy) for each in (None, executor)] for _ in range(3)]
        (one_s, alone), (two_s, shared) = map(min, zip(*runs, strict=True))
        rows.append((policy, 1000 * one_s, 1000 * two_s, one_s / two_s, "yes" if alone == shared else "NO"))
    headers = ("Policy", "One thread, ms", "Two threads, ms", "Speed-up", "Same output")
    print_table("A close of 8 zones with 2,000 drivers each", headers, rows)


def idle_zones(zones: int = 1000) -> None:
    dispatcher, ends = Dispatcher(), iter(range(START + 60, START + 600, 60))
    _feed(dispatcher, list(Load(zones, 100).report_round(START, with_orders=False)))
    idle_s = _best_s(lambda: dispatcher.close(next(ends))) / zones
    busy_s = _closes_s(Load(10, 100), None, "tuned")[0] / 10
    rows = [("No orders", 1e6 * idle_s), ("Four orders a minute", 1e6 * busy_s)]
    print_table("A close of one zone with 100 drivers", ("", "Microseconds"), rows)


def start_up() -> None:
    program, window = Path(sys.executable).with_name("dispatcher"), Path(__file__).parents[1] / "examples/window.json"
    commands = {
        'python -c "import numba"': [sys.executable, "-c", "import numba"],
        "dispatcher --help": [program, "--help"],
        **{f"dispatcher solve --policy {name}": [program, "solve", window, "--policy", name] for name in POLICIES},
    }
    run = partial(subprocess.run, check=True, capture_output=True)
    rows = [(f"`{name}`", _best_s(partial(run, command))) for name, command in commands.items()]
    print_table("From start to end, with a warm cache", ("", "Seconds"), rows)


if __name__ == "__main__":
    print(hardware_line("orjson"))
    warm_up(print)
    with tempfile.TemporaryDirectory() as scratch:
        throughput(Path(scratch))
    threads()
    idle_zones()
    memory()
    start_up()
