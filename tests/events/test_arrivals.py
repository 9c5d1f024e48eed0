import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dispatcher.errors import BadRecord
from dispatcher.events.batch import Batch
from dispatcher.events.codec import decode
from dispatcher.events.control import Arrivals, pack_arrivals, unpack_arrivals
from dispatcher.events.encoding import encode
from tests.support.story import located

milliseconds = st.integers(0, 4 * 10**12).map(lambda count: count / 1000)


@given(st.lists(milliseconds) | st.lists(st.floats(0, 4e9) | st.just(math.nan)))
def test_arrivals_come_back_exactly(arrivals):
    line = encode(pack_arrivals(np.array(arrivals, float)))
    assert np.array_equal(unpack_arrivals(decode(line)), arrivals, equal_nan=True)


def test_kafka_s_timestamps_take_a_few_bytes_each():
    assert len(encode(pack_arrivals((1_800_000_000_000 + 7 * np.arange(1000)) / 1000))) < 2100


def test_an_arrival_before_1970_is_refused():
    with pytest.raises(BadRecord, match="no Unix time"):
        unpack_arrivals(Arrivals(steps_ms=[5, -6]))


def test_a_batch_that_is_built_without_arrivals_arrives_at_the_next_close():
    batch = Batch.of([located(), located()], "ab")
    by_hand = Batch(batch.ts, batch.contents, batch.sources, batch.indexes)
    assert np.isnan(Batch.joined([batch, by_hand[1:]]).arrivals).tolist() == [True] * 3
