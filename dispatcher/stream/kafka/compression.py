"""Unpacking a batch within a limit. Kafka limits only the compressed size, and 14 KB of zstd can hold 400 MB."""

import gzip
import io
import mmap
import zlib
from collections.abc import Callable, Iterator

import cramjam

MOST_BATCH_BYTES = 32 << 20
MOST_BATCH_RECORDS = 500_000

_XERIAL_MAGIC, _XERIAL_HEADER_BYTES = b"\x82SNAPPY\x00", 16


def decompress(codec: int, packed: memoryview) -> bytes | None:
    """None if it is damaged, or holds more than `MOST_BATCH_BYTES`. `codec` is the number in the batch's header."""
    try:
        match codec:
            case 1:
                return _gunzip(packed)
            case 2:
                return _unsnappy(packed)
            case 3:
                return _into_bounded_buffer(cramjam.lz4.decompress_into, packed)
            case 4:
                return _into_bounded_buffer(cramjam.zstd.decompress_into, packed)
    except (cramjam.DecompressionError, zlib.error, OSError, EOFError):
        pass
    return None


def _gunzip(packed: memoryview) -> bytes | None:
    with gzip.GzipFile(fileobj=io.BytesIO(packed)) as file:
        unpacked = file.read(MOST_BATCH_BYTES)
        return None if file.read(1) else unpacked


def _unsnappy(packed: memoryview) -> bytes | None:
    blocks = list(_xerial_blocks(packed)) if packed[: len(_XERIAL_MAGIC)] == _XERIAL_MAGIC else [packed]
    if sum(map(cramjam.snappy.decompress_raw_len, blocks)) > MOST_BATCH_BYTES:
        return None
    return b"".join(map(cramjam.snappy.decompress_raw, blocks))


def _xerial_blocks(packed: memoryview) -> Iterator[memoryview]:
    """Java's framing: each block follows its length."""
    rest = packed[_XERIAL_HEADER_BYTES:]
    while rest:
        end = 4 + int.from_bytes(rest[:4])
        yield rest[4:end]
        rest = rest[end:]


def _into_bounded_buffer(decompress_into: Callable[..., int], packed: memoryview) -> bytes:
    # Only the pages that are written take memory. A full buffer is an error.
    with mmap.mmap(-1, MOST_BATCH_BYTES) as buffer:
        return buffer[: decompress_into(packed, buffer)]
