"""The paper's comparison of four heuristics, on our windows of that size: `python -m benchmarks.paper_table`."""

from collections.abc import Sequence
from pathlib import Path
from statistics import mean, median
from time import process_time
from typing import Annotated, NamedTuple

import msgspec
import typer
from msgspec.structs import replace

from benchmarks.tables import hardware_line, print_table
from benchmarks.windows import restaurant_window
from dispatcher.planning.model import Window
from dispatcher.planning.planner import Planner, warm_up
from dispatcher.settings.dispatch import Settings

Case = tuple[Window, Settings]

_WINDOWS = Path(__file__).parents[1] / "tests" / "fixtures" / "windows"
# ODR in per cent and milliseconds, from Table I of Zhou et al., "Two Fast Heuristics for Online Order Dispatching".
_PUBLISHED = {"gi": (60.23, 115.17), "ri": (65.63, 140.69), "mgi": (64.65, 101.28), "mri": (65.47, 111.11)}
_METHODS: dict[str, dict[str, object]] = {
    **{algorithm.upper(): {"algorithm": algorithm} for algorithm in _PUBLISHED},
    "MRI, improved": {"improve": True},
}
_LONG_EFFORT = 40
_RUNS = 5


class Score(NamedTuple):
    odr_percent: float
    median_ms: float


def score(cases: Sequence[Case], changes: dict[str, object], runs: int = _RUNS) -> Score:
    """CPU time, with a new planner for each run so that nothing is packed beforehand. All drivers are specialized."""
    shares, seconds = [], []
    for window, settings in cases:
        planners = [Planner(replace(settings, **changes)) for _ in range(runs)]
        started = process_time()
        decisions = [planner.decide(window) for planner in planners]
        seconds.append((process_time() - started) / runs)
        shares.append(len(decisions[0].assignments) / len(window.orders))
    return Score(100 * mean(shares), 1000 * median(seconds))


def load_case(path: Path) -> Case:
    fields = msgspec.json.decode(path.read_bytes())
    return msgspec.convert(fields, Window), msgspec.convert(fields["settings"], Settings)


def compare_with_paper() -> None:
    cases = {path.name: load_case(path) for path in sorted(_WINDOWS.glob("paper-*.json"))}
    expected = msgspec.json.decode((_WINDOWS / "expected.json").read_bytes())
    rows: list[list[object]] = []
    for method, changes in _METHODS.items():
        ours = score(list(cases.values()), changes)
        published = [f"{figure:.2f}" for figure in _PUBLISHED.get(method.lower(), ())] or ["", ""]
        rows.append([method, f"{ours.odr_percent:.2f}", ours.median_ms, *published])
    optimum = 100 * mean(expected[name]["optimum"] / len(window.orders) for name, (window, _) in cases.items())
    rows.append(["Optimum", f"{optimum:.2f}", "", "", ""])
    headers = ["Method", "ODR, %", "Median, ms", "The paper's ODR, %", "The paper's time, ms"]
    print_table(f"The {len(cases)} windows in tests/fixtures/windows", headers, rows)


def compare_on_generated(count: int) -> None:
    cases = [(restaurant_window(seed), Settings(detour=1, assign_late=False)) for seed in range(10_000, 10_000 + count)]
    scores = {method: score(cases, changes) for method, changes in _METHODS.items()}
    long_search: dict[str, object] = {"improve": True, "improve_effort": _LONG_EFFORT, "seed": 2}
    scores[f"MRI, improved at effort {_LONG_EFFORT}"] = score(cases, long_search, runs=1)
    rows = [[method, f"{ours.odr_percent:.2f}", ours.median_ms] for method, ours in scores.items()]
    print_table(f"{count} generated windows of the same kind", ["Method", "ODR, %", "Median, ms"], rows)


def main(
    generated: Annotated[int, typer.Option(min=0, help="Also compare on this many generated windows")] = 200,
) -> None:
    warm_up()
    print(hardware_line())
    compare_with_paper()
    if generated:
        compare_on_generated(generated)


if __name__ == "__main__":
    typer.run(main)
