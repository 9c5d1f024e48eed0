"""Times as the clocks of the day's own city showed them."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from dispatcher.errors import UsageError

# Clocks change on a quarter of an hour, and not twice in a week.
_QUARTER_S, _WEEK_S = 900, 7 * 86_400


def zone_named(name: str) -> tzinfo:
    """`name` is a `Provenance.timezone`."""
    if name == "UTC":
        return UTC
    if offset := re.fullmatch(r"UTC([+-])([01]\d):(\d\d)", name):
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3])))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise UsageError(f"the log's header names the time zone {name!r}, which does not exist") from None


def span_text(first_s: float, last_s: float, zone: tzinfo) -> str:
    first, last = datetime.fromtimestamp(first_s, zone), datetime.fromtimestamp(last_s, zone)
    last_day = "" if first.date() == last.date() else f"{last:%Y-%m-%d} "
    return f"{first:%Y-%m-%d %H:%M} to {last_day}{last:%H:%M} {zone}"


def offsets(first_s: int, last_s: int, zone: tzinfo) -> list[tuple[int, int]]:
    """Each time from which an offset to UTC holds, and that offset in seconds."""

    def offset_at(ts: int) -> int:
        return int((datetime.fromtimestamp(ts, zone).utcoffset() or timedelta()).total_seconds())

    changes = [(0, offset_at(first_s))]
    for week in range(first_s // _QUARTER_S * _QUARTER_S, last_s, _WEEK_S):
        if (offset := offset_at(week + _WEEK_S)) != changes[-1][1]:
            quarters = range(week, week + _WEEK_S + 1, _QUARTER_S)
            changes.append((next(ts for ts in quarters if offset_at(ts) == offset), offset))
    return changes
