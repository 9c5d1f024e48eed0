"""Road times as a hash table with open addressing, for look-ups in constant time."""

import math

import numpy as np
from numpy.typing import NDArray

from dispatcher.engine.compiling import entry, inlined, kernel
from dispatcher.engine.layout import NO_WAY, NONE, ROAD, Indices, Records

# As in dispatcher.travel.roads. Compiled code takes no constant from outside the sources that name its cache.
KEY_BITS = 24
_LONGEST_S = 1e12
_GOLDEN_RATIO = 0x61C8864680B583EB


def build_road_table(keys: Indices, seconds: NDArray[np.float64]) -> Records:
    table = np.full(2 * (2 << len(keys).bit_length()), NONE, np.int64).view(ROAD)
    _fill(table, keys, seconds)
    return table


@entry
def _fill(table: Records, keys: Indices, seconds: NDArray[np.float64]) -> None:
    for index in range(len(keys)):
        road = table[_slot(table, keys[index])]
        road.key = keys[index]
        road.seconds = math.ceil(seconds[index]) if seconds[index] < _LONGEST_S else NO_WAY


@kernel
def road_s(table: Records, profile: int, source: int, destination: int) -> int:
    """Seconds between two places: NO_WAY when there is none, NONE when the pair is missing."""
    seconds = _stored_s(table, profile, source, destination)
    if seconds == NONE and (is_off_map(table, profile, source) or is_off_map(table, profile, destination)):
        return NO_WAY
    return seconds


@inlined
def is_off_map(table: Records, profile: int, place: int) -> bool:
    return _stored_s(table, profile, place, place) == NO_WAY


@inlined
def _stored_s(table: Records, profile: int, source: int, destination: int) -> int:
    seconds: int = table[_slot(table, profile << 2 * KEY_BITS | source << KEY_BITS | destination)].seconds
    return seconds


@inlined
def _slot(table: Records, key: int) -> int:
    """The slot that holds the key, or the empty one that would."""
    mask = len(table) - 1
    slot = int(np.int64(np.uint64(key ^ key >> 29) * np.uint64(_GOLDEN_RATIO) >> np.uint64(32))) & mask
    while table[slot].key != key and table[slot].key != NONE:
        slot = (slot + 1) & mask
    return slot
