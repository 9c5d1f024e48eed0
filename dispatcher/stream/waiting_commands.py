"""Commands on the event clock. They are few and their senders' clocks are not the inputs', so they keep no time."""

import numpy as np

from dispatcher.clock.watermark import NOT_STARTED, EventClock, OnRefusal, far_ahead
from dispatcher.clock.windows import window_end_of
from dispatcher.events.batch import NO_EVENTS, Batch
from dispatcher.settings import Settings


class WaitingCommands:
    """They wait in the clock's last watermark, which is always idle, so the changelog keeps them like other events."""

    def __init__(self, clock: EventClock, settings: Settings, on_bad: OnRefusal) -> None:
        self._clock, self._settings, self._on_bad = clock, settings, on_bad
        *self._inputs, self._own = clock.watermarks
        self._own.is_idle = True

    def add(self, batch: Batch) -> None:
        self._own.doubted = Batch.joined([self._own.doubted, batch])

    def release(self) -> None:
        """Gives a window to those that the inputs have passed, and once all inputs are silent, to every one."""
        if not len(waiting := self._own.doubted):
            return
        if (slowest := self._clock.slowest()) is not None:
            is_due = waiting.ts < self._clock.watermarks[slowest].passed
            self._place(waiting[is_due])
            self._own.doubted = waiting[~is_due]
        elif (reached := max(feed.clock for feed in self._inputs)) != NOT_STARTED:
            most_s = self._settings.max_ahead_s
            is_far = waiting.ts > reached + most_s
            self._place(waiting[~is_far])
            far, self._own.doubted = waiting[is_far], NO_EVENTS
            for row, event in enumerate(far.events()):
                self._on_bad(far_ahead(event, event.ts - reached, most_s), far.origin(row))

    def _place(self, batch: Batch) -> None:
        """A late one counts in the next close."""
        batch = batch.arrived(np.maximum(batch.ts, self._clock.closed))
        for row, arrival in enumerate(batch.arrivals.tolist()):
            self._own.windows[window_end_of(arrival, self._settings.window_s)].append(batch[row : row + 1])
