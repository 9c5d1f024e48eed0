"""The service's own changelog records, beside those of the zones: how far a partition has read and closed."""

from collections.abc import Sequence

import msgspec
from aiokafka import TopicPartition
from msgspec import Struct

from dispatcher.errors import DispatcherError
from dispatcher.events.control import LogHeader

# Version 2 added all that version 1 lacks as fields with a default.
CHECKPOINT_VERSION = 2
CHECKPOINT_KEY = b'["checkpoint","",""]'
# The stored keys call a buffered event "held".
BUFFERED_KEY_START = b'["held",'


class FeedState(Struct, frozen=True):
    """Where one input's event time stands."""

    clock: float
    passed: int
    final_windows: set[int]
    is_marked: bool
    stated_arrival: float | None = None


class BufferedEvent(Struct, frozen=True):
    """An event that was read, and waits for its window on the event clock. With no window, it is still doubted."""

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


class Owner(Struct, frozen=True):
    """The deployment that a changelog belongs to."""

    group: str
    inputs: tuple[str, ...]
    output: str

    def __str__(self) -> str:
        return f"group {self.group}, from {' and '.join(self.inputs)} to {self.output}"


class LastRead(Struct, frozen=True):
    """The last record fetched from an input, by which a log that has lost it is recognised."""

    topic_id: str
    leader_epoch: int
    offset: int
    timestamp_ms: int


class Layout(Struct, frozen=True, omit_defaults=True):
    """The pools by which the state is stored. As in the settings, "" is no pool."""

    default: str = ""
    pools: dict[str, str] = {}
    # The zones that have ever been on the map, and the bounds and area that each pool has there.
    drawn: tuple[str, ...] = ()
    footprints: dict[str, tuple[float, ...]] = {}

    def pool_of(self, zone: str) -> str:
        return self.pools.get(zone, self.default) or zone

    def is_pool(self, name: str) -> bool:
        return name == self.default or name in self.pools.values()


class Checkpoint(Struct, kw_only=True):
    """The last changelog record of every transaction. The group's offsets may be stale; these never are."""

    version: int = CHECKPOINT_VERSION
    partitions: int
    # The next offset to read from each source, by `source_key`.
    positions: dict[str, int] = {}
    last_read: dict[str, LastRead] = {}
    # In place of `positions` in older checkpoints: of the orders and the locations. `last_read` is then by topic.
    offsets: list[int] | None = None
    # Records that arrived before this time, the first start, are history.
    history_until: float = 0.0
    # Whether history may have been applied since the last close.
    has_history: bool = False
    owner: Owner | None = None
    layout: Layout = Layout()
    closed: int | None = None
    # At that close, the input had been read only up to this long before it.
    input_delay_s: int = 0
    feeds: list[FeedState] = []
    played_header: LogHeader | None = None
    snapshot_at: float = 0.0
    snapshot_digest: str = ""

    def upgrade(self, inputs: Sequence[str], number: int) -> None:
        """Turns `offsets` into `positions`. `inputs` are the topics that they are of, unless the owner says so."""
        for topic, offset in zip(self.owner.inputs if self.owner else inputs, self.offsets or (), strict=False):
            key = source_key(TopicPartition(topic, number))
            self.positions[key] = offset
            if last := self.last_read.pop(topic, None):
                self.last_read[key] = last
        self.offsets = None


class _Versioned(Struct):
    version: int


def source_key(source: TopicPartition) -> str:
    return f"{source.topic}:{source.partition}"


def source_of(key: str) -> TopicPartition:
    topic, _, partition = key.partition(":")
    return TopicPartition(topic, int(partition))


def buffered_key(input_index: int, offset: int, digest: str) -> bytes:
    place = f"{input_index}:{offset}:{digest}".removesuffix(":")
    return b'%b"","%b"]' % (BUFFERED_KEY_START, place.encode())


def read_checkpoint(raw: bytes) -> Checkpoint:
    try:
        version = msgspec.json.decode(raw, type=_Versioned).version
        if version > CHECKPOINT_VERSION:
            raise DispatcherError(
                f"the changelog has format {version}, and this release reads up to {CHECKPOINT_VERSION}: upgrade it"
            )
        return msgspec.structs.replace(msgspec.json.decode(raw, type=Checkpoint), version=CHECKPOINT_VERSION)
    except ValueError as error:
        raise DispatcherError(f"the changelog's checkpoint is damaged: {error}") from None


def read_buffered_event(raw: bytes) -> BufferedEvent:
    try:
        return msgspec.json.decode(raw, type=BufferedEvent)
    except ValueError as error:
        raise DispatcherError(f"a buffered event in the changelog is damaged: {error}") from None
