"""Opening the text files that users bring: compressed or not, in any Unicode encoding, or standard input."""

import codecs
import gzip
import io
import json
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import BinaryIO, cast

from dispatcher.errors import UsageError

STANDARD_INPUT = "-"
MAX_TEXT_MIB = 16
_CHUNK_BYTES = 1 << 18
_GZIP_MAGIC = b"\x1f\x8b"


def display_name(path: str | Path) -> str:
    return "standard input" if str(path) == STANDARD_INPUT else str(path)


@contextmanager
def _open_unpacked(path: str | Path) -> Iterator[io.BufferedReader]:
    with ExitStack() as stack:
        raw = sys.stdin.buffer if str(path) == STANDARD_INPUT else stack.enter_context(Path(path).open("rb"))
        stream = cast(io.BufferedReader, raw)
        if stream.peek(2).startswith(_GZIP_MAGIC):
            stream = cast(io.BufferedReader, stack.enter_context(gzip.open(cast(BinaryIO, stream))))
        yield stream


def _read_raw_chunks(path: str | Path) -> Iterator[bytes]:
    """The first piece is the four bytes that tell Unicode's encodings apart."""
    try:
        with _open_unpacked(path) as stream:
            yield stream.read(4)
            yield from iter(lambda: stream.read1(_CHUNK_BYTES), b"")
    except (OSError, EOFError, zlib.error) as error:
        raise UsageError(f"cannot read {display_name(path)}: {getattr(error, 'strerror', None) or error}") from None


def read_chunks(path: str | Path) -> Iterator[bytes]:
    """A Unicode file's content piece by piece, as UTF-8 with no byte-order mark."""
    chunks = _read_raw_chunks(path)
    head = next(chunks)
    encoding = json.detect_encoding(head)
    # A log may begin with a Schema Registry frame, whose zero bytes are not those of unmarked UTF-32.
    if encoding in ("utf-8", "utf-8-sig", "utf-32-be"):
        yield head.removeprefix(codecs.BOM_UTF8)
        yield from chunks
    else:
        yield from map(str.encode, codecs.iterdecode(chain([head], chunks), encoding, errors="replace"))


def read_bytes(path: str | Path, limit_mib: int) -> bytes:
    """A whole file, unpacked and not decoded."""
    return _join(_read_raw_chunks(path), path, limit_mib)


def _join(chunks: Iterable[bytes], path: str | Path, limit_mib: int) -> bytes:
    """Reading stops at the limit, since a small gzip file can unpack to any size."""
    content = io.BytesIO()
    for chunk in chunks:
        if content.tell() + len(chunk) > limit_mib << 20:
            raise UsageError(f"{display_name(path)} is over the limit of {limit_mib} MiB, unpacked")
        content.write(chunk)
    return content.getvalue()


def read_text(path: str | Path, limit_mib: int = MAX_TEXT_MIB) -> str:
    """A whole file in a Unicode encoding."""
    content = _join(read_chunks(path), path, limit_mib)
    try:
        return content.decode().replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{display_name(path)}: line {line} is not UTF-8; save the file as UTF-8") from None
