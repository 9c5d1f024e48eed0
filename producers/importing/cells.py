"""Ids and numbers, as spreadsheets spell them."""

import math
import re
import unicodedata

from producers.importing.ledger import BadRow

_MISSING = frozenset(
    {"", "nan", "nat", "na", "n/a", "#n/a", "<na>", "null", "(null)", "none", "nil", "undefined", "\\n", "-", "--", "—"}
)
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_NUMBER_SPELLING = str.maketrans({"−": "-", "–": "-", " ": None, "'": None, "’": None})  # noqa: RUF001
_WHOLE_AS_FLOAT = re.compile(r"(\d+)\.0")
_SHOWN_CHARACTERS = 60


def clean(cell: str) -> str:
    """The cell without padding or a spreadsheet's marks for text; empty if it stands for a missing value."""
    text = cell.strip().strip(_INVISIBLE)
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1].strip()
    elif text.startswith("'") and (text.endswith("'") or text[1:2] in "+-0123456789"):
        text = text.strip("'").strip()
    return "" if text.casefold() in _MISSING else text


def shown(text: str) -> str:
    return repr(text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}...")


def read_id(text: str) -> str:
    """A column of whole numbers with a gap in it comes out of pandas as 17.0, 18.0."""
    whole = _WHOLE_AS_FLOAT.fullmatch(text)
    return whole[1] if whole else text


def to_number(text: str) -> float | None:
    """A finite number with a decimal point or a decimal comma. With both, the last is the decimal mark."""
    digits = unicodedata.normalize("NFKC", text).translate(_NUMBER_SPELLING)
    if "," in digits:
        digits = digits.replace(",", "") if digits.rfind(".") > digits.rfind(",") else digits.replace(".", "")
        digits = digits.replace(",", ".")
    if not _NUMBER.fullmatch(digits):
        return None
    number = float(digits)
    return number if math.isfinite(number) else None


def read_number(field: str, text: str) -> float:
    number = to_number(text)
    if number is None:
        raise BadRow("unreadable number", f"{field} is {shown(text)}")
    return number


def read_count(field: str, text: str) -> int:
    number = read_number(field, text)
    if not number.is_integer() or not 0 <= number <= 1_000_000:
        raise BadRow("unreadable number", f"{field} is {shown(text)}, not a whole number up to 1000000")
    return int(number)
