"""Opening the text files that users bring: compressed or not, in any Unicode encoding, or standard input."""

import codecs
import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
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


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or by the zero bytes around a first ASCII character."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    zeros = [index for index, byte in enumerate(head[:4]) if byte == 0]
    return "utf-16-le" if zeros == [1, 3] else "utf-16-be" if zeros == [0, 2] else None


def read_chunks(path: str | Path) -> Iterator[bytes]:
    """The file's content piece by piece, with UTF-16 and UTF-32 turned into UTF-8 and no byte-order mark."""
    try:
        with _open_unpacked(path) as stream:
            head = stream.read(4)
            encoding = wide_encoding(head)
            chunks = iter(lambda: stream.read1(_CHUNK_BYTES), b"")
            if encoding is None:
                yield head.removeprefix(codecs.BOM_UTF8)
                yield from chunks
            else:
                decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
                yield decoder.decode(head).encode()
                yield from (decoder.decode(chunk).encode() for chunk in chunks)
    except (OSError, EOFError, zlib.error) as error:
        raise UsageError(f"cannot read {display_name(path)}: {getattr(error, 'strerror', None) or error}") from None


def read_whole(path: str | Path, limit_mib: int) -> bytes:
    """Reading stops at the limit, since a small gzip file can unpack to any size."""
    content = io.BytesIO()
    for chunk in read_chunks(path):
        if content.tell() + len(chunk) > limit_mib << 20:
            raise UsageError(f"{display_name(path)} is over the limit of {limit_mib} MiB, unpacked")
        content.write(chunk)
    return content.getvalue()


def read_text(path: str | Path, limit_mib: int = MAX_TEXT_MIB) -> str:
    """A whole file in a Unicode encoding."""
    content = read_whole(path, limit_mib)
    try:
        return content.decode().replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{display_name(path)}: line {line} is not UTF-8; save the file as UTF-8") from None
