"""Reading a JSON number in compiled code, to the very double that the decoder would give."""

import math

import numpy as np
from numpy.typing import NDArray

from dispatcher.engine.jit import inlined, kernel
from dispatcher.engine.problem import NONE

_ZERO, _NINE, _MINUS, _POINT = b"09-."
_DELIMITERS = tuple(b",} ")
# This many digits fit 63 bits.
_MOST_DIGITS = 18
_EXACT_BELOW = 2**53
_POWERS_OF_TEN = np.array([10.0**exponent for exponent in range(_MOST_DIGITS)])


@inlined
def is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _NINE


@inlined
def read_numeral(text: NDArray[np.uint8], begin: int) -> tuple[int, float]:
    """Where a member's number ends, and its value. NONE and NaN, unless it is a plain decimal of up to 18 digits."""
    is_negative = begin < len(text) and text[begin] == _MINUS
    first = begin + is_negative
    point, digits = _read_digits(text, first, 0)
    end, decimals = point, 0
    if point < len(text) and text[point] == _POINT:
        end, digits = _read_digits(text, point + 1, digits)
        decimals = end - point - 1
    is_whole_part_valid = point == first + 1 or (point > first and text[first] != _ZERO)
    is_valid = is_whole_part_valid and end != point + 1 and end < len(text) and text[end] in _DELIMITERS
    if not is_valid or point - first + decimals > _MOST_DIGITS:
        return NONE, math.nan
    if is_negative and not decimals:
        return end, float(-digits)  # A whole zero has no sign.
    value = digits / _POWERS_OF_TEN[decimals] if digits < _EXACT_BELOW else _long_division(digits, decimals)
    return end, -value if is_negative else value


@inlined
def _read_digits(text: NDArray[np.uint8], index: int, digits: int) -> tuple[int, int]:
    while index < len(text) and is_digit(text[np.uint64(index)]):
        digits = 10 * digits + (text[np.uint64(index)] - _ZERO)
        index += 1
    return index, digits


@kernel
def _long_division(digits: int, decimals: int) -> float:
    """Divides to some bits more than a double holds. The last tells of any remainder, so the one rounding is right."""
    divisor, shifted = 5**decimals, 0
    quotient, remainder = divmod(digits, divisor)
    while quotient < 2**55:
        bits, remainder = divmod(remainder << 7, divisor)
        quotient, shifted = quotient << 7 | bits, shifted + 7
    return math.ldexp(float(quotient | (remainder != 0)), -shifted - decimals)
