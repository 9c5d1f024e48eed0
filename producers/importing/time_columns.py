"""A table's written times as Unix seconds: the sequence of day and month, the missing dates, and midnight."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cached_property
from itertools import pairwise, product

from dispatcher.errors import UsageError
from producers.importing.cells import shown
from producers.importing.file_report import BadRow
from producers.importing.import_options import ImportOptions
from producers.importing.table import Row, Table, TimeColumns
from producers.importing.time_cells import DAY_S, Moment, WrittenDate, is_no_time, parse_day, parse_moment
from producers.importing.unset_times import UnsetTimes

# Rows that go back by no more than this are still in sequence.
_JITTER_S = 3600
# The longest pause between the last row before midnight and the first after it.
_MIDNIGHT_GAP_S = 4 * 3600


class Timeline:
    """Each row has a first time, such as the order's placement. The row's later times take their day from it."""

    def __init__(self, table: Table, columns: Sequence[TimeColumns], options: ImportOptions) -> None:
        self._table = table
        self._first = columns[0]
        self._options = options
        self._has_dates = any(_dates(table, [self._first]))
        self._next_day_from_row = math.inf
        self.unset = UnsetTimes(table, columns)
        self.day_first = options.day_first
        if self.day_first is None:
            self.day_first = find_day_first(_dates(table, columns), options.usual_day_first, table.report.file_name)

    @cached_property
    def timezone(self) -> tzinfo:
        """The day's own: the one that the user named, or else the offset that most of its times carry."""
        moments = (parse_moment(text) for _, text in self._table.values(self._first.time))
        offsets = Counter(moment.offset_s or 0 for moment in moments if moment).most_common(1)
        if self._options.timezone is UTC and offsets:
            return timezone(timedelta(seconds=offsets[0][0]))
        return self._options.timezone

    def follow_midnight(self) -> None:
        """Where undated rows run in sequence through midnight, those after it fall on the next day."""
        if self._has_dates or self._options.day_starts_s is not None:
            return
        moments = ((number, parse_moment(text)) for number, text in self._table.values(self._first.time))
        clocks = [(number, moment.clock_s) for number, moment in moments if moment and moment.clock_s is not None]
        steps_back = [(number, a - b) for (_, a), (number, b) in pairwise(clocks) if a - b > _JITTER_S]
        if len(steps_back) == 1 and steps_back[0][1] >= DAY_S - _MIDNIGHT_GAP_S:
            self._next_day_from_row = steps_back[0][0]
            self._table.report.note(
                f"the rows pass midnight at row {self._next_day_from_row}, and fall on the next day from there; "
                "--day-starts 00:00 keeps them on one day"
            )

    def first(self, row: Row) -> int:
        moment, written = _read(row.cells, self._first)
        if moment is None:
            raise BadRow("no time", f"{self._first.time} is empty")
        if moment.unix_s is not None:
            return moment.unix_s
        if written is None and self._has_dates:
            raise BadRow("no date", f"{self._first.time} is {shown(row.cells[self._first.time])}")
        day = self._complete(written) if written else self._given_day(f"{self._first.time} has times but no dates")
        before_day_start = moment.date is None and (moment.clock_s or 0) < (self._options.day_starts_s or 0)
        past_midnight = before_day_start or row.number >= self._next_day_from_row
        return self._instants(day + timedelta(days=past_midnight), moment)[0]

    def later(self, row: Row, columns: TimeColumns, first_s: int, lead_s: int) -> int | None:
        """With no date, it is the first time from `lead_s` before `first_s` on at which the clock reads so."""
        if self.unset.covers(row, columns, first_s):
            return None
        moment, written = _read(row.cells, columns)
        if moment is None or moment.unix_s is not None:
            return moment.unix_s if moment else None
        first_day = datetime.fromtimestamp(first_s, self._zone(moment)).date()
        if written:
            days = [self._complete(written, near=first_day)]
        else:
            # 24:30 belongs to the day before only if the row's first time was counted from that day too.
            first_clock_s = (_written(row.cells, self._first)[0] or moment).clock_s or 0
            steps = range(0 if first_clock_s < DAY_S <= (moment.clock_s or 0) else -1, 3)
            days = [first_day + timedelta(days=step) for step in steps]
        candidates = [self._instants(day, moment) for day in days]
        instants = next((both for both in candidates if both[-1] >= first_s - lead_s), candidates[-1])
        return next((instant for instant in instants if instant >= first_s), instants[0])

    def _given_day(self, lack: str) -> date:
        if self._options.day is None:
            raise UsageError(f"{self._table.report.file_name}: {lack}; give the day with --date YYYY-MM-DD")
        return self._options.day

    def _complete(self, written: WrittenDate, near: date | None = None) -> date:
        year, month, day, may_swap = written
        if may_swap and month is not None and not self.day_first:
            month, day = day, month
        if year is None:
            lack = "the dates have no year" if month is not None else "the dates are days of a month that is not named"
            base = near or self._given_day(lack)
            month = base.month if month is None else month
            year = base.year + (near is not None and (base.month, month) == (12, 1))
        try:
            if 1970 <= year < 3000:
                return date(year, month or 0, day)
        except ValueError:
            pass
        raise BadRow("impossible date", f"year {year}, month {month}, day {day}")

    def _zone(self, moment: Moment) -> tzinfo:
        return self._options.timezone if moment.offset_s is None else timezone(timedelta(seconds=moment.offset_s))

    def _instants(self, day: date, moment: Moment) -> list[int]:
        """One instant, or two in the hour that comes twice when summer time ends."""
        wall = datetime.combine(day, time(), self._zone(moment)) + timedelta(seconds=moment.clock_s or 0)
        readings = [wall, wall.replace(fold=1)]
        if moment.zone_name:
            readings = self._in_named_zone(readings, moment.zone_name)
        first, last = int(readings[0].timestamp()), int(readings[-1].timestamp())
        return [first, last] if last > first else [first]

    def _in_named_zone(self, readings: list[datetime], name: str) -> list[datetime]:
        """An abbreviation such as IST means several places, so `--timezone` must say which."""
        seasons = [*readings, *(readings[0].replace(month=month, day=1) for month in (1, 7))]
        for season in seasons:
            if season.tzname() == name:
                return [readings[0].replace(tzinfo=timezone(season.utcoffset() or timedelta()))]
        raise BadRow("unknown time zone", f"{name} is not a name of {self._options.timezone}; give --timezone")


def _written(cells: Mapping[str, str], columns: TimeColumns) -> tuple[Moment | None, WrittenDate | None]:
    moment = parse_moment(cells[columns.time]) if columns.time in cells else None
    if moment and moment.date:
        return moment, moment.date
    return moment, parse_day(cells[columns.date]) if columns.date in cells else None


def _read(cells: Mapping[str, str], columns: TimeColumns) -> tuple[Moment | None, WrittenDate | None]:
    if columns.time not in cells or is_no_time(cells[columns.time]):
        return None, None
    moment, written = _written(cells, columns)
    if moment is None:
        raise BadRow("unreadable time", f"{columns.time} is {shown(cells[columns.time])}")
    if moment.unix_s is None and moment.clock_s is None:
        raise BadRow("no time", f"{columns.time} is {shown(cells[columns.time])}, a date with no time of day")
    if moment.unix_s is None and written is None and columns.date in cells:
        raise BadRow("unreadable time", f"{columns.date} is {shown(cells[columns.date])}")
    return moment, written


def _dates(table: Table, columns: Sequence[TimeColumns]) -> Iterator[tuple[int, str, WrittenDate]]:
    present = [pair for pair in columns if pair.time in table.columns or pair.date in table.columns]
    for row, pair in product(table.rows, present):
        moment, written = _written(row.cells, pair)
        if written:
            yield row.number, row.cells[pair.time if moment and moment.date else pair.date], written


def find_day_first(dates: Iterable[tuple[int, str, WrittenDate]], usual: bool | None, file_name: str) -> bool | None:
    """`dates` come with their row and text. `usual` settles a doubt. The answer is None if it makes no difference."""
    examples: dict[str, str] = {}
    for number, text, written in dates:
        if written.may_swap and (first := _what_comes_first(written)) and first not in examples:
            examples[first] = f"{shown(text)} in row {number}"
    if "day" in examples and "month" in examples:
        problem = f"{examples['day']} has the day first, but {examples['month']} the month"
    elif "day" in examples or "month" in examples:
        return "day" in examples
    elif "either" in examples and usual is None:
        problem = f"{examples['either']} is ambiguous: no date tells whether the day or the month comes first"
    else:
        return usual
    raise UsageError(f"{file_name}: {problem}; give --day-first or --month-first")


def _what_comes_first(written: WrittenDate) -> str | None:
    first, second = written.day, written.month or 0
    if first == second or not 1 <= min(first, second) <= 12 or max(first, second) > 31:
        return None
    return "day" if first > 12 else "month" if second > 12 else "either"
