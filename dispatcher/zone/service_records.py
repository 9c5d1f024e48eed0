"""What the Kafka service keeps in a changelog beside the pools' records, as far as any reader must know it.

These are its checkpoint, the events that wait for the event clock, and the parts of values that outgrow a message.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import msgspec
from msgspec import Struct

from dispatcher.errors import DispatcherError
from dispatcher.events.control import LogHeader
from dispatcher.zone import changelog
from dispatcher.zone.emptied import FORGOTTEN
from dispatcher.zone.state import PoolHeader

# Version 2 added all that version 1 lacks as fields with a default.
CHECKPOINT_VERSION = 2
CHECKPOINT_KEY = b'["checkpoint","",""]'
# The stored keys call a buffered event "held".
BUFFERED_KEY_START = b'["held",'
PART_KEY_START = b'["part",'
# In place of an input's index, which shifts as topics and partitions come and go.
COMMANDS = -1

_Checkpoint = TypeVar("_Checkpoint", bound=Struct)
_decode_part_key = msgspec.json.Decoder(tuple[str, str, str]).decode


class BufferedEvent(Struct, frozen=True):
    """An event that was read, and waits for its window on the event clock. With no window, it is still doubted."""

    # Its input's index, or COMMANDS.
    input: int
    offset: int
    window_end: int | None
    value: bytes
    arrival: float | None = None
    # Tells apart the events of one record.
    digest: str = ""
    # The topic and partition of its record.
    source: tuple[str, int] | None = None

    @property
    def key(self) -> bytes:
        return buffered_key(self.input, self.offset, self.digest)


class Layout(Struct, frozen=True, omit_defaults=True):
    """The pools by which the state is stored. As in the settings, "" is no pool."""

    default: str = ""
    pools: dict[str, str] = {}
    # The zones that have ever been on the map, and the bounds and area that each pool has there.
    drawn: tuple[str, ...] = ()
    footprints: dict[str, tuple[float, ...]] = {}
    # Of the maps with which the open orders were last compared.
    map_digest: str = ""

    def pool_of(self, zone: str) -> str:
        return self.pools.get(zone, self.default) or zone

    def is_pool(self, name: str) -> bool:
        return name == self.default or name in self.pools.values()


class _Versioned(Struct):
    version: int


class _Standing(Struct):
    """As much of a checkpoint as concerns the pools."""

    partitions: int
    layout: Layout = Layout()
    closed: int | None = None
    played_header: LogHeader | None = None


class Opened(NamedTuple):
    pool_records: dict[bytes, bytes]
    # As the checkpoints have it. None if there are none, or a played log has brought pools of its own.
    layout: Layout | None
    closed: int


def open_changelog(partitions: Iterable[dict[bytes, bytes]]) -> Opened:
    """Takes the latest value of every key in each partition. A buffered event is not yet part of the state."""
    records, checkpoints, floors = dict[bytes, bytes](), list[_Standing](), list[bytes]()
    floor_key, _ = changelog.header_record(FORGOTTEN, PoolHeader())
    for latest in map(dict, partitions):
        join_parts(latest)
        take_buffered(latest)
        if CHECKPOINT_KEY in latest:
            checkpoints.append(decode_checkpoint(latest.pop(CHECKPOINT_KEY), _Standing))
        floors += [latest[floor_key]] if floor_key in latest else []
        records |= latest
    if len(floors) > 1:
        # Each partition has its own, and a route version must fall for none.
        states = {value: changelog.read_record(floor_key, value).state for value in floors}
        records[floor_key] = max(floors, key=lambda value: getattr(states[value], "version_floor", 0))
    layout = max((each.layout for each in checkpoints), key=lambda each: len(each.pools), default=None)
    if any(each.played_header and each.played_header.names_pools for each in checkpoints):
        layout = None
    return Opened(records, layout, max((each.closed or 0 for each in checkpoints), default=0))


def decode_checkpoint(raw: bytes, kind: type[_Checkpoint]) -> _Checkpoint:
    try:
        version = msgspec.json.decode(raw, type=_Versioned).version
        if version > CHECKPOINT_VERSION:
            raise DispatcherError(
                f"the changelog has format {version}, and this release reads up to {CHECKPOINT_VERSION}: upgrade it"
            )
        return msgspec.json.decode(raw, type=kind)
    except ValueError as error:
        raise DispatcherError(f"the changelog's checkpoint is damaged: {error}") from None


def buffered_key(input_index: int, offset: int, digest: str) -> bytes:
    place = f"{input_index}:{offset}:{digest}".removesuffix(":")
    return b'%b"","%b"]' % (BUFFERED_KEY_START, place.encode())


def take_buffered(latest: dict[bytes, bytes]) -> list[BufferedEvent]:
    """Removes them from a changelog's latest values."""
    keys = [key for key in latest if key.startswith(BUFFERED_KEY_START)]
    return sorted((read_buffered_event(latest.pop(key)) for key in keys), key=lambda event: event.offset)


def read_buffered_event(raw: bytes) -> BufferedEvent:
    try:
        return msgspec.json.decode(raw, type=BufferedEvent)
    except ValueError as error:
        raise DispatcherError(f"a buffered event in the changelog is damaged: {error}") from None


def part_key(key: bytes, index: int) -> bytes:
    return msgspec.json.encode(("part", "", f"{index}:{key.decode()}"))


def join_parts(latest: dict[bytes, bytes]) -> dict[bytes, int]:
    """Replaces the parts among a changelog's latest values by their wholes. Returns how many each had."""
    found: defaultdict[bytes, dict[int, bytes]] = defaultdict(dict)
    for stored_key in [key for key in latest if key.startswith(PART_KEY_START)]:
        try:
            index, _, key = _decode_part_key(stored_key)[2].partition(":")
            found[key.encode()][int(index)] = latest.pop(stored_key)
        except ValueError as error:
            raise DispatcherError(f"the state record {stored_key[:200]!r} is damaged: {error}") from None
    latest.update({key: b"".join(parts[index] for index in sorted(parts)) for key, parts in found.items()})
    return {key: len(parts) for key, parts in found.items()}
