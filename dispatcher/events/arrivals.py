"""The arrivals of a batch as the control record that a journal or a recorded log holds, and back."""

import math

import numpy as np
from numpy.typing import NDArray

from dispatcher.errors import BadRecord, Cause
from dispatcher.events.control import Arrivals
from dispatcher.values import MAX_UNIX_S


def pack_arrivals(arrivals: NDArray[np.float64]) -> Arrivals:
    """Nothing is rounded: whole milliseconds, such as Kafka's timestamps, take the short form."""
    milliseconds = np.rint(arrivals * 1000)
    if np.array_equal(milliseconds / 1000, arrivals):
        return Arrivals(steps_ms=np.diff(milliseconds.astype(np.int64), prepend=0).tolist())
    return Arrivals(seconds=[None if math.isnan(arrival) else arrival for arrival in arrivals.tolist()])


def unpack_arrivals(record: Arrivals) -> NDArray[np.float64]:
    arrivals = np.concatenate([np.cumsum(record.steps_ms, dtype=float) / 1000, np.array(record.seconds, float)])
    if np.any((arrivals < 0) | (arrivals > MAX_UNIX_S)):
        raise BadRecord(Cause.INVALID_FIELD, "an arrival is no Unix time")
    return arrivals
