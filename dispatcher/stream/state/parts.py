"""A changelog value that would outgrow a message is stored in parts, each under a key of its own.

Only a route of hundreds of stops with very long ids comes near it. A transaction writes all parts or none.
"""

from collections.abc import Iterable, Iterator

from dispatcher.zone.changelog import Change
from dispatcher.zone.service_records import part_key

MOST_VALUE_BYTES = 512 << 10


def in_parts(changes: Iterable[Change], counts: dict[bytes, int]) -> Iterator[Change]:
    """`counts` has the number of parts of each key that is stored so, and is kept up to date."""
    for change in changes:
        key, value = change
        is_large = value is not None and len(value) > MOST_VALUE_BYTES
        if not is_large and key not in counts:
            yield change
            continue
        parts = cut(value) if value and is_large else []
        yield key, None if parts else value
        yield from ((part_key(key, index), part) for index, part in enumerate(parts))
        yield from ((part_key(key, index), None) for index in range(len(parts), counts.pop(key, 0)))
        if parts:
            counts[key] = len(parts)


def cut(value: bytes) -> list[bytes]:
    return [value[start : start + MOST_VALUE_BYTES] for start in range(0, len(value), MOST_VALUE_BYTES)]
