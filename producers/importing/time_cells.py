"""What one cell says about a time. What it leaves open, such as the day or the year, `time_columns` settles."""

import re
import unicodedata
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from dateutil.parser import parserinfo

from dispatcher.values import MAX_UNIX_S
from producers.importing.cells import to_number

DAY_S = 86_400


class WrittenDate(NamedTuple):
    year: int | None
    month: int | None
    day: int
    # Written like 03/04/2026, and kept as if the day came first.
    may_swap: bool = False


class Moment(NamedTuple):
    unix_s: int | None = None
    date: WrittenDate | None = None
    # Seconds after midnight. Timetables count on past 24:00.
    clock_s: int | None = None
    offset_s: int | None = None
    zone_name: str | None = None
    # The year of a placeholder day that stood before the clock time, and was dropped.
    placeholder_year: int | None = None


_CLOCK = re.compile(
    r"(?:^|(?<=[\sTt_,]))(?P<hour>\d{1,2})"
    r"(?:(?P<mark>[:.hH])(?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?|(?=\s*[AaPp]\.?\s?[Mm]))"
    r"\s*(?:(?P<half>[AaPp])\.?\s?[Mm]\b\.?|Uhr|hrs?|h)?"
    r"\s*(?P<zone>[A-Z]{1,5}|z)?\s*(?:(?P<sign>[+-])(?P<hours>1[0-4]|0?\d)(?::?(?P<minutes>[0-5]\d))?)?"
    r"(?:\s+[A-Z]{3,5}|\s*\([^()]*\)|\[[\w/+-]+\])?(?P<year>\s\d{4})?$"
)
_WORDS = parserinfo()
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
# The days that spreadsheets and libraries put before a time that has none.
_PLACEHOLDER_DAYS = {(1899, 12, 30), (1899, 12, 31), (1900, 1, 1), (1970, 1, 1)}
# The last day there is, as a spreadsheet's serial number and as digits.
_LAST_DAYS = (2_958_465, 99_991_231)
_LONGEST_TEXT = 100


@lru_cache(maxsize=1 << 17)
def parse_moment(text: str) -> Moment | None:
    if len(text) > _LONGEST_TEXT:
        return None
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    if compact := re.fullmatch(r"((?:19|20)\d\d[01]\d[0-3]\d)[T ]?(\d\d)(\d\d)(\d\d)?(Z|[+-]\d{4})?", text):
        text = f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4] or '00'}{compact[5] or ''}"
    if not re.search(r"\d \d\d?\b", text) and (number := to_number(text)) is not None:
        return _from_number(number)
    clock = _CLOCK.search(text)
    # 30.03.26 is a date, though it has the shape of 12.30.26.
    if clock and clock["mark"] == "." and clock.start() == 0 and int(clock["hour"]) > 24:
        clock = None
    day_text = text[: clock.start()].strip(" ,_-") + (clock["year"] or "") if clock else text
    day = parse_date(day_text) if day_text else None
    if day_text and day is None:
        return None
    if clock is None:
        return Moment(date=day)
    if day and not _PLACEHOLDER_DAYS.isdisjoint([day[:3], (day.year, day.day, day.month)]):
        moment = _with_clock(None, clock)
        return moment and moment._replace(placeholder_year=day.year)
    return _with_clock(day, clock)


def is_no_time(text: str) -> bool:
    """What a database writes in a column of numbers or times that may not be empty: 0, -1, or the type's limit."""
    if (number := to_number(text)) is None:
        return text.casefold().lstrip("+-") in ("inf", "infinity")
    return number <= 0 or int(number) in _LAST_DAYS


def is_time(text: str) -> bool:
    """A spreadsheet writes midnight as 1, but that alone does not make a column one of times."""
    moment = parse_moment(text) if text != "1" else None
    return moment is not None and (moment.clock_s is not None or moment.unix_s is not None)


def parse_day(text: str) -> WrittenDate | None:
    """The date in a column of dates, where a small number is a day of the month and a time of day is ignored."""
    if re.fullmatch(r"\d\d?(\.0)?", text):
        return WrittenDate(None, None, int(float(text)))
    moment = parse_moment(text)
    return (moment.date if moment else None) or (parse_date(text) if to_number(text) is None else None)


def _from_number(number: float) -> Moment | None:
    if 0 < number <= 1:
        return Moment(clock_s=round(number * DAY_S))
    if 20_000 < number < 80_000:
        day = (_SPREADSHEET_EPOCH + timedelta(days=int(number))).date()
        return Moment(date=_written(day), clock_s=None if number.is_integer() else round(number % 1 * DAY_S))
    if 19_700_101 <= number < 30_000_000 and number.is_integer():
        return Moment(date=parse_date(f"{number:.0f}"))
    for per_second in (1, 10**3, 10**6, 10**9):
        if 10**8 <= number // per_second < MAX_UNIX_S:
            return Moment(unix_s=int(number // per_second))
    return None


def _written(day: date) -> WrittenDate:
    return WrittenDate(day.year, day.month, day.day)


def _with_clock(day: WrittenDate | None, clock: re.Match[str]) -> Moment | None:
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    half = (clock["half"] or "").upper()
    if half and hour <= 12:
        hour = hour % 12 + (12 if half == "P" else 0)
    # Rounding to five minutes leaves times such as 10:60 in real exports.
    if hour >= 48 or minute > 60 or second > 60 or (half == "A" and hour > 12):
        return None
    clock_s = hour * 3600 + minute * 60 + second
    zone_name = (clock["zone"] or "").upper()
    if clock["sign"]:
        offset_s = int(clock["hours"]) * 3600 + int(clock["minutes"] or 0) * 60
        return Moment(date=day, clock_s=clock_s, offset_s=offset_s if clock["sign"] == "+" else -offset_s)
    if zone_name in ("Z", "UTC", "GMT"):
        return Moment(date=day, clock_s=clock_s, offset_s=0)
    return Moment(date=day, clock_s=clock_s, zone_name=zone_name or None)


@lru_cache(maxsize=1 << 12)
def parse_date(text: str) -> WrittenDate | None:
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return WrittenDate(int(compact[1]), int(compact[2]), int(compact[3]))
    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _is_filler(word)]
    if len(words) > 1 or re.search(r"[^\w ./,'-]", text) or any(len(number) not in (1, 2, 4) for number in numbers):
        return None
    if words:
        return _with_month_name(_WORDS.month(words[0][:3]), numbers)
    match numbers:
        case [year, month, day] if len(year) == 4:
            return WrittenDate(int(year), int(month), int(day))
        case [day, month, year] if len(year) > 1:
            return WrittenDate(_full_year(year), int(month), int(day), may_swap=True)
        case [day, month] if len(day + month) <= 4:
            return WrittenDate(None, int(month), int(day), may_swap=True)
    return None


def _is_filler(word: str) -> bool:
    return _WORDS.jump(word) or _WORDS.weekday(word) is not None or word in "年月日"


def _with_month_name(month: int | None, numbers: list[str]) -> WrittenDate | None:
    if month is None or len(numbers) not in (1, 2):
        return None
    day, *year = sorted(numbers, key=lambda number: len(number) == 4)
    return WrittenDate(_full_year(year[0]) if year else None, month, int(day))


def _full_year(digits: str) -> int:
    return int(digits) + (2000 if len(digits) <= 2 else 0)
