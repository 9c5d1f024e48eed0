"""What the user can tell the importer about a file."""

import codecs
import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from dispatcher.errors import UsageError
from dispatcher.events.inputs import DEFAULT_ZONE


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    # Field name to header. An empty header leaves the field out.
    columns: Mapping[str, str] = field(default_factory=dict)
    day: date | None = None
    # Rows of other days are left out.
    only_day: date | None = None
    day_first: bool | None = None
    # What another file of the same import showed. It counts where this file's dates do not tell.
    usual_day_first: bool | None = None
    day_starts_s: int | None = None
    timezone: tzinfo = UTC
    encoding: str | None = None
    lon_first: bool | None = None
    fit: bool = True
    zone: str = DEFAULT_ZONE
    # All zones share their drivers, under this name.
    pool: str | None = None
    vehicle_speeds_mps: Mapping[str, float] = field(default_factory=dict)


def parse_pairs(flag: str, pairs: Iterable[str] | None) -> dict[str, str]:
    parsed = {}
    for pair in pairs or ():
        name, equals, value = pair.partition("=")
        if not equals:
            raise UsageError(f"{flag} takes NAME=VALUE, not {pair!r}")
        parsed[name.strip().casefold()] = value.strip()
    return parsed


def parse_speeds(pairs: Iterable[str] | None) -> dict[str, float]:
    speeds = {}
    for vehicle, text in parse_pairs("--vehicle-speed", pairs).items():
        if not re.fullmatch(r"\d*\.?\d+", text) or not 0.1 <= float(text) <= 1000:
            raise UsageError(f"--vehicle-speed takes metres a second, from 0.1 to 1000, not {text!r}")
        speeds[vehicle] = float(text)
    return speeds


def parse_day(flag: str, text: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise UsageError(f"{flag} takes YEAR-MONTH-DAY, such as 2026-03-30, not {text!r}") from None
    if not 1970 <= day.year < 3000:
        raise UsageError(f"{flag} must lie between the years 1970 and 2999, not in {day.year}")
    return day


def parse_day_start(text: str) -> int:
    try:
        clock = time.fromisoformat(text.strip().zfill(5))
    except ValueError:
        raise UsageError(f"--day-starts takes a time such as 05:00, not {text!r}") from None
    return clock.hour * 3600 + clock.minute * 60 + clock.second


def parse_timezone(text: str) -> tzinfo:
    if text.strip().upper() in ("UTC", "Z"):
        return UTC
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?", text.strip().upper()):
        span = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(span if offset[1] == "+" else -span)
    names = {name.casefold(): name for name in available_timezones()}
    wanted = text.strip().casefold()
    if wanted in names:
        return ZoneInfo(names[wanted])
    close = [name for name in sorted(names) if name.endswith(f"/{wanted}")] or difflib.get_close_matches(wanted, names)
    hint = f"did you mean {names[close[0]]}?" if close else "give a name such as Europe/Berlin, or an offset: +05:30"
    raise UsageError(f"--timezone: there is no time zone {text!r}; {hint}")


def parse_encoding(text: str) -> str:
    try:
        "a".encode(text)
    except (LookupError, ValueError):
        raise UsageError(f"--encoding: there is no encoding {text!r}; try cp1252, cp1251 or gb18030") from None
    return codecs.lookup(text).name
