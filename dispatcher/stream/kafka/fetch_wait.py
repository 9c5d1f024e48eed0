"""How long a broker may take over a fetch.

Before KIP-1018, a broker cancels a read from tiered storage when the fetch's wait is over, so under our short waits it
would never finish. But a broker answers as soon as it has records. So a long wait costs nothing while a partition is
known to have some, and only a fetch at the ends of all its partitions needs the short one.
"""

from collections.abc import Iterable
from typing import Any

_LONGEST_MS = 10_000


class FetchWait:
    """For one connection."""

    def __init__(self, request_timeout_ms: int) -> None:
        self._long_ms = min(_LONGEST_MS, request_timeout_ms // 3)
        self._ends: dict[tuple[str, int], int] = {}

    def wait_ms(self, wanted_ms: int, topics: Iterable[tuple[str, list[tuple[int, int, int]]]]) -> int:
        """`topics` are those of the request, each with its partitions' numbers, offsets and sizes."""
        is_behind = any(
            offset < self._ends.get((topic, number), 0) for topic, asked in topics for number, offset, _ in asked
        )
        return max(wanted_ms, self._long_ms) if is_behind else wanted_ms

    def note_answer(self, answer: Any) -> None:
        for topic, partitions in answer.topics:
            # The last stable offset, since no wait gets at the records of an open transaction. It is -1 with an error.
            for number, _, _, stable_offset, *_ in partitions if answer.API_VERSION >= 4 else ():
                self._ends[topic, number] = stable_offset
