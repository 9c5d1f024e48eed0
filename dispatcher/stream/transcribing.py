"""A batch of consumed events as JSON Lines."""

from itertools import pairwise

import numpy as np

from dispatcher.engine.jit import brief_entry
from dispatcher.engine.problem import Indices
from dispatcher.events.batch import Batch
from dispatcher.events.batch_decoding import line_spans
from dispatcher.events.encoding import encode_lines
from dispatcher.events.stencils import Text

_NEWLINE = ord("\n")


def as_lines(batch: Batch) -> bytes:
    """A location in columns is copied as it was sent. Having a stencil, it is short, and on one line."""
    object_rows = batch.object_rows()
    encoded = encode_lines(batch.contents[object_rows].tolist())
    if len(object_rows) == len(batch):
        return encoded
    parts = [(object_rows, encoded, *line_spans(encoded))]
    copied_rows = batch.column_rows()
    sources = batch.sources[copied_rows]
    changes = (sources[1:] != sources[:-1]).nonzero()[0] + 1
    for begin, end in pairwise([0, *changes.tolist(), len(sources)]):
        rows, records = copied_rows[begin:end], sources[begin]
        indexes = batch.indexes[rows]
        parts.append((rows, records.text, records.value_begins[indexes], records.value_ends[indexes]))

    starts = np.zeros(len(batch) + 1, np.int64)
    for rows, _, begins, ends in parts:
        starts[rows + 1] = ends - begins + 1
    starts = starts.cumsum()
    lines = np.empty(starts[-1], np.uint8)
    for rows, text, begins, ends in parts:
        _copy_lines(np.frombuffer(text, np.uint8), begins, ends, lines, starts[rows])
    return lines.tobytes()


@brief_entry
def _copy_lines(text: Text, begins: Indices, ends: Indices, lines: Text, starts: Indices) -> None:
    for line in range(len(begins)):
        source, copy = text[begins[line] : ends[line]], lines[starts[line] :]
        for index in range(len(source)):
            copy[index] = source[index]
        copy[len(source)] = _NEWLINE
