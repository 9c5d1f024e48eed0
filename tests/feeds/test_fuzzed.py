"""The mapping's fuzzer, briefly and with no guidance."""

from random import Random

import pytest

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
