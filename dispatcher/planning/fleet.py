"""Drivers who come to the planner already packed."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import NDArray

from dispatcher.engine.layout import NONE, Indices, Records
from dispatcher.planning.model import Driver


@dataclass(frozen=True, eq=False)
class Fleet(Sequence[Driver]):
    """By rising id. A decision looks at few of them as objects, so `driver_of` is only called for those."""

    ids: NDArray[np.object_]
    rows: Records
    packed_routes: NDArray[np.object_]
    is_geographic: bool
    driver_of: Callable[[str], Driver]

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[Driver]:
        return map(self.driver_of, self.ids.tolist())

    @overload
    def __getitem__(self, index: int) -> Driver: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Driver]: ...
    def __getitem__(self, index: int | slice) -> Driver | Sequence[Driver]:
        if isinstance(index, slice):
            return list(map(self.driver_of, self.ids[index]))
        return self.driver_of(self.ids[index])

    def serving(self, restaurant_ids: Collection[str]) -> "Fleet":
        """The common drivers, and those of these restaurants."""
        if not np.count_nonzero(self.rows["restaurant"] != NONE):
            return self
        kept = np.isin(self.rows["restaurant"], [NONE, *map(hash, restaurant_ids)]).nonzero()[0]
        return Fleet(self.ids[kept], self.rows.take(kept), self.packed_routes[kept], self.is_geographic, self.driver_of)


def ids_at(drivers: Sequence[Driver], numbers: Indices) -> list[str]:
    return list(drivers.ids[numbers]) if type(drivers) is Fleet else [drivers[each].driver_id for each in numbers]
