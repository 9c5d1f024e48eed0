"""Input events in columns, so that the usual location never has to become an object."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from msgspec import UNSET, Struct
from msgspec.structs import force_setattr, replace
from numpy.typing import NDArray

from dispatcher.events.inputs import TRAITS, DriverLocation, InputEvent
from dispatcher.geometry import Point

_UNSTATED: NDArray[np.float64] = np.empty(0)


class Source(Protocol):
    def __getitem__(self, index: int, /) -> object: ...


class Sender:
    """What the locations with one stencil share: all but the time and the coordinates. Only identity counts."""

    __slots__ = ("model", "traits")

    def __init__(self, model: DriverLocation) -> None:
        self.model = model
        self.traits = [name for name in TRAITS if getattr(model, name) is not UNSET]

    def position(self, east: float, north: float) -> Point:
        return Point(x=east, y=north) if self.model.position.lat is None else Point(lat=north, lon=east)

    def location(self, ts: float, east: float, north: float) -> DriverLocation:
        return replace(self.model, ts=int(ts) if ts.is_integer() else ts, position=self.position(east, north))


class Batch(Struct, frozen=True, eq=False):
    """A row's content is an event, with NaN for its coordinates, or else a `Sender`. It is never changed in place."""

    ts: NDArray[np.float64]
    east: NDArray[np.float64]
    north: NDArray[np.float64]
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
    def of(cls, events: Sequence[InputEvent], origins: Source) -> "Batch":
        ts, unknown = np.array([event.ts for event in events], float), np.full(len(events), math.nan)
        return cls(ts, unknown, unknown, objects(events), repeated(origins, len(events)), np.arange(len(events)))

    @classmethod
    def joined(cls, batches: Sequence["Batch"]) -> "Batch":
        filled = [batch for batch in batches if len(batch)]
        if len(filled) < 2:
            return filled[0] if filled else NO_EVENTS
        return cls(*[np.concatenate([getattr(batch, name) for batch in filled]) for name in cls.__struct_fields__])

    def __len__(self) -> int:
        return len(self.ts)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Batch":
        return Batch(
            self.ts[rows],
            self.east[rows],
            self.north[rows],
            self.contents[rows],
            self.sources[rows],
            self.indexes[rows],
            self.arrivals[rows],
        )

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
        rows = zip(self.contents.tolist(), self.ts.tolist(), self.east.tolist(), self.north.tolist(), strict=True)
        return [each.location(ts, east, north) if type(each) is Sender else each for each, ts, east, north in rows]

    def object_rows(self) -> NDArray[np.intp]:
        """The rows that hold an event."""
        return np.isnan(self.east).nonzero()[0]

    def column_rows(self) -> NDArray[np.intp]:
        """The rows that hold a `Sender`."""
        return (~np.isnan(self.east)).nonzero()[0]

    def count_types(self) -> Counter[type]:
        events = self.contents[self.object_rows()]
        return Counter(map(type, events)) + Counter({DriverLocation: len(self) - len(events)})


def objects(items: Sequence[object]) -> NDArray[np.object_]:
    """`np.array` would look inside each item for a further dimension."""
    return np.fromiter(items, object, len(items))


def repeated(item: object, count: int) -> NDArray[np.object_]:
    return objects([item]).repeat(count)


NO_EVENTS = Batch.of([], [])
