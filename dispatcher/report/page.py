"""Puts the data, the scripts and plotly into one HTML file."""

from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any

from dispatcher.errors import UsageError
from dispatcher.report.charts import chart_data
from dispatcher.report.frames import MAX_ZONES
from dispatcher.report.headline import headline_rows, outcome
from dispatcher.report.history import History
from dispatcher.report.maps import map_data
from dispatcher.report.scene import MAX_SHOWN

# Okabe and Ito's colours, which stay apart under colour blindness, then darker ones for long comparisons.
_RUN_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5d3a9b", "#4d4d4d", "#8c510a")


def write_report(path: str | Path, runs: Mapping[str, History], title: str | None = None) -> None:
    """Writes the report of one run, or of several side by side, each under its name. `title` heads the page."""
    default_title = next(iter(runs)) if len(runs) == 1 else f"{len(runs)} runs compared"
    page = _render({"title": title or default_title, **_content(runs)})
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
    return environment.from_string(_asset("page.html")).render(asset=_asset, plotly=get_plotlyjs(), **content)


def _content(runs: Mapping[str, History]) -> dict[str, Any]:
    histories = list(runs.values())
    figures = [history.tally.figures() for history in histories]
    runs_frames = [history.frames.thinned(shared_by=len(runs)) for history in histories]
    labels = [{"name": name, "colour": _RUN_COLOURS[index % len(_RUN_COLOURS)]} for index, name in enumerate(runs)]
    zone_count = len({zone for history in histories for zone in history.scenes})
    is_cut = any(snapshot.is_cut for frames in runs_frames for frame in frames for snapshot in frame.zones.values())
    return {
        "runs": [
            {**label, "cells": cells, "outcome": outcome(run), "settings": history.config.dispatch}
            for label, cells, run, history in zip(labels, headline_rows(figures), figures, histories, strict=True)
        ],
        "span": _span([at for history in histories for at in history.span]),
        "zone_count": zone_count,
        "is_planned": any(run.basis == "planned" and run.delivered for run in figures),
        "zone_limit": MAX_ZONES if zone_count > MAX_ZONES else None,
        "shown_limit": MAX_SHOWN if is_cut else None,
        "data": {
            "runs": [{**label, **charts} for label, charts in zip(labels, chart_data(histories), strict=True)],
            "zones": map_data(runs_frames),
        },
    }


def _span(times: list[int]) -> str:
    if not times:
        return ""
    first, last = (datetime.fromtimestamp(at, UTC) for at in (min(times), max(times)))
    last_day = "" if first.date() == last.date() else f"{last:%Y-%m-%d} "
    return f"{first:%Y-%m-%d %H:%M} to {last_day}{last:%H:%M} UTC"


def _asset(name: str) -> str:
    return files("dispatcher.report").joinpath("assets", name).read_text(encoding="utf-8")
