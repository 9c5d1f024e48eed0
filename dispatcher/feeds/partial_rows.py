"""Rows that Postgres logs only in part, unless the table has `REPLICA IDENTITY FULL`.

An update lacks the large columns that it did not change, and a delete all but the key. The row as it was last seen
fills these gaps. That memory ends with the process, so nothing that is taken from it is ever guessed without it.
"""

import marshal
from collections.abc import Collection, Hashable
from typing import Any

from cachetools import LRUCache

from dispatcher.errors import BadRecord, Cause
from dispatcher.feeds.columns import Row, Shape
from dispatcher.feeds.expressions import Search

_MOST_BYTES, _BYTES_AN_ENTRY = 32 << 20, 400


def incomplete(problem: str) -> BadRecord:
    return BadRecord(Cause.MISSING_FIELD, f"{problem}; give the table REPLICA IDENTITY FULL")


class LastRows:
    """The columns that the mapping reads, of the rows that changed last."""

    def __init__(self) -> None:
        self._rows: LRUCache[Hashable, bytes] = LRUCache(_MOST_BYTES, lambda packed: len(packed) + _BYTES_AN_ENTRY)

    def keep(self, identity: Hashable, row: Row, columns: Collection[str]) -> None:
        try:
            self._rows[identity] = marshal.dumps({column: _plain(row[column]) for column in columns})
        except (ValueError, RecursionError):
            self._rows.pop(identity, None)

    def get(self, identity: Hashable) -> dict[str, Any]:
        packed = self._rows.get(identity)
        return marshal.loads(packed) if packed else {}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(inner) for name, inner in value.items()}
    return list(map(_plain, value)) if isinstance(value, list) else value


class _Touched(Exception):
    pass


class _Tripwire(dict[str, Any]):
    gaps: Collection[str]

    def __getitem__(self, column: str) -> Any:
        if column in self.gaps:
            raise _Touched
        return super().__getitem__(column)

    def get(self, column: str, default: Any = None) -> Any:
        if column in self.gaps:
            raise _Touched
        return super().get(column, default)


def needs_any(search: Search, row: Row, gaps: Collection[str]) -> bool:
    """Whether the search comes to one of these columns of this row. `a || b` does not, if there is an `a`."""
    wired = _Tripwire(row)
    wired.gaps = gaps
    try:
        search(wired)
    except _Touched:
        return True
    except BadRecord:
        pass
    return False


def fields_that_need(gaps: Collection[str], row: Row, shape: Shape) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for name, _, find in shape.finders if needs_any(find, row, gaps)))
