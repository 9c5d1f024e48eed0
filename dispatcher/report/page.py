"""Puts the data, the scripts and plotly into one HTML file."""

import re
from collections import Counter
from collections.abc import Container, Mapping
from datetime import datetime
from heapq import nlargest
from importlib.resources import files
from itertools import cycle
from pathlib import Path
from typing import Any

from dispatcher.errors import UsageError
from dispatcher.events.control import Provenance
from dispatcher.report.charts import chart_data
from dispatcher.report.comparison import MEASURES, Comparison
from dispatcher.report.fleet_plan import FleetPlan
from dispatcher.report.frames import MAX_ZONES
from dispatcher.report.glossary import explain_runs
from dispatcher.report.headline import SOLVER, cells, outcome, service_columns
from dispatcher.report.history import History
from dispatcher.report.maps import map_data
from dispatcher.report.order_list import order_rows, orders_csv, trips_by_pool, worst_orders, worst_restaurants
from dispatcher.report.scene import MAX_SHOWN
from dispatcher.report.verdict import AS_IT_HAPPENED, Verdict, judge
from dispatcher.report.wall_time import offsets, span_text, zone_named
from dispatcher.tally import Figures, Tally

# Okabe and Ito's colours, which stay apart under colour blindness, then darker ones for long comparisons.
_RUN_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5d3a9b", "#4d4d4d", "#8c510a")
_ACTUAL_COLOUR = "#111111"
# The page holds up to this many orders over all runs, to save as CSV and to find on the map.
MAX_SAVED_ORDERS = 30_000
MAX_LISTED_DRIVERS = 1000
# A number or a range with the word after it, or a word with a hyphen or a slash.
_UNBROKEN = re.compile(r"((?<!\S)(?:\S*\d%? to [-+]?\d\S*|\S*\d(?: [a-z]\S*|\S*)|\S*[-/]\S+))")


def write_report(
    path: str | Path,
    runs: Mapping[str, History],
    title: str | None = None,
    provenance: Provenance | None = None,
    actual: Tally | None = None,
    fleet_plan: FleetPlan | None = None,
    comparison: Comparison | None = None,
) -> None:
    """Writes the report of one run, or of several side by side, each under its name. `actual` is the real day.

    With a `comparison`, the verdict and the figures cover all its seeds, and `runs` are those of the first.
    """
    default_title = next(iter(runs)) if len(runs) == 1 else f"{len(runs)} runs compared"
    content = _content(runs, provenance or Provenance(), actual, fleet_plan, comparison)
    page = _render({"title": title or default_title, **content})
    try:
        Path(path).write_text(page, encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise UsageError(f"cannot write the report to {path}: {error.strerror}") from None


def _render(content: Mapping[str, Any]) -> str:
    # Imported here, so that a command without --report does not pay for them.
    import jinja2
    from plotly.offline import get_plotlyjs

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    template = environment.from_string(_asset("page.html"))
    return template.render(asset=_asset, unbroken=_UNBROKEN.split, plotly=get_plotlyjs(), **content)


def _content(
    runs: Mapping[str, History],
    provenance: Provenance,
    actual: Tally | None,
    fleet_plan: FleetPlan | None,
    comparison: Comparison | None,
) -> dict[str, Any]:
    histories, timezone = list(runs.values()), zone_named(provenance.timezone)
    figures = comparison.figures if comparison else {name: history.tally.figures() for name, history in runs.items()}
    as_it_happened = actual.figures() if actual else None
    if fleet_plan:
        verdict = Verdict(fleet_plan.sentence(), is_fair=not fleet_plan.doubts)
    elif comparison:
        verdict = comparison.verdict(as_it_happened, provenance.unknowns)
    else:
        verdict = judge(figures, as_it_happened, provenance.unknowns)
    colours = dict(zip(runs, cycle(_RUN_COLOURS), strict=False))
    curves = dict(runs)
    if actual:
        colours[AS_IT_HAPPENED] = _ACTUAL_COLOUR
        curves[AS_IT_HAPPENED] = History(histories[0].config if histories else None)
        curves[AS_IT_HAPPENED].tally = actual
    has_specialized = any(history.has_specialized for history in histories)
    all_figures = ({AS_IT_HAPPENED: as_it_happened} if as_it_happened else {}) | dict(figures)
    # No figure is marked as the best where no verdict is fair, or where the differences say what is more than noise.
    rows = _rows(curves, all_figures, runs, has_specialized, marks_best=verdict.is_fair and not comparison)
    labels = [{"name": name, "colour": colour} for name, colour in colours.items()]
    charts = [label | chart for label, chart in zip(labels, chart_data(list(curves.values())), strict=True)]
    times = [at for history in histories for at in history.span]
    runs_frames = [history.frames.thinned(shared_by=len(runs)) for history in histories]
    pools = {pool for history in histories for pool in history.scenes}
    zones = {story.zone for history in histories for story in history.tally.stories()}
    # A pool with no order counts as one zone.
    zone_count = len(zones) + len(pools - {history.config.pool_of(zone) for history in histories for zone in zones})
    is_cut = any(snapshot.is_cut for frames in runs_frames for frame in frames for snapshot in frame.zones.values())
    orders = {row["name"]: list(order_rows(curves[row["name"]].tally)) for row in rows}
    findable = MAX_SAVED_ORDERS // max(1, len(runs))
    return {
        "verdict": verdict,
        "opens_on": verdict.best_run or next(iter(runs), None),
        "comparison": comparison,
        "measures": MEASURES,
        "assumptions": provenance.assumptions,
        "rows": [row | {"colour": colours[row["name"]]} for row in rows],
        "run_count": len(runs),
        "fleet_plan": fleet_plan,
        "has_specialized": has_specialized,
        "span": span_text(min(times), max(times), timezone) if times else "",
        "clock": lambda at: f"{datetime.fromtimestamp(at, timezone):%d %b %H:%M}",
        "zone_count": zone_count,
        "pool_count": len(pools),
        "preorders": max((run.preorders for run in figures.values()), default=0),
        "is_planned": any(run.basis == "planned" and run.delivered for run in figures.values()),
        "zone_limit": MAX_ZONES if len(pools) > MAX_ZONES else None,
        "unit": "zone" if zones <= pools else "pool",
        "shown_limit": MAX_SHOWN if is_cut else None,
        "data": {
            "runs": charts[: len(runs)],
            "actual": charts[-1] if actual else None,
            "zones": map_data(runs_frames, [trips_by_pool(history.tally, findable) for history in histories]),
            "findable": findable if any(len(orders[name]) > findable for name in runs) else None,
            "timezone": str(timezone),
            "offsets": offsets(min(times, default=0), max(times, default=0), timezone),
            "fleet": _fleet_data(fleet_plan) if fleet_plan else None,
            "csv": orders_csv(orders, timezone) if sum(map(len, orders.values())) <= MAX_SAVED_ORDERS else None,
        },
    }


def _rows(
    histories: Mapping[str, History],
    figures: Mapping[str, Figures],
    simulated: Container[str],
    has_specialized: bool,
    marks_best: bool,
) -> list[dict[str, Any]]:
    rivals = list(figures.values()) if marks_best else []
    meanings = explain_runs({name: history.config for name, history in histories.items() if name in simulated})
    return [
        {
            "name": name,
            "is_actual": name not in simulated,
            "cells": cells(service_columns(has_specialized), own, rivals),
            "solver_cells": cells(SOLVER, own),
            "outcome": outcome(own, histories[name].tally.without_outcome),
            "meaning": meanings.get(name),
            **_lists(histories[name].tally),
        }
        for name, own in figures.items()
    ]


def _lists(tally: Tally) -> dict[str, Any]:
    drivers = tally.driver_rows()
    return {
        "worst_orders": worst_orders(tally),
        "worst_restaurants": worst_restaurants(tally),
        "drivers": nlargest(MAX_LISTED_DRIVERS, drivers, key=lambda driver: driver.orders),
        "driver_count": len(drivers),
    }


def _fleet_data(plan: FleetPlan) -> dict[str, Any]:
    zones = plan.by_zone()
    totals: Counter[int] = sum(zones.values(), Counter())
    starts = sorted(totals)
    return {
        "target": plan.target.on_time_share,
        "fewest": plan.drivers,
        "drivers": [trial.drivers for trial in plan.trials],
        **{
            name: [getattr(trial.figures, name) for trial in plan.trials]
            for name in ("on_time_share", "click_to_door_mean_min", "utilisation")
        },
        "hours": starts,
        "totals": [totals[at] for at in starts],
        "zones": [
            {"name": name, "colour": colour, "drivers": [drivers[at] for at in starts]}
            for (name, drivers), colour in zip(zones.items(), cycle(_RUN_COLOURS))
        ],
    }


def _asset(name: str) -> str:
    return files("dispatcher.report").joinpath("assets", name).read_text(encoding="utf-8")
