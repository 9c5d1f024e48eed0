"""A time after an order's placement. A file gives it as a time, or as a duration from the placement."""

import re
from collections.abc import Iterator
from contextlib import suppress
from statistics import median

from producers.importing.cells import shown, split_amount
from producers.importing.file_report import BadRow
from producers.importing.table import Row, Table, TimeColumns
from producers.importing.time_cells import DAY_S, parse_moment
from producers.importing.time_columns import Timeline

# A clock time up to this long before the placement is taken as written, and not as tomorrow's.
_LEAD_S = 6 * 3600
_MAX_DURATION_S = 30 * DAY_S
# Cooking or delivering usually takes less. That tells seconds from minutes, and 00:15:00 from a quarter past midnight.
_USUAL_S = 3 * 3600
_SAMPLE_ROWS = 200
_HEADER_UNITS = {r"sec|seg|sek|[\W_]s\W*$": 1, "min": 60, r"hours|hrs|[\W_]h\W*$": 3600}
_UNIT_NAMES = {1: "seconds", 60: "minutes", DAY_S: "fractions of a day"}


class Durations:
    """One column of durations. Their unit is the cell's, else the header's, else the likeliest."""

    def __init__(self, table: Table, field: str) -> None:
        self._field = field
        header = table.header[table.columns[field]] if field in table.columns else ""
        amounts = [amount for _, text in table.values(field) if (amount := split_amount(text))]
        bare = [number for number, unit_s in amounts if unit_s is None and number > 0]
        stated = (unit_s for pattern, unit_s in _HEADER_UNITS.items() if re.search(pattern, header, re.IGNORECASE))
        self._unit_s = next(stated, 0)
        if bare and median(bare) * DAY_S < _USUAL_S and self._unit_s != 3600:
            self._unit_s = DAY_S
        elif bare and not self._unit_s:
            self._unit_s = 60 if median(bare) * 60 <= _USUAL_S else 1
            table.report.note(f"{shown(header)} names no unit, and is read as {_UNIT_NAMES[self._unit_s]}")
        clocks = list(_bare_clocks(table, field))
        # 15:00 is a quarter of an hour, and a spreadsheet makes 15:00:00 of it.
        self._clock_scale = 60 if clocks and median(clocks) >= _USUAL_S else 1

    def seconds(self, row: Row) -> int | None:
        if (text := row.cells.get(self._field)) is None:
            return None
        if amount := split_amount(text):
            seconds = amount[0] * (amount[1] or self._unit_s or 60)
        elif parts := re.fullmatch(r"(?:0 days )?(\d{1,3}):(\d\d)(?::(\d\d)(?:\.\d+)?)?", text):
            seconds = (int(parts[1]) * 3600 + int(parts[2]) * 60 + int(parts[3] or 0)) / self._clock_scale
        else:
            raise BadRow("unreadable number", f"{self._field} is {shown(text)}")
        if not 0 <= seconds <= _MAX_DURATION_S:
            raise BadRow("unreadable time", f"{self._field} is {shown(text)}")
        return round(seconds)


class LaterTime:
    def __init__(self, table: Table, timeline: Timeline, columns: TimeColumns, duration_field: str = "") -> None:
        self._table, self._timeline = table, timeline
        self._columns: TimeColumns | None = columns
        if self._is_short(columns.time) and not self._follows_placement(columns):
            table.report.note(f"{columns.time} holds durations from the placement, and not times of day")
            self._columns, duration_field = None, columns.time
        elif not self._is_short(duration_field) and self._follows_placement(TimeColumns(duration_field, "")):
            table.report.note(f"{duration_field} holds times of day, and is left out; see --column {columns.time}")
            duration_field = ""
        self._durations = Durations(table, duration_field)

    def read(self, row: Row, placed_at: int) -> int | None:
        instant = self._instant(row, self._columns, placed_at) if self._columns else None
        if instant is not None:
            return instant
        seconds = self._durations.seconds(row)
        return None if seconds is None else placed_at + seconds

    def _instant(self, row: Row, columns: TimeColumns, placed_at: int) -> int | None:
        """A zero shown as a clock time is midnight only for an order of the late evening."""
        instant = self._timeline.later(row, columns, placed_at, _LEAD_S)
        if instant is None or 0 <= instant - placed_at <= _USUAL_S or columns.date in row.cells:
            return instant
        moment = parse_moment(row.cells[columns.time])
        if moment and moment.date is None and moment.clock_s == 0:
            self._timeline.unset.add(row, columns)
            return None
        return instant

    def _is_short(self, field: str) -> bool:
        clocks = list(_bare_clocks(self._table, field))
        are_all_clocks = len(clocks) == len(list(self._table.values(field)))
        return are_all_clocks and any(clocks) and median(filter(None, clocks)) < _USUAL_S

    def _follows_placement(self, columns: TimeColumns) -> bool:
        """Whether most values, read as times, fall soon after their orders."""
        is_soon = []
        for row in [row for row in self._table.rows if ":" in row.cells.get(columns.time, "")][:_SAMPLE_ROWS]:
            with suppress(BadRow):
                placed_at = self._timeline.first(row)
                instant = self._timeline.later(row, columns, placed_at, _LEAD_S)
                if instant is not None and row.cells[columns.time].strip("0:"):
                    is_soon.append(abs(instant - placed_at) <= _USUAL_S)
        return sum(is_soon) * 2 > len(is_soon)


def _bare_clocks(table: Table, field: str) -> Iterator[int]:
    for _, text in table.values(field):
        if re.fullmatch(r"\d+:[\d:.]+", text):
            moment = parse_moment(text)
            yield moment.clock_s if moment and moment.clock_s is not None else DAY_S
