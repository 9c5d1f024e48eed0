"""The mapping's fuzzer, briefly and with no guidance."""

from random import Random

import pytest

from tests.feeds.reading import FIX, read
from tools.fuzz.topics import Samples

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def samples():
    return Samples()


def test_each_seed_gives_events(samples):
    assert all(map(samples.check, samples.seeds))


def test_damaged_records_give_events_that_can_be_stored_or_a_refusal(samples):
    dice = Random(1)
    for data in samples.seeds * 10:
        for _ in range(3):
            samples.check(data := samples.mutated(data, dice))


@pytest.mark.parametrize("text", ["", 'fields.capacity = "max(vehicle)"'])
def test_half_a_character_gives_a_refusal_that_can_be_written(text, feeds_of):
    (refusal,) = read(feeds_of(text), FIX | {"vehicle": "\ud83d"})
    assert b"\\ud83d" in refusal.encode()
