"""Bytes to events."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from dispatcher.errors import BadRecord
from dispatcher.events.batch import Batch, Source
from dispatcher.events.control import ControlRecord
from dispatcher.events.decoding import decode
from dispatcher.events.inputs import Event, InputEvent

__all__ = ["Decoded", "Excluded", "decode", "decode_batch"]


class Excluded(NamedTuple):
    """A record that is left out of the batch. `row` is the number of the batch's rows that came before it."""

    row: int
    content: BadRecord | ControlRecord | InputEvent
    origin: Any
    raw: bytes


class Decoded(NamedTuple):
    batch: Batch
    excluded: list[Excluded]

    def in_sequence(self, matters: Callable[[Excluded], bool]) -> Iterator[Batch | Excluded]:
        """The batch is split only where an excluded record's place `matters`. The others come before their piece."""
        begin = 0
        for record in self.excluded:
            if record.row > begin and matters(record):
                yield self.batch[begin : record.row]
                begin = record.row
            yield record
        if begin < len(self.batch):
            yield self.batch[begin:]


def decode_batch(
    values: Sequence[bytes | None], origins: Source, belongs: Callable[[str], bool] | None = None
) -> Decoded:
    events: list[InputEvent] = []
    kept: list[object] = []
    excluded: list[Excluded] = []
    for index, raw in enumerate(values):
        try:
            content: Any = decode(raw)
        except BadRecord as error:
            content = error
        if isinstance(content, Event) and (belongs is None or belongs(content.zone)):
            events.append(content)  # type: ignore[arg-type]
            kept.append(origins[index])
        else:
            excluded.append(Excluded(len(events), content, origins[index], raw or b""))
    return Decoded(Batch.of(events, kept), excluded)
