"""One input's own event time: which window each of its events falls in, and which windows it has passed.

Both depend on this input's sequence alone, so it never matters how reads from several inputs interleave.

An event that would move the clock by more than a window is doubted, and the events after it vote. If they stay
behind, the event was early (it waits for its window) or far ahead (it is refused). If they follow, the gap was real.
"""

from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise
from statistics import median_low
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dispatcher.clock.windows import last_window_end
from dispatcher.errors import BadRecord, Cause
from dispatcher.events.batch import NO_EVENTS, Batch
from dispatcher.events.control import EndMark, Mark
from dispatcher.events.inputs import InputEvent
from dispatcher.settings import Settings

WITNESSES = 16
# Where an input ends or falls idle, few events are left to vote. A gap this long then needs two to follow it.
LONGEST_UNWITNESSED_GAP_S = 7 * 86_400
NOT_STARTED = -(10**12)

# It gets the event's origin.
OnRefusal = Callable[[BadRecord, Any], None]


class Feed:
    def __init__(self, settings: Settings, on_bad: OnRefusal) -> None:
        self._window_s = settings.window_s
        self._grace_s = settings.grace_s
        self._max_ahead_s = settings.max_ahead_s
        self._longest_step_s = min(settings.window_s + settings.grace_s, settings.max_ahead_s)
        self._on_bad = on_bad

        self.clock: float = NOT_STARTED
        self.passed = NOT_STARTED
        self.windows: defaultdict[int, list[Batch]] = defaultdict(list)
        self.doubted = NO_EVENTS
        self.final_windows: set[int] = set()
        self.is_idle = False
        # Between a time mark and the end mark, the sender says when windows close: never time such an input out.
        self.is_marked = False
        self.late_events = 0

    def push(self, batch: Batch) -> None:
        """How an input is divided into batches changes nothing."""
        self.is_idle = False
        self.doubted = Batch.joined([self.doubted, batch])
        self._resolve_doubts(WITNESSES)

    def mark(self, mark: Mark) -> None:
        self._resolve_doubts(0)
        self.is_idle = False
        self.is_marked = not isinstance(mark, EndMark)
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
            elif len(waiting) > witnesses_needed:
                taken = 1
                self._judge(waiting[:1], waiting.ts[1 : WITNESSES + 1].tolist())
            else:
                return
            self.doubted = waiting[taken:] if taken < len(waiting) else NO_EVENTS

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
            self.clock, self.passed = float(clocks[-1]), int(passed[-1])
        self.late_events += int(np.count_nonzero(batch.ts < passed))
        starts = _window_starts(np.maximum(batch.ts, passed), window_s)
        if np.count_nonzero(starts[1:] < starts[:-1]):
            sequence = starts.argsort(kind="stable")
            batch, starts = batch[sequence], starts[sequence]
        edges = (starts[1:] != starts[:-1]).nonzero()[0] + 1
        for begin, end in pairwise([0, *edges.tolist(), len(batch)]):
            self.windows[int(starts[begin]) + window_s].append(batch[begin:end])

    def _judge(self, suspect: Batch, witnesses: list[float]) -> None:
        ts = float(suspect.ts[0])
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
        if ahead_s <= self._max_ahead_s:
            self._accept(suspect, np.array([self.clock], float))
        else:
            self._on_bad(far_ahead(suspect.events()[0], ahead_s, self._max_ahead_s), suspect.origin(0))


def _window_starts(ts: NDArray[np.float64], window_s: int) -> NDArray[np.int64]:
    return np.floor(ts).astype(np.int64) // window_s * window_s


def far_ahead(event: InputEvent, ahead_s: float, max_ahead_s: int) -> BadRecord:
    subject = f"order {event.order_id!r}" if hasattr(event, "order_id") else f"driver {event.driver_id!r}"
    detail = f"{subject} has ts {event.ts}, far ahead of the clock: by {ahead_s:.0f} s (max_ahead_s is {max_ahead_s})"
    return BadRecord(Cause.FAR_AHEAD, detail)
