"""The service's own changelog records, beside those of the zones: how far a partition has read and closed."""

from collections.abc import Sequence

import msgspec
from aiokafka import TopicPartition
from msgspec import Struct

from dispatcher.events.control import LogHeader
from dispatcher.zone.service_records import CHECKPOINT_KEY as CHECKPOINT_KEY
from dispatcher.zone.service_records import CHECKPOINT_VERSION, decode_checkpoint
from dispatcher.zone.service_records import BufferedEvent as BufferedEvent
from dispatcher.zone.service_records import Layout as Layout


class FeedState(Struct, frozen=True):
    """Where one input's event time stands."""

    clock: float
    passed: int
    final_windows: set[int]
    is_marked: bool
    stated_arrival: float | None = None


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
    # Names the topic of routes and the settings, if that topic has exactly this partition's routes.
    routes_stamp: str = ""

    def upgrade(self, inputs: Sequence[str], number: int) -> None:
        """Turns `offsets` into `positions`. `inputs` are the topics that they are of, unless the owner says so."""
        for topic, offset in zip(self.owner.inputs if self.owner else inputs, self.offsets or (), strict=False):
            key = source_key(TopicPartition(topic, number))
            self.positions[key] = offset
            if last := self.last_read.pop(topic, None):
                self.last_read[key] = last
        self.offsets = None


def source_key(source: TopicPartition) -> str:
    return f"{source.topic}:{source.partition}"


def source_of(key: str) -> TopicPartition:
    topic, _, partition = key.partition(":")
    return TopicPartition(topic, int(partition))


def read_checkpoint(raw: bytes) -> Checkpoint:
    return msgspec.structs.replace(decode_checkpoint(raw, Checkpoint), version=CHECKPOINT_VERSION)
