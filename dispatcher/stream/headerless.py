"""Fetched batches, read without their headers. aiokafka cannot get past a header name that is not UTF-8."""

from typing import Any

from aiokafka.record.default_records import _DefaultRecordBatchPy, _DefaultRecordPy
from aiokafka.record.memory_records import MemoryRecords, _MemoryRecordsPy
from aiokafka.record.util import decode_varint


class RereadableBatches:
    """aiokafka's compiled reader, with the bytes kept for a second try."""

    def __init__(self, raw: bytes) -> None:
        self.raw = raw
        batches = MemoryRecords(raw)
        self.has_next, self.next_batch, self.size_in_bytes = batches.has_next, batches.next_batch, batches.size_in_bytes


class HeaderlessBatches(_MemoryRecordsPy):  # type: ignore[misc]
    def next_batch(self) -> Any:
        raw = self._next_slice
        self._cache_next()
        return _HeaderlessBatch(raw)


class _HeaderlessBatch(_DefaultRecordBatchPy):  # type: ignore[misc]
    _pos: int

    def _read_msg(self) -> Any:
        """A record is its length, attributes, timestamp delta, offset delta, key, value and headers."""
        length = self._number()
        end = self._pos + length
        _, timestamp_delta, offset_delta = self._number(), self._number(), self._number()
        key, value = self._bytes(), self._bytes()
        self._pos = end
        timestamp = self.first_timestamp + timestamp_delta
        return _DefaultRecordPy(self.base_offset + offset_delta, timestamp, self.timestamp_type, key, value, [])

    def _number(self) -> int:
        number, self._pos = decode_varint(self._buffer, self._pos)
        return int(number)

    def _bytes(self) -> bytes | None:
        if (length := self._number()) < 0:
            return None
        self._pos += length
        return bytes(self._buffer[self._pos - length : self._pos])
