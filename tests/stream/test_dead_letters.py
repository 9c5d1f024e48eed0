import base64
import json

from aiokafka import TopicPartition
from hypothesis import example, given
from hypothesis import strategies as st

from dispatcher.errors import BadRecord, Cause
from dispatcher.stream.dead_letters import dead_letter
from dispatcher.stream.state.buffer import bare_record


def letter_for(value, key=None):
    return dead_letter(bare_record(TopicPartition("orders", 3), 9, key, value), BadRecord(Cause.INVALID_JSON, "\ud800"))


@given(st.binary())
@example("größe".encode())
def test_any_bytes_can_be_had_back_from_their_letter(value):
    letter = json.loads(letter_for(value))

    assert (letter["value"].encode() if "value" in letter else base64.b64decode(letter["value_base64"])) == value
    assert (letter["topic"], letter["partition"], letter["offset"], letter["truncated"]) == ("orders", 3, 9, False)


def test_the_letter_of_a_huge_record_fits_in_a_record_and_says_that_it_was_cut():
    raw = letter_for(b"\x01" * (5 << 20), key=b"\x01" * (1 << 20))

    assert len(raw) < 1_000_000
    assert (json.loads(raw)["truncated"], json.loads(raw)["size"]) == (True, 5 << 20)
