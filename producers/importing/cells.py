"""Ids, numbers and coordinates, as spreadsheets spell them."""

import math
import re
import unicodedata

from producers.importing.file_report import BadRow

_MISSING = frozenset(
    {"", "nan", "nat", "na", "n/a", "#n/a", "<na>", "null", "(null)", "none", "nil", "undefined", "\\n", "-", "--", "—"}
)
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_NUMBER_SPELLING = str.maketrans({"−": "-", "–": "-", " ": None, "'": None, "’": None})  # noqa: RUF001
_WHOLE_AS_FLOAT = re.compile(r"(\d+)\.0")
_SHOWN_CHARACTERS = 60
_DEGREES = re.compile(
    r"([NSEW])?\s*([\d.,]+)\s*[°º]?\s*(?:([\d.,]+)\s*['′]\s*)?(?:([\d.,]+)\s*(?:\"|″|'')\s*)?([NSEW])?"  # noqa: RUF001
)
_WELL_KNOWN_TEXT = re.compile(r"(?:SRID=4326;)?POINT\s*\(\s*(\S+)\s+(\S+?)\s*\)", re.IGNORECASE)
_PAIR_SEPARATORS = (r"\s*;\s*", r",\s+", r"\s*,\s*", r"\s+")
_LONGEST_TEXT = 100
_AMOUNT = re.compile(r"(?:\((\w+)\)\s*)?([\d.,e+-]*\d)\s*([^\W\d]*)\.?", re.IGNORECASE)
_UNITS = {
    1: "s sec secs second seconds seg sek",
    60: "m min mins minute minutes minutos minuten",
    3600: "h hr hrs hour hours",
}
_UNIT_S = {name: unit_s for unit_s, names in _UNITS.items() for name in names.split()}
_FLAGS = {
    True: "1 1.0 true t yes y x si sí sim oui ja wahr vrai verdadero",
    False: "0 0.0 false f no n não nao non nein falsch faux falso",
}


def clean(cell: str) -> str:
    """The cell without padding or a spreadsheet's marks for text; empty if it stands for a missing value."""
    text = cell.replace("\xa0", " ").strip().strip(_INVISIBLE)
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


def split_amount(text: str) -> tuple[float, int | None] | None:
    """A duration's number, and the seconds in its unit if it names one: `15`, `15 min` or `(min) 15`."""
    match = _AMOUNT.fullmatch(unicodedata.normalize("NFKC", text)) if len(text) <= _LONGEST_TEXT else None
    if match is None or (number := to_number(match[2])) is None:
        return None
    unit = (match[1] or match[3]).casefold()
    return (number, _UNIT_S.get(unit)) if not unit or unit in _UNIT_S else None


def to_flag(text: str) -> bool | None:
    return next((flag for flag, words in _FLAGS.items() if text.casefold() in words.split()), None)


def read_names(text: str) -> tuple[str, ...]:
    """A list in one cell: `car; alcohol`, or `['car', 'alcohol']`."""
    names = (name.strip(" '\"") for name in re.split(r"[,;|]", text.strip("[]{}")))
    return tuple(dict.fromkeys(read_id(name) for name in names if name))


def to_degrees(text: str) -> float | None:
    """Decimal degrees, or degrees, minutes and seconds; with a sign or a compass letter."""
    if (number := to_number(text.rstrip("°º"))) is not None:
        return number
    match = _DEGREES.fullmatch(text.upper()) if len(text) <= _LONGEST_TEXT else None
    if match is None:
        return None
    degrees, minutes, seconds = (to_number(part or "0") for part in match.group(2, 3, 4))
    if degrees is None or minutes is None or seconds is None:
        return None
    sign = -1 if (match[1] or match[5]) in ("S", "W") else 1
    return sign * round(degrees + minutes / 60 + seconds / 3600, 9)


def tells_its_axes(text: str) -> bool:
    return bool(_WELL_KNOWN_TEXT.fullmatch(text) or re.search("[NS]", text.upper()))


def split_point(text: str) -> tuple[float, float] | None:
    """Latitude and longitude from one cell: `52.52, 13.40`, or `POINT(13.40 52.52)`, which has longitude first."""
    if len(text) > _LONGEST_TEXT:
        return None
    match = _WELL_KNOWN_TEXT.fullmatch(text)
    splits = [[match[2], match[1]]] if match else (re.split(mark, text.strip("()[] ")) for mark in _PAIR_SEPARATORS)
    for parts in splits:
        if len(parts) == 2 and (lat := to_degrees(parts[0])) is not None and (lon := to_degrees(parts[1])) is not None:
            return (lon, lat) if re.search("[NS]", parts[1].upper()) else (lat, lon)
    return None
