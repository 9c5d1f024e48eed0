"""Coordinates, as exports spell them."""

import re

from producers.importing.cells import to_number

_DEGREES = re.compile(
    r"([NSEW])?\s*([\d.,]+)\s*[°º]?\s*(?:([\d.,]+)\s*['′]\s*)?(?:([\d.,]+)\s*(?:\"|″|'')\s*)?([NSEW])?"  # noqa: RUF001
)
_WELL_KNOWN_TEXT = re.compile(r"(?:SRID=4326;)?POINT\s*\(\s*(\S+)\s+(\S+?)\s*\)", re.IGNORECASE)
_PAIR_SEPARATORS = (r"\s*;\s*", r",\s+", r"\s*,\s*", r"\s+")
_LONGEST_TEXT = 100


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


def split_point(text: str) -> tuple[float, float] | None:
    """Latitude and longitude from one cell: `52.52, 13.40`, or `POINT(13.40 52.52)`, which has longitude first."""
    if len(text) > _LONGEST_TEXT:
        return None
    match = _WELL_KNOWN_TEXT.fullmatch(text)
    splits = [[match[2], match[1]]] if match else (re.split(mark, text.strip("()[] ")) for mark in _PAIR_SEPARATORS)
    for parts in splits:
        if len(parts) == 2 and (lat := to_degrees(parts[0])) is not None and (lon := to_degrees(parts[1])) is not None:
            return lat, lon
    return None
