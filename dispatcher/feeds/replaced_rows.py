"""A row that is deleted and inserted again in one transaction. At one time, the cancellation would win."""

from collections.abc import Hashable
from typing import Any

from cachetools import LRUCache
from msgspec.structs import replace

_MOST_ROWS, _STEP_S = 10_000, 0.001


class ReplacedRows:
    def __init__(self) -> None:
        # Of each deleted row: when its transaction was sent, and the last `ts` that it was given.
        self._latest: LRUCache[Hashable, tuple[object, float]] = LRUCache(_MOST_ROWS)

    def __bool__(self) -> bool:
        return bool(self._latest)

    def in_sequence(self, identity: Hashable, sent: object, events: list[Any], *, is_delete: bool = False) -> list[Any]:
        """From a delete on, each record of the same row and transaction comes just after the one before."""
        sent_before, ts = self._latest.get(identity, (None, 0))
        follows = sent is not None and sent == sent_before
        if follows:
            events = [replace(event, ts=max(event.ts, round(ts + _STEP_S, 6))) for event in events]
        if events and (follows or is_delete):
            self._latest[identity] = sent, events[0].ts
        return events
