"""The plot of quality against time."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure

_STYLES = {
    "Dispatcher": ("#0072b2", "o"),
    "PyVRP": ("#009e73", "D"),
    "VROOM": ("#d55e00", "s"),
    "OR-Tools": ("#555555", "^"),
}


class Result(NamedTuple):
    solver: str
    variant: str
    assigned: int
    assigned_percent: float
    legs_s_per_order: float
    median_ms: float
    mean_ms: float


def plot_quality_against_time(results: Sequence[Result], path: Path) -> None:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    for solver, group in groupby(results, key=lambda result: result.solver):
        points = {result.variant: (result.median_ms, result.assigned_percent) for result in group}
        colour, marker = _STYLES[solver]
        axes.plot(*zip(*points.values(), strict=True), color=colour, marker=marker, label=solver)
        # VROOM's line runs just above PyVRP's.
        offset = (-30, 6) if solver == "VROOM" else (6, -11)
        for variant, point in points.items():
            axes.annotate(variant, point, xytext=offset, textcoords="offset points", color=colour, fontsize=8)
    axes.set(xscale="log", xlabel="Median time a window, ms", ylabel="Orders assigned, %")
    axes.set_title("Windows of 21 to 40 orders: up and to the left is better", loc="left")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(x=0.14, y=0.1)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(loc="lower right", frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "peers"}):
        figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)
