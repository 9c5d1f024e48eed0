"""Event time over several inputs: a window closes once all of them have passed it."""

from collections.abc import Iterator
from dataclasses import dataclass

from dispatcher.clock.feed import NOT_STARTED, Feed, OnRefusal
from dispatcher.events.batch import NO_EVENTS, Batch
from dispatcher.settings import Settings


@dataclass(frozen=True)
class Step:
    """Apply the batch, then close the window. Windows between two steps are empty: see `empty_windows`."""

    window_end: int
    batch: Batch = NO_EVENTS
    final: bool = False
    zones: tuple[str, ...] | None = None


class EventClock:
    def __init__(self, settings: Settings, inputs: int, on_bad: OnRefusal, closed: int | None = None) -> None:
        """`closed` is the last window that an earlier run closed."""
        self.feeds = [Feed(settings, on_bad) for _ in range(inputs)]
        self._in_sequence = Batch.by_arrival if settings.progress == "observed" else Batch.by_time
        self.closed = NOT_STARTED if closed is None else closed
        for feed in self.feeds:
            feed.skip_to(self.closed)

    def slowest(self) -> int | None:
        """The input that holds the next window open. Reading only this one keeps memory bounded."""
        busy = [(feed.passed, index) for index, feed in enumerate(self.feeds) if not feed.is_idle]
        return min(busy)[1] if busy else None

    def closable(self) -> list[int]:
        """The ends of the windows that can close now, oldest first. With every input idle that is all of them."""
        slowest = self.slowest()
        ends = {end for feed in self.feeds for end in (*feed.windows, *feed.final_windows)}
        passed = [feed.passed for feed in self.feeds]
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
        for feed in self.feeds:
            batches += feed.windows.pop(end, ())
            final |= end in feed.final_windows
            feed.final_windows = {later for later in feed.final_windows if later > end}
            if feed.passed < end:
                feed.skip_to(end)
        return Step(end, self._in_sequence(Batch.joined(batches)), final)
