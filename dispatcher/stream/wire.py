"""The records inside Kafka's batches (format 2), found in compiled code.

A record is its length, an attribute byte, a timestamp delta, an offset delta, its key, its value and its headers.
The headers are skipped unread: aiokafka cannot get past a header name that is not UTF-8.
"""

import numpy as np

from dispatcher.engine.jit import brief_entry, inlined
from dispatcher.engine.problem import NONE, Indices
from dispatcher.events.stencils import Text

# The rows of a table with a column for each record. A key or value that is null begins at NONE.
OFFSET, TIMESTAMP, KEY_BEGIN, KEY_END, VALUE_BEGIN, VALUE_END = range(6)
ROWS = 6

_MORE_BYTES, _BITS = 0x80, 0x7F


@brief_entry
def find_records(text: Text, batches: Indices, table: Indices) -> bool:
    """Fills the table. False if the records do not fit their batches.

    Each row of `batches` is a base offset, a base timestamp, a count of records, and their length in `text`.
    """
    index = record = 0
    for batch in range(len(batches)):
        batch_end = index + batches[batch, 3]
        for _ in range(batches[batch, 2]):
            index, length = _varint(text, index, batch_end)
            end = index + length
            if not 0 < length <= batch_end - index:
                return False
            index, timestamp_delta = _varint(text, index + 1, end)
            index, offset_delta = _varint(text, index, end)
            table[OFFSET, record] = batches[batch, 0] + offset_delta
            table[TIMESTAMP, record] = batches[batch, 1] + timestamp_delta
            index, table[KEY_BEGIN, record], table[KEY_END, record] = _sized_bytes(text, index, end)
            index, table[VALUE_BEGIN, record], table[VALUE_END, record] = _sized_bytes(text, index, end)
            if index > end:
                return False
            index, record = end, record + 1
        if index != batch_end:
            return False
    return True


@inlined
def _sized_bytes(text: Text, index: int, end: int) -> tuple[int, int, int]:
    """The index behind them, their begin and their end."""
    index, length = _varint(text, index, end)
    if length < 0:
        return index, NONE, NONE
    return index + min(length, end), index, index + length


@inlined
def _varint(text: Text, index: int, end: int) -> tuple[int, int]:
    """The index behind a zigzag-coded number, which is past `end` if the number is cut off, and the number."""
    zigzag = np.uint64(0)
    for shift in range(0, 64, 7):
        if index >= end:
            break
        byte = text[index]
        zigzag |= np.uint64(byte & _BITS) << np.uint64(shift)
        index += 1
        if byte < _MORE_BYTES:
            return index, int(np.int64(zigzag >> np.uint64(1)) ^ -np.int64(zigzag & np.uint64(1)))
    return end + 1, 0
