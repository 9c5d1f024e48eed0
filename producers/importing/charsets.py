"""A file's bytes as text, whatever program saved it."""

import charset_normalizer

from dispatcher.errors import UsageError
from producers.importing.ledger import Ledger

_NOT_TEXT = {b"PK\x03\x04": "a workbook or zip archive", b"\xd0\xcf\x11\xe0": "a workbook", b"PAR1": "a Parquet file"}
_WESTERN = "cp1252"
_SAMPLE_LINES = 500


def decode_text(content: bytes, encoding: str | None, ledger: Ledger) -> str:
    """`content` comes from `read_chunks`, which has already turned UTF-16 and UTF-32 into UTF-8."""
    if kind := _NOT_TEXT.get(content[:4]):
        raise UsageError(f"{ledger.file_name} is {kind}; save the table as CSV")
    if encoding is not None and encoding.startswith("utf"):
        encoding = "utf-8"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    guess = None if encoding else _guess_encoding(content)
    if guess is None:
        raise UsageError(f"{ledger.file_name}: line {line} is not {encoding or 'utf-8'}; name the right --encoding")
    ledger.note(
        f"line {line} is not valid UTF-8; the file is read as {guess}, and if names look wrong, give --encoding"
    )
    return content.decode(guess, errors="backslashreplace")


def _guess_encoding(content: bytes) -> str | None:
    sample = b"\n".join([line for line in content.splitlines() if not line.isascii()][:_SAMPLE_LINES])
    as_utf8 = sample.decode(errors="replace")
    damaged = as_utf8.count("\ufffd")
    if damaged * 2 <= sum(not character.isascii() for character in as_utf8) - damaged:
        return "utf-8"
    if _looks_western(sample):
        return _WESTERN
    best = charset_normalizer.from_bytes(sample).best()
    return best.encoding if best else None


def _looks_western(sample: bytes) -> bool:
    """Accents stand among plain letters, while other scripts fill whole words. Detectors miss that in short files."""
    foreign = [index for index, byte in enumerate(sample) if byte > 127]
    in_runs = sum(not sample[index + 1 : index + 2].isascii() for index in foreign)
    return in_runs * 3 <= len(foreign) and "\ufffd" not in sample.decode(_WESTERN, errors="replace")
