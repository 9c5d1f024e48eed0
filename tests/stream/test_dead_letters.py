import base64
import json

import pytest
from aiokafka import TopicPartition
from hypothesis import example, given
from hypothesis import strategies as st

from dispatcher.errors import BadRecord, Cause
from dispatcher.settings import make_config
from dispatcher.stream.dead_letters import dead_letter
from dispatcher.stream.faults import summary, traced
from dispatcher.stream.state.buffer import bare_record
from tests.support.deployment import order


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


@given(st.text())
def test_without_values_no_word_of_a_record_gets_into_its_letter(text):
    def letter_of(value):
        record = bare_record(TopicPartition("orders", 3), 9, value.encode(), value.encode())
        problem = BadRecord(Cause.INVALID_FIELD, f"dropoff {value!r} is no point")
        return json.loads(dead_letter(record, problem, with_values=False)) | {"size": None}

    assert letter_of(f"{text} note") == letter_of("")


@pytest.mark.parametrize("with_values", [True, False])
def test_an_exceptions_message_counts_as_a_value(with_values):
    settings, name = make_config(dead_letter_values=with_values).service, "Erika"
    with pytest.raises(KeyError) as raised:
        {}[name]

    told = f"{summary(raised.value, settings)} {traced(raised.value, settings)}"
    assert ("KeyError" in told, name in told) == (True, with_values)


async def test_without_values_a_customer_is_in_no_topic_of_ours_and_not_in_the_log(deployment):
    customer = {"name": "Erika Muster", "phone": "+49 171 555"}
    deployment.settings["dead_letter_values"] = False
    instance = deployment.start()
    await deployment.send(order("o1", customer=customer), order("o2", dropoff=customer), partition=0)
    await deployment.send(order("o3", type="Erika Muster"), partition=0)
    await deployment.send_raw(deployment.topics.orders, json.dumps(customer)[:-1].encode(), key=b"Erika")

    letters = await deployment.dead_letters(at_least=3)

    assert [(each["offset"], each["cause"], each["detail"], each["redacted"]) for each in letters] == [
        (1, "invalid_position", "see dropoff in the record", True),
        (2, "unknown_type", "see type in the record", True),
        (3, "invalid_json", "see the record", True),
    ]
    written = [await deployment.records(topic) for topic in deployment.topics.written]
    told = repr(written) + instance.log_text + (await deployment.command("dispatcher", "check")).stdout
    assert ("o1" in told, "Erika" in told, "171 555" in told) == (True, False, False)
