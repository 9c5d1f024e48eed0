"""What every benchmark prints: a line on the machine and Markdown tables, or why it cannot run."""

import os
import platform
import sys
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from statistics import fmean

from dispatcher.errors import UsageError
from producers.simulation import cores


def run_main(main: Callable[[], None]) -> None:
    try:
        main()
    except UsageError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_code)


def print_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """The first column is aligned left and the others right."""
    lines = [list(headers), ["---", *["---:"] * (len(headers) - 1)], *([_cell(value) for value in row] for row in rows)]
    print(f"\n### {title}\n", *("| " + " | ".join(line) + " |" for line in lines), sep="\n", flush=True)


def print_in_parallel(title: str, headers: Sequence[str], rows: Iterable[Callable[[], Sequence[object]]]) -> None:
    """For rows that time nothing, and so may share the machine."""
    print_table(title, headers, cores.spread(list(rows), "Simulating"))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def spread(values: Sequence[float | None], scale: int = 1, digits: int = 1) -> str:
    """The mean, with the lowest and the highest."""
    known = [scale * value for value in values if value is not None]
    return f"{fmean(known):.{digits}f} ({min(known):.{digits}f} to {max(known):.{digits}f})"


def hardware_line(*packages: str) -> str:
    """The processor, the cores, and the versions of Python, numba and the given packages."""
    versions = ", ".join(f"{name} {version(name)}" for name in ("numba", *packages))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{_processor()}, {cores} cores, {platform.system()}, Python {platform.python_version()}, {versions}"


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


def median_race(races: Sequence[tuple[float, float]], events: int) -> tuple[float, float, float, str]:
    """From the seconds of a bare loop and ours: the median race's two rates and their ratio, and the ratios' range."""
    ranked = sorted((bare_s / our_s, bare_s, our_s) for bare_s, our_s in races)
    ratio, bare_s, our_s = ranked[len(ranked) // 2]
    return events / bare_s, events / our_s, ratio, f"{ranked[0][0]:.2f} to {ranked[-1][0]:.2f}"
