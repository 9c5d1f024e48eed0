"""Records that steer a clock or head a recorded log. They belong to no zone."""

import math
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from dispatcher.errors import BadRecord, Cause
from dispatcher.values import MAX_UNIX_S, Duration, Instant, Time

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


class Provenance(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """How a log was made from an export. A report shows it, and dispatch never reads it."""

    # A name such as Europe/Berlin, or an offset such as UTC+05:30.
    timezone: str = "UTC"
    assumptions: list[str] = []
    # What a fair comparison with the actual day needs, and the export does not tell.
    unknowns: list[str] = []
    fitted: dict[str, float] = {}


class LogHeader(Control, frozen=True, kw_only=True, tag="log_header"):
    """A log's optional first line: its format, and the dispatch settings that it brings along.

    A `recorded` log holds the service's own closes, and a replay makes those and no others.
    """

    version: int
    recorded: bool = False
    settings: dict[str, Any] = {}
    zones: dict[str, dict[str, Any]] = {}
    imported: Provenance | None = None

    @property
    def names_pools(self) -> bool:
        return any(each.get("pool") for each in (self.settings, *self.zones.values()))


class StateRecord(Control, frozen=True, kw_only=True, tag="state"):
    """One record of the snapshot that follows the header: a changelog key and value, as UTF-8 text."""

    key: str
    value: str


class WindowClose(Control, frozen=True, kw_only=True, tag="window_close"):
    """A close that the service made, for the given zones or for all."""

    ts: Time
    zones: tuple[str, ...] | None = None
    final: bool = False
    # The input had been read only up to this long before `ts`.
    input_delay_s: Duration = 0


class Arrivals(Control, frozen=True, kw_only=True, tag="arrivals"):
    """When each of the next events of a recorded log arrived, in one of two forms."""

    # Milliseconds after the arrival before. The first counts from 1970.
    steps_ms: list[Annotated[int, Meta(ge=-1000 * MAX_UNIX_S, le=1000 * MAX_UNIX_S)]] = []
    # Unix seconds, or null for the next close.
    seconds: list[float | None] = []


Mark = TimeMark | EndMark
ControlRecord = Mark | LogHeader | StateRecord | WindowClose | Arrivals


def pack_arrivals(arrivals: NDArray[np.float64]) -> Arrivals:
    """Nothing is rounded: whole milliseconds, such as Kafka's timestamps, take the short form."""
    milliseconds = np.rint(arrivals * 1000)
    if np.array_equal(milliseconds / 1000, arrivals):
        return Arrivals(steps_ms=np.diff(milliseconds.astype(np.int64), prepend=0).tolist())
    return Arrivals(seconds=[None if math.isnan(arrival) else arrival for arrival in arrivals.tolist()])


def unpack_arrivals(record: Arrivals) -> NDArray[np.float64]:
    arrivals = np.concatenate([np.cumsum(record.steps_ms, dtype=float) / 1000, np.array(record.seconds, float)])
    if np.any((arrivals < 0) | (arrivals >= MAX_UNIX_S)):
        raise BadRecord(Cause.INVALID_FIELD, "an arrival is no Unix time")
    return arrivals
