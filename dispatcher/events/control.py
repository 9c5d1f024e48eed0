"""Records that steer a clock or head a recorded log. They belong to no zone."""

from typing import Annotated, Any

from msgspec import Meta, Struct

from dispatcher.values import MAX_UNIX_S, Instant, Time

LOG_VERSION = 2


class Control(Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="type"):
    pass


class TimeMark(Control, frozen=True, kw_only=True, tag="time_mark"):
    """This input has nothing more for the windows that end at or before `ts`.

    With a `watermark`, the events up to the next mark arrived then, and fall in the first window after `ts`. That is
    how a log keeps its arrivals when it is played into many partitions.
    """

    ts: Time
    watermark: Instant | None = None


class EndMark(Control, frozen=True, kw_only=True, tag="end_mark"):
    """This input is over, and the window that ends at `ts` is its last."""

    ts: Time


class LogHeader(Control, frozen=True, kw_only=True, tag="log_header"):
    """A log's optional first line: its format, and the dispatch settings that it brings along.

    A `recorded` log holds the service's own closes, and a replay makes those and no others.
    """

    version: int
    recorded: bool = False
    settings: dict[str, Any] = {}
    zones: dict[str, dict[str, Any]] = {}


class StateRecord(Control, frozen=True, kw_only=True, tag="state"):
    """One record of the snapshot that follows the header: a changelog key and value, as UTF-8 text."""

    key: str
    value: str


class WindowClose(Control, frozen=True, kw_only=True, tag="window_close"):
    """A close that the service made, for the given zones or for all."""

    ts: Time
    zones: tuple[str, ...] | None = None
    final: bool = False


class Arrivals(Control, frozen=True, kw_only=True, tag="arrivals"):
    """When each of the next events of a recorded log arrived, in one of two forms."""

    # Milliseconds after the arrival before. The first counts from 1970.
    steps_ms: list[Annotated[int, Meta(ge=-1000 * MAX_UNIX_S, le=1000 * MAX_UNIX_S)]] = []
    # Unix seconds, or null for the next close.
    seconds: list[float | None] = []


Mark = TimeMark | EndMark
ControlRecord = Mark | LogHeader | StateRecord | WindowClose | Arrivals
