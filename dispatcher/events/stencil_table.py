"""The stencils seen so far, numbered by a compiled hash table."""

import secrets
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dispatcher.engine.jit import entry, inlined, kernel
from dispatcher.engine.problem import NONE, Indices
from dispatcher.events.stencils import LONGEST_RECORD, Numbers, Text, cut_stencil

_WORD = 8
_LONGEST_WORDS = LONGEST_RECORD // _WORD + 1
_USUAL_WORDS = 16


class _Arrays(NamedTuple):
    """Stencil n is in whole words of the pool, from `starts[n]` to `starts[n + 1]`, and padded with zero bytes."""

    pool: NDArray[np.uint64]
    pool_bytes: Text
    starts: Indices
    slots: NDArray[np.int32]
    # Random, so that no sender can aim for one slot. It changes no stencil's number.
    multiplier: np.uint64


class StencilTable:
    def __init__(self, capacity: int) -> None:
        """The capacity is a power of two."""
        self.capacity = capacity
        self._count = 0
        pool = np.empty(_USUAL_WORDS * capacity + _LONGEST_WORDS, np.uint64)
        starts, slots = np.zeros(capacity + 1, np.int64), np.full(2 * capacity, NONE, np.int32)
        self._arrays = _Arrays(pool, pool.view(np.uint8), starts, slots, np.uint64(secrets.randbits(64) | 1))

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, number: int) -> bytes:
        start, end = self._arrays.starts[number : number + 2].tolist()
        return self._arrays.pool[start:end].tobytes().rstrip(b"\0")

    @property
    def is_full(self) -> bool:
        """A new stencil might get no number."""
        free_words = len(self._arrays.pool) - int(self._arrays.starts[self._count])
        return self._count == self.capacity or free_words < 2 * _LONGEST_WORDS

    def look_up(self, text: bytes, begins: Indices, ends: Indices) -> tuple[Indices, Numbers]:
        """For each record, its stencil's number or NONE. Also the rows TS, EAST and NORTH of what was cut out."""
        found, numbers = np.empty(len(begins), np.int64), np.empty((3, len(begins)))
        self._count = _look_up(np.frombuffer(text, np.uint8), begins, ends, self._arrays, self._count, found, numbers)
        return found, numbers


@entry
def _look_up(
    text: Text, begins: Indices, ends: Indices, table: _Arrays, count: int, found: Indices, numbers: Numbers
) -> int:
    for record in range(len(begins)):
        found[record] = _number(text, begins[record], ends[record], table, count, numbers, record)
        count += found[record] == count
    return count


@kernel
def _number(text: Text, begin: int, stop: int, table: _Arrays, count: int, numbers: Numbers, record: int) -> int:
    """The stencil is cut into the pool's free end. If it is new, it stays there as number `count`."""
    start = table.starts[count]
    stencil = table.pool_bytes[_WORD * start :]
    length = cut_stencil(text[begin:stop], stencil, numbers[:, record])
    if not length:
        return NONE
    end = start + (length + _WORD - 1) // _WORD
    for index in range(length, _WORD * (end - start)):
        stencil[index] = 0
    slot = _slot_of(table, start, end)
    if table.slots[slot] == NONE and count + 1 < len(table.starts) and end + _LONGEST_WORDS <= len(table.pool):
        table.slots[slot], table.starts[count + 1] = count, end
    return int(table.slots[slot])


@inlined
def _slot_of(table: _Arrays, start: int, end: int) -> int:
    """The slot that holds the stencil with these words, or the empty one where it belongs."""
    digest, half = np.uint64(0), np.uint64(32)
    for index in range(start, end):
        digest = (digest ^ table.pool[index]) * table.multiplier
        digest ^= digest >> half
    mask = len(table.slots) - 1
    slot = np.int64((digest * table.multiplier) >> half) & mask
    while table.slots[slot] != NONE and not _has_words(table, table.slots[slot], start, end):
        slot = (slot + 1) & mask
    return int(slot)


@inlined
def _has_words(table: _Arrays, number: int, start: int, end: int) -> bool:
    own_start = table.starts[number]
    is_same: bool = table.starts[number + 1] - own_start == end - start
    for index in range(end - start if is_same else 0):
        is_same &= table.pool[start + index] == table.pool[own_start + index]
    return is_same
