"""Many records at once. The outcome for each is that of `decode`."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dispatcher.errors import BadRecord
from dispatcher.events.batch import Batch, Sender, objects
from dispatcher.events.control import ControlRecord
from dispatcher.events.decoding import decode
from dispatcher.events.inputs import DriverLocation, Event, InputEvent
from dispatcher.events.stencils import cut_stencils

# Stencils go out of use as drivers leave or state new values, so all are forgotten now and then.
_REMEMBER_FOR_S = 3600
_MOST_STENCILS = 500_000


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
        self._senders = _Senders(belongs)

    def decode(self, records: Sequence[bytes], origins: NDArray[Any]) -> Decoded:
        ends = (np.fromiter(map(len, records), np.int64, len(records)) + 1).cumsum() - 1
        return self._decode(b"\n".join(records), ends, origins)

    def decode_lines(self, text: bytes, first_origin: int) -> Decoded:
        """Every line ends with a newline. Their origins count up."""
        ends = (np.frombuffer(text, np.uint8) == ord("\n")).nonzero()[0]
        return self._decode(text, ends, np.arange(first_origin, first_origin + len(ends)))

    def _decode(self, text: bytes, ends: NDArray[np.int64], origins: NDArray[Any]) -> Decoded:
        stencils, (ts, east, north) = cut_stencils(np.frombuffer(text, np.uint8), ends)
        self._senders.forget_if_old(ts)
        contents = np.fromiter(map(self._senders.__getitem__, stencils.tobytes().split(b"\n")), object, len(ends))
        unusual = np.equal(contents, None).nonzero()[0]  # type: ignore[call-overload]
        begins = np.where(unusual, ends[unusual - 1] + 1, 0)
        raws = [text[begin:end] for begin, end in zip(begins.tolist(), ends[unusual].tolist(), strict=True)]
        decoded = [_decode_or_refuse(raw) for raw in raws]
        times = [each.ts if isinstance(each, Event) and self._belongs(each.zone) else math.nan for each in decoded]
        contents[unusual], ts[unusual], east[unusual] = objects(decoded), times, math.nan
        odd = np.isnan(ts[unusual]).nonzero()[0].tolist()
        odd_rows = unusual[odd].tolist()
        return Decoded(
            Batch(ts, east, north, contents, origins).without(odd_rows),
            [
                Oddity(row - before, decoded[index], origins[row], raws[index])
                for before, (index, row) in enumerate(zip(odd, odd_rows, strict=True))
            ],
        )


class _Senders(dict[bytes, Sender | None]):
    """By stencil. None where its records have to be decoded in full."""

    def __init__(self, belongs: Callable[[str], bool]) -> None:
        self._belongs = belongs
        self._cleared_at = 0.0

    def __missing__(self, stencil: bytes) -> Sender | None:
        model = _decode_or_refuse(stencil)
        sender = None
        if type(model) is DriverLocation and self._belongs(model.zone) and _is_utf_8(stencil):
            sender = Sender(model)
        self[stencil] = sender
        return sender

    def forget_if_old(self, ts: NDArray[np.float64]) -> None:
        now = ts[len(ts) // 2] if len(ts) else math.nan
        if abs(now - self._cleared_at) > _REMEMBER_FOR_S or len(self) > _MOST_STENCILS:
            self.clear()
            self._cleared_at = 0.0 if math.isnan(now) else now


def _is_utf_8(stencil: bytes) -> bool:
    """The decoder may skip an unknown field unread, but not in every spelling of the time."""
    return stencil.isascii() or stencil.decode(errors="replace").encode() == stencil


def _decode_or_refuse(raw: bytes) -> BadRecord | ControlRecord | InputEvent:
    try:
        return decode(raw)
    except BadRecord as error:
        return error
