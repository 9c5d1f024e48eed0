"""The journal: what a partition applied and closed, in sequence, as pieces of a log. `record` joins them.

A snapshot now and then lets a recording start in the middle. It is one HEADER record and the STATE records after it.
A line of state that is too long for one record goes on in the next.
Each EVENTS record follows the ARRIVALS record of its lines. Version 1, which its HEADER names, has no ARRIVALS.
An empty HEADER says that the state has changed by other means than events, so that no recording spans it.
"""

from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from dispatcher.events.batch import Batch
from dispatcher.events.control import LOG_VERSION, LogHeader, StateRecord, pack_arrivals
from dispatcher.events.encoding import encode_lines
from dispatcher.settings import Config
from dispatcher.settings.dispatch import GLOBAL_SETTINGS
from dispatcher.stream.state.parts import cut

HEADER, STATE, ARRIVALS, EVENTS, CLOSE = b"header", b"state", b"arrivals", b"events", b"close"

_PIECE_BYTES = 128 << 10


class JournalHeader(msgspec.Struct, frozen=True):
    """A recording cannot span a change in either of these."""

    partitions: int
    log: LogHeader


def journal_header(config: Config, partitions: int) -> bytes:
    zones = {
        zone: {name: value for name, value in msgspec.structs.asdict(settings).items() if name not in GLOBAL_SETTINGS}
        for zone, settings in sorted(config.zones.items())
    }
    log = LogHeader(version=LOG_VERSION, recorded=True, settings=msgspec.structs.asdict(config.dispatch), zones=zones)
    return msgspec.json.encode(JournalHeader(partitions, log))


def snapshot_records(header: bytes, state: Iterable[tuple[bytes, bytes]]) -> list[tuple[bytes, bytes]]:
    lines = encode_lines(StateRecord(key=key.decode(), value=value.decode(errors="replace")) for key, value in state)
    return [(HEADER, header), *((key, part) for key, piece in _in_pieces(STATE, lines) for part in cut(piece))]


def event_records(batch: Batch) -> Iterator[tuple[bytes, bytes]]:
    begin = 0
    for key, lines in _in_pieces(EVENTS, encode_lines(batch.events())):
        end = begin + int(np.count_nonzero(np.frombuffer(lines, np.uint8) == ord("\n")))
        yield ARRIVALS, encode_lines([pack_arrivals(batch.arrivals[begin:end])])
        yield key, lines
        begin = end


def _in_pieces(key: bytes, lines: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Whole lines, in records far below the brokers' size limit."""
    start = 0
    while start < len(lines):
        end = lines.find(b"\n", start + _PIECE_BYTES) + 1 or len(lines)
        yield key, lines[start:end]
        start = end
