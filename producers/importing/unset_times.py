"""The values that exports write for "no time", such as 1970-01-01 or 9999-12-31, told apart from real ones."""

from collections.abc import Sequence

from producers.importing.cells import shown
from producers.importing.table import Row, Table, TimeColumns
from producers.importing.time_cells import DAY_S, Moment, is_no_time, parse_day, parse_moment

_YEAR_S = 365.2425 * DAY_S
_UNIX_YEAR = 1970
# Every time zone is a whole number of these from UTC.
_ZONE_STEP_S = 900


class UnsetTimes:
    """`columns` begin with the row's first time. The others are judged against it."""

    def __init__(self, table: Table, columns: Sequence[TimeColumns]) -> None:
        self._table = table
        self._rows: dict[str, dict[int, str]] = {}
        first_is_dated = any(_is_dated(parse_moment(text)) for _, text in table.values(columns[0].time))
        self._without_bare_clocks = {each.time for each in columns if self._has_no_clocks(each.time, first_is_dated)}

    def covers(self, row: Row, columns: TimeColumns, first_s: int) -> bool:
        """No list of such dates is whole, so any that is over a year from the row's first time counts."""
        if (text := row.cells.get(columns.time)) is None:
            return False
        moment = parse_moment(text) or Moment()
        day = moment.date or (parse_day(row.cells[columns.date]) if columns.date in row.cells else None)
        if moment.unix_s is not None:
            is_unset = abs(moment.unix_s - first_s) > _YEAR_S
        elif day and day.year is not None and abs(day.year + 0.5 - _UNIX_YEAR - first_s / _YEAR_S) > 1.5:
            is_unset = True
        elif moment.placeholder_year:
            is_unset = columns.time in self._without_bare_clocks
        else:
            is_unset = is_no_time(text)
        if is_unset:
            self.add(row, columns)
        return is_unset

    def add(self, row: Row, columns: TimeColumns) -> None:
        written = " ".join(row.cells[name] for name in dict.fromkeys(reversed(columns)) if name in row.cells)
        self._rows.setdefault(columns.time, {})[row.number] = written

    def tell_totals(self) -> None:
        for field, rows in self._rows.items():
            first = min(rows)
            self._table.report.note(
                f"{field} is taken to be empty in {len(rows):,} of the rows, as for {shown(rows[first])} in row {first}"
            )

    def _has_no_clocks(self, field: str, first_is_dated: bool) -> bool:
        """1970-01-01 12:30 is half past twelve in a column of such, but no time among real dates, or all alone."""
        moments = {parse_moment(text) for _, text in self._table.values(field)}
        if first_is_dated and len(moments) == 1 and (only := next(iter(moments))) and only.placeholder_year:
            clock_s = only.clock_s or 0
            return clock_s % (_ZONE_STEP_S if only.placeholder_year == _UNIX_YEAR else DAY_S) == 0
        return any(map(_is_dated, moments))


def _is_dated(moment: Moment | None) -> bool:
    if moment is None:
        return False
    return moment.unix_s is not None or (moment.date is not None and moment.date.year != _UNIX_YEAR)
