"""Event time: which window each event falls in, and when a window closes.

Each input has a watermark, the latest `ts` that it has believed. That depends on the input's own sequence alone, so
it never matters how reads from several inputs interleave.

An event that would move the watermark by more than a window is doubted, and the events after it (its witnesses) vote.
If they stay behind, the event was early (it waits for its window) or far ahead (it is refused). If they follow, the
gap was real.

An event's arrival is where the watermark stands after it. Under observed progress a sender's wrong clock must not
change the sequence, so an event that is late or early falls in the window of its arrival. Only an early new order
still waits for its own.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dispatcher.clock.windows import last_window_end
from dispatcher.errors import BadRecord, Cause
from dispatcher.events.batch import NO_EVENTS, Batch
from dispatcher.events.control import EndMark, Mark, TimeMark
from dispatcher.events.encoding import type_name
from dispatcher.events.inputs import DriverEvent, DriverStatus, InputEvent, OrderCreated, OrderEvent
from dispatcher.settings import Settings

WITNESSES = 16
# Where an input ends or falls idle, few events are left to vote. A gap this long then needs two to follow it.
LONGEST_UNWITNESSED_GAP_S = 7 * 86_400
NOT_STARTED = -(10**12)

# It gets the event's origin.
OnRefusal = Callable[[BadRecord, Any], None]


class Watermark:
    """One input's `clock`, the last window that it has `passed`, and its events that wait for their `windows`."""

    def __init__(self, settings: Settings, on_bad: OnRefusal) -> None:
        self._window_s = settings.window_s
        self._grace_s = settings.grace_s
        self._max_ahead_s = settings.max_ahead_s
        self._longest_step_s = min(settings.window_s + settings.grace_s, settings.max_ahead_s)
        self._on_bad = on_bad
        self._follows_arrival = settings.progress != "planned"

        self.clock: float = NOT_STARTED
        self.passed = NOT_STARTED
        self.windows: defaultdict[int, list[Batch]] = defaultdict(list)
        self.doubted = NO_EVENTS
        self.final_windows: set[int] = set()
        self.is_idle = False
        # Between a time mark and the end mark, the sender says when windows close: never time such an input out.
        self.is_marked = False
        # The arrival that the last mark gave to the events after it.
        self.stated_arrival: float | None = None
        self.late_events = 0

    def push(self, batch: Batch) -> None:
        """How an input is divided into batches changes nothing."""
        self.is_idle = False
        if self.stated_arrival is not None:
            arrivals = np.full(len(batch), self.stated_arrival, float)
            self.windows[self.passed + self._window_s].append(batch.arrived(arrivals))
            return
        self.doubted = Batch.joined([self.doubted, batch])
        self._resolve_doubts(WITNESSES)

    def mark(self, mark: Mark) -> None:
        self._resolve_doubts(0)
        self.is_idle = False
        self.is_marked = not isinstance(mark, EndMark)
        self.stated_arrival = mark.watermark if isinstance(mark, TimeMark) and self._follows_arrival else None
        self.skip_to(last_window_end(mark.ts, self._window_s))
        if not self.is_marked:
            self.final_windows.add(self.passed)

    def fall_idle(self) -> None:
        """The input has ended, or has nothing for now. It holds no window open until its next record."""
        self._resolve_doubts(0)
        self.is_idle = True

    def skip_to(self, window_end: int) -> None:
        """Nothing more can fall in the windows up to this one."""
        self.passed = max(self.passed, window_end)
        self.clock = max(self.clock, window_end)

    def _resolve_doubts(self, witnesses_needed: int) -> None:
        while len(waiting := self.doubted):
            if waiting.ts[0] <= self.clock + self._longest_step_s:
                taken = self._accept_plausible(waiting)
            elif len(waiting) <= witnesses_needed:
                return
            elif self._follows_arrival and (present := self._present_among(waiting[: WITNESSES + 1])):
                taken = 0
                self._move_to(present)
            else:
                taken = 1
                self._judge(waiting[:1], waiting.ts[1 : WITNESSES + 1].tolist())
            self.doubted = waiting[taken:] if taken < len(waiting) else NO_EVENTS

    def _move_to(self, clock: float) -> None:
        self.clock = clock
        self.passed = max(self.passed, last_window_end(clock - self._grace_s, self._window_s))

    def _present_among(self, batch: Batch) -> float | None:
        """Where the clock belongs, if phones with a wrong date would hold it back. Each sender has one vote."""
        has_started = self.clock != NOT_STARTED
        is_later = batch.ts > (self.clock if has_started else batch.ts.min()) + LONGEST_UNWITNESSED_GAP_S
        if np.count_nonzero(is_later) < 2 or is_later.all():
            return None
        earlier, later = batch[~is_later].events(), batch[is_later].events()
        if not all(isinstance(event, DriverEvent) for event in earlier):
            return None
        lead = len(set(map(_subject, later))) - len(set(map(_subject, earlier)))
        return float(batch.ts[is_later].min()) if lead >= (2 if has_started else 0) else None

    def _accept_plausible(self, batch: Batch) -> int:
        """Accepts the events up to the first that jumps ahead, and counts them."""
        clocks = np.maximum.accumulate(np.maximum(batch.ts, self.clock))
        jumps = (batch.ts[1:] > clocks[:-1] + self._longest_step_s).nonzero()[0]
        count = int(jumps[0]) + 1 if len(jumps) else len(batch)
        self._accept(batch[:count], clocks[:count])
        return count

    def _accept(self, batch: Batch, clocks: NDArray[np.float64]) -> None:
        """`clocks` is where the clock stands after each event."""
        window_s = self._window_s
        passed = np.maximum(_window_starts(clocks - self._grace_s, window_s), self.passed)
        if clocks[-1] > self.clock:
            self._move_to(float(clocks[-1]))
        is_late = batch.ts < passed
        self.late_events += int(np.count_nonzero(is_late))
        starts = _window_starts(np.where(is_late, clocks if self._follows_arrival else passed, batch.ts), window_s)
        batch = batch.arrived(np.where(clocks == NOT_STARTED, batch.ts, clocks))
        if np.count_nonzero(starts[1:] < starts[:-1]):
            sequence = starts.argsort(kind="stable")
            batch, starts = batch[sequence], starts[sequence]
        edges = (starts[1:] != starts[:-1]).nonzero()[0] + 1
        for begin, end in pairwise([0, *edges.tolist(), len(batch)]):
            self.windows[int(starts[begin]) + window_s].append(batch[begin:end])

    def _judge(self, suspect: Batch, witnesses: list[float]) -> None:
        ts = float(suspect.ts[0])
        if self._follows_arrival:
            # A phone that is far behind the clock is so whether the gap was real or not.
            witnesses = [each for each in witnesses if each >= self.clock - self._longest_step_s]
        behind = [each for each in witnesses if each < ts - self._longest_step_s]
        following = len(witnesses) - len(behind)
        # A lone witness that goes on from the clock outvotes a jump too far for a straggler to explain.
        resumes = any(each >= self.clock for each in behind) and self.clock != NOT_STARTED
        is_outvoted = len(behind) > following + (not resumes or ts - self.clock <= self._max_ahead_s)
        is_unproven = following < 2 and self.clock != NOT_STARTED and ts - self.clock > LONGEST_UNWITNESSED_GAP_S
        if not (is_outvoted or is_unproven):
            self._accept(suspect, suspect.ts)
            return
        ahead_s = ts - max(self.clock, median_low(behind or [self.clock]))
        [event] = suspect.events()
        if ahead_s > self._max_ahead_s:
            self._on_bad(far_ahead(event, ahead_s, self._max_ahead_s), suspect.origin(0))
        elif self._follows_arrival and not isinstance(event, OrderCreated):
            self._accept_early(suspect, behind)
        else:
            self._accept(suspect, np.array([self.clock], float))

    def _accept_early(self, early: Batch, behind: list[float]) -> None:
        earliest = float(early.ts[0]) - self._max_ahead_s
        if self.clock < earliest:
            # It is the input's first event, or the first after a gap, so only the witnesses know the time.
            self._move_to(min(each for each in behind if each >= earliest))
        # No later record may get in front of it by way of the grace.
        self.skip_to(last_window_end(self.clock, self._window_s))
        self.windows[self.passed + self._window_s].append(early.arrived(np.array([self.clock], float)))


def _window_starts(ts: NDArray[np.float64], window_s: int) -> NDArray[np.int64]:
    return np.floor(ts).astype(np.int64) // window_s * window_s


def _subject(event: InputEvent) -> str:
    if isinstance(event, OrderEvent):
        return f"order {event.order_id!r}"
    return f"driver {event.driver_id!r}" if isinstance(event, DriverEvent | DriverStatus) else type_name(event)


def far_ahead(event: InputEvent, ahead_s: float, max_ahead_s: int) -> BadRecord:
    subject = _subject(event)
    detail = f"{subject} has ts {event.ts}, far ahead of the clock: by {ahead_s:.0f} s (max_ahead_s is {max_ahead_s})"
    return BadRecord(Cause.FAR_AHEAD, detail)


@dataclass(frozen=True)
class Step:
    """Apply the batch, then close the window. Windows between two steps are empty: see `empty_windows`."""

    window_end: int
    batch: Batch = NO_EVENTS
    final: bool = False
    zones: tuple[str, ...] | None = None
    input_delay_s: int = 0


class EventClock:
    """Event time over several inputs: a window closes once all of them have passed it."""

    def __init__(self, settings: Settings, inputs: int, on_bad: OnRefusal, closed: int | None = None) -> None:
        """`closed` is the last window that an earlier run closed."""
        self.watermarks = [Watermark(settings, on_bad) for _ in range(inputs)]
        self._in_sequence = Batch.by_arrival if settings.progress != "planned" else Batch.by_time
        self.closed = NOT_STARTED if closed is None else closed
        for watermark in self.watermarks:
            watermark.skip_to(self.closed)

    def slowest(self) -> int | None:
        """The input that holds the next window open. Reading only this one keeps memory bounded."""
        busy = [(watermark.passed, index) for index, watermark in enumerate(self.watermarks) if not watermark.is_idle]
        return min(busy)[1] if busy else None

    def closable(self) -> list[int]:
        """The ends of the windows that can close now, oldest first. With every input idle that is all of them."""
        slowest = self.slowest()
        ends = {end for watermark in self.watermarks for end in (*watermark.windows, *watermark.final_windows)}
        passed = [watermark.passed for watermark in self.watermarks]
        horizon = max(*ends, *passed, self.closed) if slowest is None else passed[slowest]
        return [end for end in sorted(ends | {horizon}) if self.closed < end <= horizon]

    def steps(self) -> Iterator[Step]:
        """Closes each window as it is asked for. With every input idle, the last is final."""
        ends, is_over = self.closable(), self.slowest() is None
        for end in ends:
            yield self._close(end, final=is_over and end == ends[-1])

    def _close(self, end: int, final: bool) -> Step:
        self.closed = end
        batches: list[Batch] = []
        for watermark in self.watermarks:
            batches += watermark.windows.pop(end, ())
            final |= end in watermark.final_windows
            watermark.final_windows = {later for later in watermark.final_windows if later > end}
            if watermark.passed < end:
                watermark.skip_to(end)
        return Step(end, self._in_sequence(Batch.joined(batches)), final)
