"""How much a partition takes on at a time. It outlasts restores, so that what was too much is not tried again."""

import math
import time
from dataclasses import dataclass, field

from dispatcher.stream.kafka.queries import BATCH_RECORDS

_FEWEST_EVENTS, _FIRST_EVENTS, _MOST_EVENTS = 50, 2_000, 250_000
# A transaction is meant to take this share of `broker_timeout_s`.
_SHARE_OF_TIMEOUT = 0.2
# One that is smaller than this has not timed out for its size.
_SMALL_BYTES = 16 << 10
# Kafka's default for `transaction.max.timeout.ms`.
_LONGEST_TIMEOUT_S = 900.0
# A longer timeout is given up when none has needed it for this long, which spans two snapshots.
_NEEDED_FOR_S = 7200.0
# For this long, one partition's reading holds up the event loop.
_TURN_S = 0.04


@dataclass
class Pace:
    broker_timeout_s: float
    # A partition commits once it has applied this many.
    most_events: int = _FIRST_EVENTS
    # Up to when each topic has been read.
    read_until: dict[str, float] = field(default_factory=dict)
    _records_a_turn: int = 500
    _timeout_s: float = 0.0
    _longest_timeout_s: float = _LONGEST_TIMEOUT_S
    _needed_at: float = -math.inf

    @property
    def records_a_turn(self) -> int:
        return min(self._records_a_turn, self.most_events)

    @property
    def timeout_s(self) -> float:
        """For the transactions of the next producer."""
        is_needed = time.monotonic() - self._needed_at < _NEEDED_FOR_S
        return max(self.broker_timeout_s, min(self._timeout_s, self._longest_timeout_s) * is_needed)

    def note_turn(self, records: int, seconds: float) -> None:
        if records >= self._records_a_turn // 2:
            fitting = int(records * _TURN_S / max(seconds, 1e-4))
            self._records_a_turn = min(BATCH_RECORDS, max(_FEWEST_EVENTS, (self._records_a_turn + fitting) // 2))

    def note_commit(self, events: int, seconds: float) -> None:
        """Slowness alone shrinks it only so far: with a broker that is slow anyway, more commits would be no cure."""
        meant_s = _SHARE_OF_TIMEOUT * self.broker_timeout_s
        if seconds > self.broker_timeout_s / 2:
            self._needed_at = time.monotonic()
        if events < self.most_events // 2:
            return
        if seconds > meant_s:
            self.most_events = max(min(self.most_events, _FIRST_EVENTS), self.most_events // 2)
        elif seconds < meant_s / 2:
            self.most_events = min(2 * self.most_events, _MOST_EVENTS)

    def note_timeout(self, events: int, size: int, *, is_divisible: bool) -> None:
        """A close or a snapshot is one transaction or none, so it gets more time."""
        if size < _SMALL_BYTES:
            return
        if not is_divisible or events <= 2 * _FEWEST_EVENTS:
            self._timeout_s, self._needed_at = 2 * self.timeout_s, time.monotonic()
        self.most_events = max(_FEWEST_EVENTS, min(self.most_events, events or self.most_events) // 4)

    def note_refused_timeout(self) -> bool:
        """The brokers allow no transaction that long. Returns whether a shorter one is left to try."""
        refused_s = self.timeout_s
        self._longest_timeout_s = refused_s / 2
        return refused_s > self.broker_timeout_s
