"""Times with no offset. In the hour that the clocks repeat, such a time is one of two."""

from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from dispatcher.errors import UsageError
from dispatcher.events.spellings import read_instant

_ELSEWHERE = timezone(timedelta(minutes=1))
# How far from its record's own time each usually lies. The pass that comes nearer to that is taken.
PAST_S = -1500
USUAL_LEAD_S = {
    **dict.fromkeys(("ts", "picked_up_at"), PAST_S),
    **dict.fromkeys(("ready_at", "available_at"), 600),
    **dict.fromkeys(("promised_at", "deliver_after", "shift_ends_at", "until"), 1500),
}


class Twofold(NamedTuple):
    first: float
    second: float
    usual_lead_s: float

    def later(self, seconds: float) -> "Twofold":
        return Twofold(*(each + seconds for each in self))

    def seen_from(self, *times: Any) -> float:
        """By the first of the record's own times that is usable."""
        for time in times:
            try:
                likeliest = read_instant(time) + self.usual_lead_s
            except (ValueError, OverflowError):
                continue
            return self.second if self.second - likeliest < likeliest - self.first else self.first
        return self.first


def time_zone_named(name: str) -> tzinfo:
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (ValueError, KeyError, OSError):
        raise UsageError(f"there is no time zone {name!r}; give a name such as Europe/Berlin") from None


def read_text_time(text: str, usual_lead_s: float, time_zone: tzinfo) -> float | Twofold:
    seconds = read_instant(text, time_zone)
    if seconds <= 0 or (second := _second_pass(seconds, time_zone)) <= seconds + 1:
        return seconds
    has_offset = read_instant(text, _ELSEWHERE) == read_instant(text)
    return seconds if has_offset else Twofold(seconds, second, usual_lead_s)


def read_wall_clock(value: object, usual_lead_s: float, time_zone: tzinfo) -> float | Twofold:
    """A number that counts as Unix time does, but shows the clock on the wall."""
    if (seconds := read_instant(value)) <= 0:
        return seconds
    first = datetime.fromtimestamp(seconds, UTC).replace(tzinfo=time_zone).timestamp()
    second = _second_pass(first, time_zone)
    return Twofold(first, second, usual_lead_s) if second > first + 1 else first


def _second_pass(seconds: float, time_zone: tzinfo) -> float:
    return datetime.fromtimestamp(seconds, time_zone).replace(fold=1).timestamp()
