"""A changelog value that would outgrow a message is stored in parts, each under a key of its own.

Only a route of hundreds of stops with very long ids comes near it. A transaction writes all parts or none.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import msgspec

PART_KEY_START = b'["part",'
MOST_VALUE_BYTES = 512 << 10

Change = tuple[bytes, bytes | None]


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
        yield from ((_part_key(key, index), part) for index, part in enumerate(parts))
        yield from ((_part_key(key, index), None) for index in range(len(parts), counts.pop(key, 0)))
        if parts:
            counts[key] = len(parts)


def join_parts(latest: dict[bytes, bytes]) -> dict[bytes, int]:
    """Replaces the parts among a changelog's latest values by their wholes. Returns how many each had."""
    found: defaultdict[bytes, dict[int, bytes]] = defaultdict(dict)
    for part_key in [key for key in latest if key.startswith(PART_KEY_START)]:
        index, _, key = msgspec.json.decode(part_key)[2].partition(":")
        found[key.encode()][int(index)] = latest.pop(part_key)
    latest.update({key: b"".join(parts[index] for index in sorted(parts)) for key, parts in found.items()})
    return {key: len(parts) for key, parts in found.items()}


def cut(value: bytes) -> list[bytes]:
    return [value[start : start + MOST_VALUE_BYTES] for start in range(0, len(value), MOST_VALUE_BYTES)]


def _part_key(key: bytes, index: int) -> bytes:
    return msgspec.json.encode(("part", "", f"{index}:{key.decode()}"))
