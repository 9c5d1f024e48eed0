"""Many records at once. The outcome for each is that of `decode`."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from dispatcher.engine.problem import Indices
from dispatcher.errors import BadRecord
from dispatcher.events.batch import Batch, Source, objects, repeated
from dispatcher.events.control import ControlRecord
from dispatcher.events.decoding import decode
from dispatcher.events.inputs import Event, InputEvent
from dispatcher.events.senders import Senders


class Oddity(NamedTuple):
    """A record that is not in the batch. `row` is the number of the batch's rows that came before it."""

    row: int
    content: BadRecord | ControlRecord | InputEvent
    origin: Any
    raw: bytes


class Decoded(NamedTuple):
    batch: Batch
    oddities: list[Oddity]

    def in_sequence(self, matters: Callable[[Oddity], bool]) -> Iterator[Batch | Oddity]:
        """The batch is split only where an oddity's place `matters`. The others come before their piece."""
        begin = 0
        for oddity in self.oddities:
            if oddity.row > begin and matters(oddity):
                yield self.batch[begin : oddity.row]
                begin = oddity.row
            yield oddity
        if begin < len(self.batch):
            yield self.batch[begin:]


class BatchDecoder:
    def __init__(self, belongs: Callable[[str], bool] = lambda zone: True) -> None:
        """An event of a zone that does not belong is an oddity."""
        self._belongs = belongs
        self._senders = Senders(belongs)

    def decode(self, text: bytes, begins: Indices, ends: Indices, source: Source) -> Decoded:
        """Record n is `text[begins[n] : ends[n]]`, and came from `source[n]`."""
        contents, (ts, east, north) = self._senders.look_up(text, begins, ends)
        unusual = np.isnan(east).nonzero()[0]
        raws = [text[begin:end] for begin, end in zip(begins[unusual].tolist(), ends[unusual].tolist(), strict=True)]
        decoded = [_decode_or_refuse(raw) for raw in raws]
        times = [each.ts if isinstance(each, Event) and self._belongs(each.zone) else math.nan for each in decoded]
        contents[unusual], ts[unusual] = objects(decoded), times
        odd = np.isnan(ts[unusual]).nonzero()[0].tolist()
        odd_rows = unusual[odd].tolist()
        return Decoded(
            Batch(ts, east, north, contents, repeated(source, len(ts)), np.arange(len(ts))).without(odd_rows),
            [
                Oddity(row - before, decoded[index], source[row], raws[index])
                for before, (index, row) in enumerate(zip(odd, odd_rows, strict=True))
            ],
        )

    def decode_lines(self, text: bytes, source: Source) -> Decoded:
        """Every line ends with a newline."""
        return self.decode(text, *line_spans(text), source)


def line_spans(text: bytes) -> tuple[Indices, Indices]:
    ends = (np.frombuffer(text, np.uint8) == ord("\n")).nonzero()[0]
    return np.append(0, ends + 1)[:-1], ends


def _decode_or_refuse(raw: bytes) -> BadRecord | ControlRecord | InputEvent:
    try:
        return decode(raw)
    except BadRecord as error:
        return error
