"""Several fixes or orders as an array, at the place where the mapping expects a single one."""

from collections.abc import Collection, Iterable
from typing import Any

from dispatcher.errors import BadRecord, Cause
from dispatcher.events.parsing import opened
from dispatcher.feeds.columns import Columns, Row
from dispatcher.feeds.expressions import Path, look_up, spelt
from dispatcher.feeds.sparse import extended, shaped_like
from dispatcher.settings.feeds import FeedKind

# An array on the way to another field, such as an order's dishes, is no batch.
_TELLING = {"drivers": ("driver_id", "ts", "position"), "orders": ("order_id",)}


class Batches:
    def __init__(self, columns: Columns, kind: FeedKind) -> None:
        self._columns = columns
        expressions = (each for field in columns.fields if field.name in _TELLING[kind] for each in field.expressions)
        places = {
            path[:length]
            for expression in expressions
            for group in expression.paths
            for path in group
            for length in range(1, len(path))
            if all(isinstance(key, str) for key in path[: length + 1])
        }
        self._places = [(place, look_up(place)) for place in sorted(places, key=lambda place: (len(place), place))]

    def place_in(self, row: Row) -> Path | None:
        for place, find in self._places:
            if type(value := find(row)) is dict:
                continue
            if type(items := opened(value)) is list and any(isinstance(item, dict) for item in items):
                return place
        return None

    def split(self, row: Row, within: Path = ()) -> Iterable[Row]:
        """A row for each item, which has it in place of the array."""
        if (place := self.place_in(row)) is None:
            return [row]
        if place[: len(within)] != within:
            problem = f"{spelt(within)} and {spelt(place)} are both arrays"
            raise BadRecord(Cause.INVALID_FIELD, f"{problem}, and nothing says which of their items belong together")
        needed = self._columns.mentioned.union(self._columns.shape_of(tuple(row)).unmapped.values())
        rest = _trimmed(row, place, needed)
        items = opened(look_up(place)(row))
        rows = (_with(rest, place, item if isinstance(item, dict) else None) for item in items)
        return [each for row in rows for each in self.split(row, place)]


def _trimmed(value: Any, place: Path, needed: Collection[str]) -> Any:
    """What is copied for each item is kept small."""
    if not place:
        return None
    kept: dict[Any, Any] = {key: inner for key, inner in opened(value).items() if key in needed}
    kept[place[0]] = _trimmed(kept[place[0]], place[1:], needed)
    return shaped_like(value, kept)


def _with(value: Any, place: Path, item: Any) -> Any:
    return extended(value, {str(place[0]): _with(value[place[0]], place[1:], item)}) if place else item
