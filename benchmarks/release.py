"""This version beside the first release, which is taken from the git history. Times are CPU time.

python -m benchmarks.release [compile] [rain] [city] [mri] [day] [real] [--repeats N] [--data DIR]
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.tables import hardware_line, print_table
from producers.days.city import lunch_peak

RELEASE = "1f6ccbd"
SECTIONS = ("compile", "rain", "city", "mri", "day", "real")
_ROOT = Path(__file__).parents[1]
_DAY_SHIFTS_AN_ORDER = 4800 / 13_000

Row = tuple[str, float, float]


class Version:
    """A source tree, run in fresh processes."""

    def __init__(self, tree: Path, scratch: Path) -> None:
        self._tree, self.is_release = tree, tree != _ROOT
        self.scratch = Path(tempfile.mkdtemp(dir=scratch))

    def python(self, *arguments: object, **variables: str) -> bytes:
        command = [sys.executable, "-P", *map(str, arguments)]
        done = subprocess.run(
            command, env=os.environ | variables | {"PYTHONPATH": str(self._tree)}, capture_output=True
        )
        if done.returncode:
            sys.exit(f"{' '.join(command)} failed in {self._tree}:\n{done.stderr.decode()}")
        return done.stdout

    def probe(self, *arguments: int) -> dict[str, float]:
        return dict(json.loads(self.python(_ROOT / "benchmarks/release_probe.py", *arguments)))

    def warm_up(self, **variables: str) -> None:
        self.python("-c", "from dispatcher.planning.planner import warm_up; warm_up()", **variables)

    def simulator(self, *arguments: object) -> bytes:
        return self.python("-c", "from producers.cli import main; main()", *arguments)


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
    tenth, whole = version.probe(500, 50, 3000), version.probe(5000, 500, 3000)
    return {
        "A rainy Friday, s": whole["seconds"],
        "Over the time for a tenth of it": whole["seconds"] / tenth["seconds"],
        "Its orders planned on time": whole["on_time"],
    }


def city(version: Version) -> dict[str, float]:
    town, large = version.probe(200, 500, 3800), version.probe(2000, 5000, 12_000)
    return {"Ten times the town, over the time for one": large["seconds"] / town["seconds"]}


def mri(version: Version) -> dict[str, float]:
    return {"MRI on a window of the paper's size, µs": 1e6 * version.probe()["seconds"]}


def day(orders: int, version: Version) -> dict[str, float]:
    shifts = round(orders * _DAY_SHIFTS_AN_ORDER)
    common = shifts - sum(shift.restaurant_id is not None for shift in lunch_peak(1, orders).shifts)
    simulate = partial(version.simulator, "simulate", "--orders", orders, "--fleet", common)
    seconds = cpu_s(simulate)
    # The release has no tracking to switch off.
    untracked_s = seconds if version.is_release else cpu_s(partial(simulate, "--set", "progress=planned"))
    return {
        f"`simulate` of {orders:,} synthetic orders and {shifts:,} shifts, s": seconds,
        "The same with `progress=planned`, s": untracked_s,
    }


def real(folder: Path, version: Version) -> dict[str, float]:
    log, files = version.scratch / "day.jsonl", (folder / "orders.csv", "--drivers", folder / "couriers.csv")
    log.write_bytes(version.simulator("import", *files, "--date", "2020-01-06"))
    return {
        "The imported log of city-day, MB": log.stat().st_size / 1e6,
        "`simulate` of that log, s": cpu_s(partial(version.simulator, "simulate", log)),
    }


def compare(measure: Callable[[Version], dict[str, float]], versions: Sequence[Version], repeats: int) -> list[Row]:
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
    measures = {"compile": compiling, "rain": rain, "city": city, "mri": mri, "day": partial(day, arguments.orders)}
    if arguments.data:
        measures["real"] = partial(real, arguments.data / "city-day")
    print(hardware_line())
    with tempfile.TemporaryDirectory() as name:
        scratch, rows = Path(name), []
        versions = [Version(tree, scratch) for tree in (unpack_release(scratch / "release"), _ROOT)]
        for version in versions:
            version.warm_up()
        for section in arguments.sections or SECTIONS:
            if section in measures:
                rows += compare(measures[section], versions, arguments.repeats)
            else:
                print(f"\nSkipped {section}: give --data or DELIVERY_DATA a folder that holds city-day/.")
    print_table("Beside the release", ("", "Release", "Now", "Ratio"), [(*row, row[2] / row[1]) for row in rows])


if __name__ == "__main__":
    main()
