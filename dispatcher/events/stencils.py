"""Cutting the numbers out of location records, in compiled code.

A driver's reports differ in little but three numbers: the time and the two coordinates. With those replaced by `1`,
and the values of unknown fields as well, what remains of a record is its stencil. That is still JSON, so the real
decoder checks it, once for all the records that share it. This module only vouches for what it cuts out. On anything
unusual it gives no stencil, and the record is decoded in full.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dispatcher.engine.jit import inlined, kernel
from dispatcher.engine.problem import NONE
from dispatcher.events.inputs import DriverLocation
from dispatcher.events.numerals import is_digit, read_numeral
from dispatcher.geometry import MAX_PLANE_M
from dispatcher.values import MAX_UNIX_S

Text = NDArray[np.uint8]
Numbers = NDArray[np.float64]

TS, EAST, NORTH = range(3)
LONGEST_RECORD = 1024

_QUOTE, _BACKSLASH, _COLON, _SPACE, _MINUS, _ONE = b'"\\: -1'
_OPEN, _CLOSE = b"{}"
_FIRST_NOT_ASCII = 128
# Below this, a whole number of microseconds is exact as a double.
_LARGEST_TS = 2.0**53


def _word(name: str) -> int:
    """A key's last eight bytes as a number. A shorter key is told exactly."""
    return int.from_bytes(name.encode()[-8:], "big")


_TS, _POSITION, _LAT, _LON, _LNG, _X, _Y = map(_word, ("ts", "position", "lat", "lon", "lng", "x", "y"))
_UNREADABLE = 1
_KNOWN = tuple(map(_word, ("type", *DriverLocation.__struct_fields__)))


@inlined
def cut_stencil(text: Text, stencil: Text, numbers: Numbers) -> int:
    """Fills TS, EAST and NORTH of `numbers`. Returns the stencil's length, which is 0 for an unusual record."""
    numbers[TS] = numbers[EAST] = numbers[NORTH] = math.nan
    if len(text) > LONGEST_RECORD:
        return 0
    index = length = depth = key = 0
    in_position = False
    while index < len(text):
        # An unsigned index spares the check for a negative one.
        byte = stencil[np.uint64(length)] = text[np.uint64(index)]
        index, length = index + 1, length + 1
        if byte == _QUOTE:
            end, key = _copy_string(text, index, stencil[length:])
            if end == NONE:
                return 0
            index, length = end, length + end - index
        elif byte == _COLON:
            while index < len(text) and text[index] == _SPACE:
                index += 1
            end = _cut_value(text, index, key, depth, in_position, numbers)
            if end == NONE:
                return 0
            if end > index:
                stencil[length] = _ONE
                index, length = end, length + 1
            in_position |= depth == 1 and key == _POSITION
        elif byte == _OPEN:
            depth += 1
        elif byte == _CLOSE:
            depth, in_position = depth - 1, False
        elif byte < _SPACE:
            return 0
    return 0 if math.isnan(numbers[TS] + numbers[EAST] + numbers[NORTH]) else length


@inlined
def _copy_string(text: Text, begin: int, copy: Text) -> tuple[int, int]:
    """The index behind the closing quote, or NONE, and the string as a word. A longer word is made negative."""
    word = 0
    for index in range(begin, len(text)):
        byte = copy[np.uint64(index - begin)] = text[np.uint64(index)]
        if byte == _QUOTE:
            return index + 1, word if index - begin <= 8 else -abs(word)
        if byte == _BACKSLASH or byte < _SPACE:
            return _copy_escaped_string(text, begin, copy), _UNREADABLE
        word = word << 8 | byte
    return NONE, 0


@kernel
def _copy_escaped_string(text: Text, begin: int, copy: Text) -> int:
    is_escaped = False
    for index in range(begin, len(text)):
        byte = copy[index - begin] = text[index]
        if byte < _SPACE:
            break
        if byte == _QUOTE and not is_escaped:
            return index + 1
        is_escaped = byte == _BACKSLASH and not is_escaped
    return NONE


@inlined
def _cut_value(text: Text, begin: int, key: int, depth: int, in_position: bool, numbers: Numbers) -> int:
    """Where the value ends, if it is to be cut out. `begin` leaves it in the stencil, and NONE gives up."""
    if key == _UNREADABLE:
        return NONE
    if in_position or (depth == 1 and key == _TS):
        end, value = read_numeral(text, begin)
        row, value = _coordinate(key, value) if in_position else (TS, _seconds(value))
        if math.isnan(value) or not math.isnan(numbers[row]):
            return NONE
        numbers[row] = value
        return end
    if begin == len(text) or (depth == 1 and abs(key) in _KNOWN):
        return begin
    if text[begin] == _MINUS or is_digit(text[begin]):
        return read_numeral(text, begin)[0]
    return _plain_string_end(text, begin) if text[begin] == _QUOTE else begin


@inlined
def _coordinate(key: int, value: float) -> tuple[int, float]:
    """NaN for one that the decoder has to look at: it is out of range, or is a zero that may stand for no position."""
    if key in (_X, _Y):
        is_usual = abs(value) <= MAX_PLANE_M
    else:
        is_usual = key in (_LAT, _LON, _LNG) and 0 < abs(value) <= (90 if key == _LAT else 180)
    return NORTH if key in (_LAT, _Y) else EAST, value if is_usual else math.nan


@inlined
def _seconds(ts: float) -> float:
    if not 0 < ts < _LARGEST_TS:
        return math.nan
    while ts >= MAX_UNIX_S:
        ts /= 1000
    return ts


@inlined
def _plain_string_end(text: Text, quote: int) -> int:
    """Any other string stays in the stencil, for the decoder to check."""
    for index in range(quote + 1, len(text)):
        if text[index] == _QUOTE:
            return index + 1
        if text[index] == _BACKSLASH or not _SPACE <= text[index] < _FIRST_NOT_ASCII:
            break
    return quote
