"""Whether a partition is being served, and if not, for how long and why."""

import time
from collections.abc import Callable
from typing import NamedTuple

# Longer than a handover or the move of a leader takes.
_UNSERVED_AFTER_S = 15.0
_NO_FETCH = "no broker answers its fetches"


class Place(NamedTuple):
    """How far a partition has come."""

    closed: int | None
    # The sum of its inputs' offsets.
    read: int


class Failures:
    """Failures in a row, and for how long they have gone on with no broker down to explain them."""

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self._now = now
        self._since: float | None = None
        self.unexplained_s = 0.0

    def note(self, *, is_unexplained: bool) -> None:
        if not is_unexplained:
            self.clear()
        elif self._since is None:
            self._since = self._now()
        else:
            self.unexplained_s = self._now() - self._since

    def clear(self) -> None:
        self._since, self.unexplained_s = None, 0.0


class Standing:
    """A worker tells it what happens. A *run* lasts from a restore to the next failure."""

    def __init__(self, stuck_after_s: float, window_s: float, now: Callable[[], float] = time.monotonic) -> None:
        self._now, self._stuck_after_s, self._window_s = now, stuck_after_s, window_s
        self._limit_s = min(_UNSERVED_AFTER_S, stuck_after_s)
        self._alive_at = self._served_at = self._slow_turn_at = now()
        self._slow_turn_s = 0.0
        self.failures = Failures(now)
        self._errors: set[str] = set()
        self._error: str | None = None
        self.wait: str | None = None
        self._run_began_at: float | None = None
        self._began_from: Place | None = None
        self._ended_at: Place | None = None
        self._last_sign: object = None
        self._in_vain_since: float | None = None
        self._is_looping = False

    def note_alive(self) -> None:
        """Outside a run: the worker tries again, or its restore moves on."""
        self._alive_at = self._now()

    def note_restored(self, place: Place) -> None:
        """A run begins. If runs keep ending with nothing to show, their moments of service do not count."""
        now = self._run_began_at = self._alive_at = self._served_at = self._now()
        if self._was_in_vain(place):
            self._in_vain_since = now if self._in_vain_since is None else self._in_vain_since
            self._is_looping = now - self._in_vain_since > self._limit_s
        else:
            self._recover()
        self._began_from, self._ended_at = place, None
        self._errors.clear()

    def note_turn(self, place: Place, heard_at: float) -> None:
        """Of the loop. It serves if it has moved on, or a broker has said that there is nothing to read."""
        now = self._now()
        if now - self._alive_at > self._limit_s / 2:
            self._slow_turn_s, self._slow_turn_at = now - self._alive_at, now
        self._alive_at, self.wait = now, None
        if (place, heard_at) != self._last_sign:
            self._last_sign, self._served_at = (place, heard_at), now
            if self._run_began_at is not None and now - self._run_began_at > self._limit_s:
                self._recover()

    def note_wait(self, cause: str) -> None:
        """In place of a turn, while the loop waits for something other than a broker."""
        self._alive_at, self.wait = self._now(), cause

    def note_run_ended(self, place: Place) -> None:
        """`place` is that of the state in memory, which may be ahead of what was committed."""
        self._ended_at, self._run_began_at, self.wait = place, None, None

    def note_failure(self, error: str) -> bool:
        """Returns whether the error is news: the first of its kind since the last restore."""
        is_news, self._error = error not in self._errors, error
        self._errors.add(error)
        return is_news

    @property
    def is_running(self) -> bool:
        return self._run_began_at is not None

    @property
    def is_stuck(self) -> bool:
        return self._is_looping or self._now() - self._served_at > self._patience_s()

    @property
    def cause(self) -> str | None:
        """Of being stuck. None for a loop that stands still, or a first restore that drags on."""
        if self.wait:
            return self.wait
        if self._is_looping:
            return f"it fails after each restore: {self._error}"
        if not self.is_running:
            return self._error
        return _NO_FETCH if self._alive_at - self._served_at > self._limit_s / 2 else None

    @property
    def stands_still(self) -> bool:
        return self._now() - self._alive_at > self._stuck_after_s

    @property
    def has_waited_or_failed_too_long(self) -> bool:
        waited_s = self._now() - self._served_at if self.wait else 0.0
        return max(waited_s, self.failures.unexplained_s) > self._stuck_after_s

    def _patience_s(self) -> float:
        """A turn may take a window, or twice as long as a recent one that came to its end."""
        if not self.is_running or self.cause:
            return self._limit_s
        is_recent = self._now() - self._slow_turn_at < self._stuck_after_s
        return min(self._stuck_after_s, max(self._limit_s, self._window_s, 2 * self._slow_turn_s * is_recent))

    def _was_in_vain(self, restored: Place) -> bool:
        """Whether the last run failed with no close committed. Reading counts only if it got to no close."""
        began, ended = self._began_from, self._ended_at
        if not (self._errors and began and ended) or restored.closed != began.closed:
            return False
        return restored.read == began.read or ended.closed != restored.closed

    def _recover(self) -> None:
        self._in_vain_since, self._is_looping, self._error = None, False, None
        self.failures.clear()
