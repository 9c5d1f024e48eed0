"""The headline figures, as the text that the page shows."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from dispatcher.tally import Figures


class Column(NamedTuple):
    field: str
    title: str
    note: str
    unit: str
    spell: Callable[[float], str]
    # Picks the best of several runs' values. None where more is neither better nor worse.
    best: Callable[[list[float]], float] | None


class Cell(NamedTuple):
    column: Column
    text: str
    is_best: bool


def _percent(share: float) -> str:
    return f"{share * 100:.1f}"


def _milliseconds(value: float) -> str:
    return f"{value:.2f}" if value < 10 else f"{value:,.0f}"


def _count(value: float) -> str:
    return f"{value:,}"


_ODR = Column("odr", "By own drivers", "a restaurant's own (ODR)", "%", _percent, max)
_SERVICE = (
    Column("orders", "Orders", "placed", "", _count, None),
    Column("on_time_share", "On time", "by the promised time", "%", _percent, max),
    Column("click_to_door_mean_min", "Order to door", "on average", "min", "{:.1f}".format, min),
    Column("click_to_door_p90_min", "Slow orders", "1 in 10 takes longer", "min", "{:.1f}".format, min),
    Column("drivers", "Drivers", "who worked", "", _count, None),
    Column("utilisation", "Utilisation", "time with an order", "%", _percent, None),
    Column("km_per_order", "Distance", "for each delivery", "km", "{:.2f}".format, min),
)
SOLVER = (
    Column("solve_p50_ms", "Solve time", "median", "ms", _milliseconds, None),
    Column("solve_p99_ms", "Solve time", "99th percentile", "ms", _milliseconds, None),
)


def service_columns(has_specialized: bool) -> tuple[Column, ...]:
    return (*_SERVICE, _ODR) if has_specialized else _SERVICE


def cells(columns: Sequence[Column], figures: Figures, rivals: Sequence[Figures] = ()) -> list[Cell]:
    """A cell with no data has no text."""
    return [_cell(column, figures, rivals) for column in columns]


def outcome(figures: Figures, without_outcome: str) -> str:
    """Where every order ended, such as "98 delivered, 2 expired"."""
    delivered = "delivered" if figures.basis == "reported" else "planned for delivery"
    counts = {delivered: figures.delivered, "cancelled": figures.cancelled, **figures.final_reasons}
    counts[without_outcome] = figures.still_open
    return ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items() if count) or "no orders"


def _cell(column: Column, figures: Figures, runs: Sequence[Figures]) -> Cell:
    value = getattr(figures, column.field)
    if value is None or (column.field == "drivers" and not value):
        return Cell(column, "", is_best=False)
    rivals = [rival for run in runs if (rival := getattr(run, column.field)) is not None]
    text = column.spell(value)
    # Judged as printed: values that look alike are marked alike, and a tie of all is not marked.
    differs = len(set(map(column.spell, rivals))) > 1
    return Cell(column, text, differs and column.best is not None and text == column.spell(column.best(rivals)))
