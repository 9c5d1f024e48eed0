"""This version beside the last release, which is taken from the git history. Times are CPU time, but for `live`.

python -m benchmarks.release [compile] [rain] [city] [mri] [rough] [day] [real] [live] [--repeats N] [--data DIR]
"""

import argparse
import asyncio
import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.stream import ROWS, fill, serve_backlog
from benchmarks.tables import hardware_line, print_table
from dispatcher.stream.kafka.client import silence_client_logs
from producers.days.city import lunch_peak
from tests.support.deployment import Deployment
from tools.kafka import any_broker

RELEASE = "c676e3a"
SECTIONS = ("compile", "rain", "city", "mri", "rough", "day", "real", "live")
_ROOT = Path(__file__).parents[1]
_DAY_SHIFTS_AN_ORDER = 4800 / 13_000

Row = tuple[str, float, float]


class Version:
    """A source tree, run in fresh processes."""

    def __init__(self, tree: Path, scratch: Path) -> None:
        self._tree = tree
        self.scratch = Path(tempfile.mkdtemp(dir=scratch))

    def command(self, *arguments: object) -> list[str]:
        return ["env", f"PYTHONPATH={self._tree}", sys.executable, "-P", *map(str, arguments)]

    def python(self, *arguments: object, **variables: str) -> bytes:
        command = self.command(*arguments)
        done = subprocess.run(command, env=os.environ | variables, capture_output=True)
        if done.returncode:
            sys.exit(f"{' '.join(command)} failed:\n{done.stderr.decode()}")
        return done.stdout

    def probe(self, *arguments: object) -> dict[str, float]:
        return dict(json.loads(self.python(_ROOT / "benchmarks/release_probe.py", *arguments)))

    def warm_up(self, **variables: str) -> None:
        self.python("-c", "from dispatcher.planning.planner import warm_up; warm_up()", **variables)

    def simulator(self, *arguments: object) -> bytes:
        return self.python("-c", "from producers.cli import main; main()", *arguments)


Measure = Callable[[Version], dict[str, float]]


def cpu_s(run: Callable[[], object]) -> float:
    """Of the processes that it runs."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def compiling(version: Version) -> dict[str, float]:
    empty = tempfile.mkdtemp(dir=version.scratch)
    return {"Compiling the engine, s": cpu_s(partial(version.warm_up, NUMBA_CACHE_DIR=empty))}


def rain(version: Version) -> dict[str, float]:
    tenth, whole = version.probe("decide", 500, 50, 3000), version.probe("decide", 5000, 500, 3000)
    return {
        "A rainy Friday, s": whole["seconds"],
        "Over the time for a tenth of it": whole["seconds"] / tenth["seconds"],
        "Its orders planned on time": whole["on_time"],
    }


def city(version: Version) -> dict[str, float]:
    town, large = version.probe("decide", 200, 500, 3800), version.probe("decide", 2000, 5000, 12_000)
    return {"Ten times the town, over the time for one": large["seconds"] / town["seconds"]}


def mri(version: Version) -> dict[str, float]:
    return {"MRI on a window of the paper's size, µs": 1e6 * version.probe("mri")["seconds"]}


def rough(version: Version) -> dict[str, float]:
    return {"The dispatcher on a rough City day with positions only, s": version.probe("rough")["seconds"]}


def day(orders: int, version: Version) -> dict[str, float]:
    shifts = round(orders * _DAY_SHIFTS_AN_ORDER)
    common = shifts - sum(shift.restaurant_id is not None for shift in lunch_peak(1, orders).shifts)
    simulate = partial(version.simulator, "simulate", "--orders", orders, "--fleet", common)
    return {
        f"`simulate` of {orders:,} synthetic orders and {shifts:,} shifts, s": cpu_s(simulate),
        "The same with `progress=planned`, s": cpu_s(partial(simulate, "--set", "progress=planned")),
    }


def real(folder: Path, version: Version) -> dict[str, float]:
    log, files = version.scratch / "day.jsonl", (folder / "orders.csv", "--drivers", folder / "couriers.csv")
    log.write_bytes(version.simulator("import", *files, "--date", "2020-01-06"))
    return {
        "The imported log of city-day, MB": log.stat().st_size / 1e6,
        "`simulate` of that log, s": cpu_s(partial(version.simulator, "simulate", log)),
    }


@contextmanager
def live(scratch: Path) -> Iterator[Measure]:
    """The live row of `benchmarks.stream`. Both versions read one backlog from one broker."""

    def measure(version: Version) -> dict[str, float]:
        command = version.command("-c", "from dispatcher.cli import main; main()", "run")
        seconds = runner.run(serve_backlog(deployment, row.settings, command))
        return {f"{row.work}, events/s": events / seconds}

    silence_client_logs()
    with any_broker() as address, asyncio.Runner() as runner:
        row, deployment = ROWS["live"], Deployment(address, scratch, metrics_port=0)
        try:
            events = runner.run(fill(deployment, *row.backlog))
            yield measure
        finally:
            for instance in deployment.instances:
                instance.kill()


def compare(measure: Measure, versions: Sequence[Version], repeats: int) -> list[Row]:
    """The versions take turns, so that a busy spell on the machine hits both."""
    old, new = zip(*([measure(version) for version in versions] for _ in range(repeats)), strict=True)
    return [(name, median(run[name] for run in old), median(run[name] for run in new)) for name in old[0]]


def unpack_release(folder: Path) -> Path:
    archive = subprocess.run(["git", "-C", _ROOT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        sys.exit(f"this needs a clone with the whole history: {archive.stderr.decode().strip()}")
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--repeats", type=int, default=3, help="each figure is the median of this many")
    parser.add_argument("--orders", type=int, default=13_000, help="the size of the synthetic day")
    parser.add_argument("--data", type=Path, default=os.environ.get("DELIVERY_DATA"), help="it holds city-day/")
    arguments = parser.parse_args()
    if not set(arguments.sections) <= set(SECTIONS) or min(arguments.repeats, arguments.orders) < 1:
        parser.error(f"the sections are {', '.join(SECTIONS)}, and --repeats and --orders are at least 1")
    measures: dict[str, Measure] = {"compile": compiling, "rain": rain, "city": city, "mri": mri, "rough": rough}
    measures["day"] = partial(day, arguments.orders)
    if arguments.data:
        measures["real"] = partial(real, arguments.data / "city-day")
    print(hardware_line())
    with tempfile.TemporaryDirectory() as name:
        scratch, rows = Path(name), []
        versions = [Version(tree, scratch) for tree in (unpack_release(scratch / "release"), _ROOT)]
        for version in versions:
            version.warm_up()
        for section in arguments.sections or SECTIONS:
            if section == "live":
                with live(scratch) as measure:
                    rows += compare(measure, versions, arguments.repeats)
            elif section in measures:
                rows += compare(measures[section], versions, arguments.repeats)
            else:
                print(f"\nSkipped {section}: give --data or DELIVERY_DATA a folder that holds city-day/.")
    print_table("Beside the release", ("", "Release", "Now", "Ratio"), [(*row, row[2] / row[1]) for row in rows])


if __name__ == "__main__":
    main()
