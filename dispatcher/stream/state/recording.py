"""The journal's partitions as one log, which `replay` turns into the service's own output."""

import heapq
import math
import warnings
from collections.abc import AsyncGenerator, Callable
from contextlib import AsyncExitStack, aclosing
from typing import NamedTuple

import msgspec
from aiokafka import TopicPartition

from dispatcher.errors import UsageError
from dispatcher.events.codec import decode
from dispatcher.events.control import WindowClose
from dispatcher.events.encoding import encode_lines
from dispatcher.events.inputs import DEFAULT_ZONE, Event
from dispatcher.settings.service import ServiceSettings
from dispatcher.stream.kafka.client import Cluster, connect
from dispatcher.stream.kafka.queries import offset_ranges, read_range
from dispatcher.stream.kafka.topics import Partitioning, Topics, partition_counts
from dispatcher.stream.state import journal
from dispatcher.values import Id

# Snapshots sort before every window, and the events that no close followed sort last.
_SNAPSHOT, _UNCLOSED = -math.inf, math.inf


class _Snapshot(NamedTuple):
    offset: int
    taken_at: float
    header: bytes


class _Line(msgspec.Struct, gc=False):
    """As much of an event or a state record as names its zone."""

    zone: Id = DEFAULT_ZONE
    key: str = ""


_decode_lines = msgspec.json.Decoder(_Line).decode_lines


async def record(
    settings: ServiceSettings, write: Callable[[bytes], object], since: float | None = None, until: float | None = None
) -> None:
    """Writes what is committed now. `since` and `until` are the Unix times at which the service wrote it."""
    until = math.inf if until is None else until
    async with connect(settings) as cluster, AsyncExitStack() as stack:
        ranges = await offset_ranges(cluster, await _journal_partitions(cluster), committed_only=True)
        snapshots = {source: await _find_snapshots(cluster, source, ranges[source], until) for source in ranges}
        header = _newest_header(snapshots, settings)
        readers = []
        for source, found in snapshots.items():
            if start := _choose_start(source, found, header, since):
                offsets = range(start.offset, ranges[source].stop)
                readers.append(
                    await stack.enter_async_context(aclosing(_read_windows(cluster, source, offsets, until)))
                )
        write(encode_lines([msgspec.json.decode(header, type=journal.JournalHeader).log]))
        await _merge(readers, write)


async def _journal_partitions(cluster: Cluster) -> list[TopicPartition]:
    topics = Topics.named_in(cluster.settings)
    async with cluster.admin() as admin, cluster.deadline():
        counts = await partition_counts(admin, topics)
    if topics.journal not in counts:
        raise UsageError(f"there is no topic {topics.journal}: has the service run with this topic_prefix?")
    return Partitioning(topics, counts).every_partition(topics.journal)


async def _find_snapshots(cluster: Cluster, source: TopicPartition, offsets: range, until: float) -> list[_Snapshot]:
    return [
        _Snapshot(entry.offset, entry.timestamp / 1000, entry.value or b"")
        async for entries in read_range(cluster, source, offsets)
        for entry in entries
        if entry.key == journal.HEADER and entry.timestamp / 1000 <= until
    ]


def _newest_header(snapshots: dict[TopicPartition, list[_Snapshot]], settings: ServiceSettings) -> bytes:
    latest = [found[-1] for found in snapshots.values() if found and found[-1].header]
    if not latest:
        raise UsageError(f"{Topics.named_in(settings).journal} holds nothing from that time")
    return max(latest, key=lambda snapshot: snapshot.taken_at).header


def _choose_start(
    source: TopicPartition, found: list[_Snapshot], header: bytes, since: float | None
) -> _Snapshot | None:
    """The last snapshot before `since`. A log has one header, so it cannot span new settings or a new format."""
    changed_at = max((index for index, snapshot in enumerate(found) if snapshot.header != header), default=-1)
    usable = found[changed_at + 1 :]
    if not usable:
        warnings.warn(
            f"partition {source.partition} has not run with the newest settings and format; it is left out",
            stacklevel=1,
        )
        return None
    earlier = [snapshot for snapshot in usable if since is not None and snapshot.taken_at <= since]
    if not earlier and changed_at >= 0:
        warnings.warn(
            "the log starts where the settings, partitions or format last changed, or history was skipped;"
            " --until goes back",
            stacklevel=1,
        )
    return earlier[-1] if earlier else usable[0]


async def _read_windows(
    cluster: Cluster, source: TopicPartition, offsets: range, until: float
) -> AsyncGenerator[tuple[float, bytes], None]:
    """One partition's snapshot and then its windows, each with its place in the log."""
    zones: set[str] = set()
    pieces: list[bytes] = []
    snapshots_seen, state = 0, b""
    async with aclosing(read_range(cluster, source, offsets)) as batches:
        async for entries in batches:
            for entry in entries:
                lines = entry.value or b""
                snapshots_seen += entry.key == journal.HEADER
                if entry.key == journal.STATE and snapshots_seen == 1:
                    if (state := state + lines).endswith(b"\n"):
                        zones.update(msgspec.json.decode(line.key)[1] for line in _decode_lines(state))
                        yield _SNAPSHOT, state
                        state = b""
                elif entry.timestamp / 1000 > until:
                    return
                elif entry.key == journal.ARRIVALS:
                    pieces.append(lines)
                elif entry.key == journal.EVENTS:
                    zones.update(_zones_in(lines))
                    pieces.append(lines)
                elif entry.key == journal.CLOSE and zones:
                    close = msgspec.json.decode(lines, type=WindowClose)
                    close = msgspec.structs.replace(close, zones=tuple(sorted(zones)))
                    yield close.ts, b"".join(pieces) + encode_lines([close])
                    pieces = []
    yield _UNCLOSED, b"".join(pieces)


def _zones_in(lines: bytes) -> set[str]:
    try:
        return {line.zone for line in _decode_lines(lines)}
    except ValueError:
        # An older journal may hold a sender's own spelling, such as a number for the zone.
        return {event.zone for event in map(decode, lines.splitlines()) if isinstance(event, Event)}


async def _merge(readers: list[AsyncGenerator[tuple[float, bytes], None]], write: Callable[[bytes], object]) -> None:
    heads = [(_SNAPSHOT, index, b"") for index in range(len(readers))]
    while heads:
        _, index, lines = heapq.heappop(heads)
        write(lines)
        if following := await anext(readers[index], None):
            heapq.heappush(heads, (following[0], index, following[1]))
