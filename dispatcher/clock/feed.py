"""One input's own event time: which window each of its events falls in, and which windows it has passed.

Both depend on this input's sequence alone, so it never matters how reads from several inputs interleave.

An event that would move the clock by more than a window is doubted, and the events after it vote. If they stay
behind, the event was early (it waits for its window) or far ahead (it is refused). If they follow, the gap was real.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from itertools import islice
from statistics import median_low
from typing import Generic, TypeVar

from dispatcher.clock.windows import last_window_end, window_end_of
from dispatcher.errors import BadRecord, Cause
from dispatcher.events.control import EndMark, Mark
from dispatcher.events.inputs import InputEvent
from dispatcher.settings import Settings

WITNESSES = 16
# Where an input ends or falls idle, few events are left to vote. A gap this long then needs two to follow it.
LONGEST_UNWITNESSED_GAP_S = 7 * 86_400
NOT_STARTED = -(10**12)

# Where an event came from, such as a line or an offset. The clock only hands it back.
Origin = TypeVar("Origin")


class Feed(Generic[Origin]):
    def __init__(self, settings: Settings, on_bad: Callable[[BadRecord, Origin], None]) -> None:
        self._window_s = settings.window_s
        self._grace_s = settings.grace_s
        self._max_ahead_s = settings.max_ahead_s
        self._longest_step_s = min(settings.window_s + settings.grace_s, settings.max_ahead_s)
        self._on_bad = on_bad

        self.clock: float = NOT_STARTED
        self.passed = NOT_STARTED
        self.windows: defaultdict[int, list[tuple[InputEvent, Origin]]] = defaultdict(list)
        self.doubted: deque[tuple[InputEvent, Origin]] = deque()
        self.final_windows: set[int] = set()
        self.is_idle = False
        # Between a time mark and the end mark, the sender says when windows close: never time such an input out.
        self.is_marked = False
        self.late_events = 0

    def push(self, event: InputEvent, origin: Origin) -> None:
        self.is_idle = False
        if not self.doubted and event.ts <= self.clock + self._longest_step_s:
            self._accept(event, origin)
            return
        self.doubted.append((event, origin))
        self._resolve_doubts(WITNESSES)

    def push_all(self, entries: Iterable[tuple[InputEvent, Origin]]) -> None:
        """As `push` for each. Most events just join the clock's own window, and those take a shortcut."""
        window: list[tuple[InputEvent, Origin]] = []
        start = limit = 0.0
        for entry in entries:
            ts = entry[0].ts
            if start <= ts < limit:
                window.append(entry)
                if ts > self.clock:
                    self.clock = ts
                continue
            self.push(*entry)
            end = window_end_of(self.clock, self._window_s)
            start = limit = end - self._window_s
            if end in self.windows and not self.doubted:
                window = self.windows[end]
                limit = min(end, self.clock + self._longest_step_s, self.passed + self._window_s + self._grace_s)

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

    def _accept(self, event: InputEvent, origin: Origin, moves_clock: bool = True) -> None:
        ts, window_s = event.ts, self._window_s
        if ts > self.clock and moves_clock:
            self.clock = ts
            if ts - self._grace_s >= self.passed + window_s:
                self.passed = last_window_end(ts - self._grace_s, window_s)
        if ts < self.passed:
            self.late_events += 1
            ts = self.passed
        self.windows[window_end_of(ts, window_s)].append((event, origin))

    def _resolve_doubts(self, witnesses_needed: int) -> None:
        while self.doubted:
            event, origin = self.doubted[0]
            if event.ts <= self.clock + self._longest_step_s:
                self._accept(event, origin)
            elif len(self.doubted) > witnesses_needed:
                self._judge(event, origin, [witness.ts for witness, _ in islice(self.doubted, 1, WITNESSES + 1)])
            else:
                return
            self.doubted.popleft()

    def _judge(self, event: InputEvent, origin: Origin, witnesses: list[float]) -> None:
        behind = [ts for ts in witnesses if ts < event.ts - self._longest_step_s]
        following = len(witnesses) - len(behind)
        # A lone witness that goes on from the clock outvotes a jump too far for a straggler to explain.
        resumes = any(ts >= self.clock for ts in behind) and self.clock != NOT_STARTED
        is_outvoted = len(behind) > following + (not resumes or event.ts - self.clock <= self._max_ahead_s)
        is_unproven = following < 2 and self.clock != NOT_STARTED and event.ts - self.clock > LONGEST_UNWITNESSED_GAP_S
        if not (is_outvoted or is_unproven):
            self._accept(event, origin)
            return
        ahead_s = event.ts - max(self.clock, median_low(behind or [self.clock]))
        if ahead_s <= self._max_ahead_s:
            self._accept(event, origin, moves_clock=False)
        else:
            self._on_bad(far_ahead(event, ahead_s, self._max_ahead_s), origin)


def far_ahead(event: InputEvent, ahead_s: float, max_ahead_s: int) -> BadRecord:
    subject = f"order {event.order_id!r}" if hasattr(event, "order_id") else f"driver {event.driver_id!r}"
    detail = f"{subject} has ts {event.ts}, far ahead of the clock: by {ahead_s:.0f} s (max_ahead_s is {max_ahead_s})"
    return BadRecord(Cause.FAR_AHEAD, detail)
