"""Which `Sender` each location record has. A stencil is decoded when it is first seen."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dispatcher.engine.problem import Indices
from dispatcher.errors import BadRecord
from dispatcher.events.batch import Sender
from dispatcher.events.decoding import decode
from dispatcher.events.inputs import DriverLocation
from dispatcher.events.stencil_table import StencilTable
from dispatcher.events.stencils import EAST, TS, Numbers

_LEAST_STENCILS, _MOST_STENCILS = 1 << 13, 1 << 19
# Stencils go out of use as drivers leave or state new values, so all are forgotten now and then, in event time.
_REMEMBER_FOR_S = 3600


class Senders:
    def __init__(self, belongs: Callable[[str], bool]) -> None:
        self._belongs = belongs
        self._started_at = math.nan
        self._start_afresh(_LEAST_STENCILS)

    def look_up(self, text: bytes, begins: Indices, ends: Indices) -> tuple[NDArray[np.object_], Numbers]:
        """Each record's sender, and the rows TS, EAST and NORTH. EAST is NaN where a record must be decoded in full."""
        known = len(self._table)
        found, numbers = self._table.look_up(text, begins, ends)
        for number in range(known, len(self._table)):
            self._senders[number] = sender = self._sender_of(self._table[number])
            self._is_usable[number] = sender is not None
        senders, is_usable = self._senders[found], self._is_usable[found]
        numbers[EAST][~is_usable] = math.nan
        self._tidy(numbers[TS][is_usable])
        return senders, numbers

    def _sender_of(self, stencil: bytes) -> Sender | None:
        try:
            # The decoder may skip an unknown field unread, but not in every spelling of the time.
            stencil.decode()
            model = decode(stencil)
        except (BadRecord, UnicodeDecodeError):
            return None
        return Sender(model) if type(model) is DriverLocation and self._belongs(model.zone) else None

    def _tidy(self, times: NDArray[np.float64]) -> None:
        now = times[len(times) // 2] if len(times) else self._started_at
        if self._table.is_full:
            self._start_afresh(min(4 * self._table.capacity, _MOST_STENCILS))
        elif abs(now - self._started_at) > _REMEMBER_FOR_S:
            self._start_afresh(self._table.capacity)
        elif not math.isnan(self._started_at):
            return
        self._started_at = now

    def _start_afresh(self, capacity: int) -> None:
        self._table = StencilTable(capacity)
        # The extra entry is the one that NONE picks.
        self._senders, self._is_usable = np.empty(capacity + 1, object), np.zeros(capacity + 1, bool)
