"""Event time over several inputs: a window closes once all of them have passed it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic

from dispatcher.clock.feed import NOT_STARTED, Feed, Origin
from dispatcher.errors import BadRecord
from dispatcher.events.inputs import InputEvent
from dispatcher.settings import Settings


@dataclass(frozen=True)
class Step(Generic[Origin]):
    """Apply `entries`, then close the window. Windows between two steps are empty: see `empty_windows`."""

    window_end: int
    entries: list[tuple[InputEvent, Origin]]
    final: bool = False
    zones: tuple[str, ...] | None = None


class EventClock(Generic[Origin]):
    def __init__(
        self, settings: Settings, inputs: int, on_bad: Callable[[BadRecord, Origin], None], closed: int | None = None
    ) -> None:
        """`closed` is the last window that an earlier run closed."""
        self.feeds = [Feed(settings, on_bad) for _ in range(inputs)]
        self.closed = NOT_STARTED if closed is None else closed
        for feed in self.feeds:
            feed.skip_to(self.closed)

    def slowest(self) -> int | None:
        """The input that holds the next window open. Reading only this one keeps memory bounded."""
        busy = [(feed.passed, index) for index, feed in enumerate(self.feeds) if not feed.is_idle]
        return min(busy)[1] if busy else None

    def steps(self) -> Iterator[Step[Origin]]:
        """The windows that can close now, oldest first. With every input idle that is all, and the last is final."""
        slowest = self.slowest()
        ends = {end for feed in self.feeds for end in (*feed.windows, *feed.final_windows)}
        passed = [feed.passed for feed in self.feeds]
        horizon = max(*ends, *passed, self.closed) if slowest is None else passed[slowest]
        for end in sorted(ends | {horizon}):
            if self.closed < end <= horizon:
                yield self._close(end, final=slowest is None and end == horizon)

    def _close(self, end: int, final: bool) -> Step[Origin]:
        self.closed = end
        entries: list[tuple[InputEvent, Origin]] = []
        for feed in self.feeds:
            entries += feed.windows.pop(end, ())
            final |= end in feed.final_windows
            feed.final_windows = {later for later in feed.final_windows if later > end}
            if feed.passed < end:
                feed.skip_to(end)
        entries.sort(key=lambda entry: entry[0].ts)
        return Step(end, entries, final)
