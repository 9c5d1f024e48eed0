"""The warning about a mapping's path that no record has had for long: a slip of the hand, or a renamed column."""

from collections.abc import Iterable, Mapping
from typing import Any

from dispatcher.events.names import NearMisses
from dispatcher.events.spellings import read_instant
from dispatcher.feeds.expressions import ABSENT, Expression, Path, spelt, step
from dispatcher.feeds.sparse import Sparse

# Long is this many records over this much of their own time. For a path that none ever had, a number alone will do.
_LONG_RECORDS, _LONG_S = 30, 1800
_MANY_RECORDS, _RECORDS_OF_A_LOG = 1000, 10

_Watched = tuple[str, tuple[Path, ...]]


class PathWatch:
    """For one topic. It works in rounds, and looks for a path only until a record of the round has it."""

    def __init__(self, topic: str, expressions: Iterable[tuple[str, Expression]], near_misses: NearMisses) -> None:
        self._topic, self._near_misses = topic, near_misses
        self._watched = [(label, group) for label, expression in expressions for group in expression.paths]
        self._unmatched: list[_Watched] = self._watched
        self._is_first_round = True
        self._records = 0
        self._began_at: float | None = None

    def note(self, row: Mapping[str, Any], time: object) -> None:
        if self._unmatched:
            self._unmatched = [each for each in self._unmatched if not any(_has(row, path) for path in each[1])]
        self._records += 1
        if self._began_at is None:
            self._began_at = _seconds(time)
        if self._records % _LONG_RECORDS == 0 and self._has_lasted(_seconds(time)):
            self._end_round()
        if self._is_first_round and self._records >= _MANY_RECORDS:
            self._end_round()

    def _has_lasted(self, now: float | None) -> bool:
        return now is not None and self._began_at is not None and abs(now - self._began_at) >= _LONG_S

    def finish(self) -> None:
        """No more records will come."""
        if self._is_first_round and self._records >= _RECORDS_OF_A_LOG:
            self._end_round()

    def _end_round(self) -> None:
        for label, group in self._unmatched:
            paths = " or ".join(repr(spelt(path)) for path in group)
            message = f"none of the last {self._records} records of {self._topic} has {paths}, the path for {label}"
            self._near_misses.report("field", f"{self._topic} {label} {paths}", f"{message}; is the mapping right?")
        self._watched = self._unmatched = [each for each in self._watched if each not in self._unmatched]
        self._is_first_round, self._records, self._began_at = False, 0, None


def _has(value: Any, path: Path) -> bool:
    """What is there but empty counts: a null, an empty array, or a field that Protobuf did not send."""
    for key in path:
        if (inner := step(value, key)) is ABSENT:
            return value is None or value == [] or (isinstance(value, Sparse) and key in value.layout.names)
        value = inner
    return True


def _seconds(time: object) -> float | None:
    try:
        return None if time is None else read_instant(time)
    except (ValueError, OverflowError):
        return None
