"""Input events in bulk, with their times in columns, so that the clock can sort many into windows at once."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from msgspec import Struct
from msgspec.structs import force_setattr, replace
from numpy.typing import NDArray

from dispatcher.events.inputs import InputEvent

_UNSTATED: NDArray[np.float64] = np.empty(0)


class Source(Protocol):
    def __getitem__(self, index: int, /) -> object: ...


class Batch(Struct, frozen=True, eq=False):
    """One event a row. A batch is never changed in place."""

    ts: NDArray[np.float64]
    contents: NDArray[np.object_]
    # Where a row came from, such as a line or a record, is `source[index]`.
    sources: NDArray[np.object_]
    indexes: NDArray[np.int64]
    # When each row reached the dispatcher, in Unix seconds. NaN stands for the next close; so does leaving them out.
    arrivals: NDArray[np.float64] = _UNSTATED

    def __post_init__(self) -> None:
        if self.arrivals is _UNSTATED:
            force_setattr(self, "arrivals", np.full(len(self.ts), math.nan))

    @classmethod
    def of(cls, events: Sequence[InputEvent], origins: Source, indexes: Sequence[int] | None = None) -> "Batch":
        """The events came from `origins` in turn, or from those at `indexes`."""
        ts, sources = np.array([event.ts for event in events], float), _objects([origins]).repeat(len(events))
        places = np.arange(len(events)) if indexes is None else np.array(indexes, np.int64)
        return cls(ts, _objects(events), sources, places)

    @classmethod
    def joined(cls, batches: Sequence["Batch"]) -> "Batch":
        filled = [batch for batch in batches if len(batch)]
        if len(filled) < 2:
            return filled[0] if filled else NO_EVENTS
        return cls(*[np.concatenate([getattr(batch, name) for batch in filled]) for name in cls.__struct_fields__])

    def __len__(self) -> int:
        return len(self.ts)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Batch":
        return Batch(self.ts[rows], self.contents[rows], self.sources[rows], self.indexes[rows], self.arrivals[rows])

    def arrived(self, arrivals: NDArray[np.float64]) -> "Batch":
        """The same rows, with these arrivals."""
        return replace(self, arrivals=arrivals)

    def origin(self, row: int) -> Any:
        return self.sources[row][int(self.indexes[row])]

    def without(self, rows: Sequence[int]) -> "Batch":
        return self[np.delete(np.arange(len(self)), rows)] if len(rows) else self

    def by_time(self) -> "Batch":
        """Events of one instant keep their sequence."""
        return self._sorted(self.ts)

    def by_arrival(self) -> "Batch":
        """Events that arrived at one instant keep their sequence."""
        return self._sorted(self.arrivals)

    def _sorted(self, keys: NDArray[np.float64]) -> "Batch":
        return self if np.all(keys[1:] >= keys[:-1]) else self[keys.argsort(kind="stable")]

    def events(self) -> list[InputEvent]:
        events: list[InputEvent] = self.contents.tolist()
        return events

    def object_rows(self) -> NDArray[np.intp]:
        """The rows that hold an event object, which is all of them."""
        return np.arange(len(self))

    def column_rows(self) -> NDArray[np.intp]:
        """The rows that `object_rows` leaves out."""
        return np.arange(0)

    def count_types(self) -> Counter[type]:
        """An event that was sent to several pools counts once."""
        return Counter([type(event) for event in self.events() if event.copy_number < 2])


def _objects(items: Sequence[object]) -> NDArray[np.object_]:
    """`np.array` would look inside each item for a further dimension."""
    return np.fromiter(items, object, len(items))


NO_EVENTS = Batch.of([], [])
