"""No record that the service stores can outgrow a message."""

import json
import time

from aiokafka import TopicPartition
from hypothesis import given
from hypothesis import strategies as st

from dispatcher.stream.state import journal
from dispatcher.stream.state.parts import MOST_VALUE_BYTES, in_parts
from dispatcher.stream.state.restore import SavedState, read_state
from tests.support.deployment import location, order

KEYS = [json.dumps(["driver", "zone", name], ensure_ascii=False).encode() for name in ('a:"1"', "北京")]
SIZES = [None, 1, MOST_VALUE_BYTES, MOST_VALUE_BYTES + 1, 3 * MOST_VALUE_BYTES]


@given(st.lists(st.tuples(st.sampled_from(KEYS), st.sampled_from(SIZES)), max_size=6))
def test_values_that_grow_shrink_and_go_are_restored_whole_and_leave_no_part_behind(writes):
    compacted, expected, counts = {}, {}, {}
    for number, (key, size) in enumerate(writes):
        expected[key] = size and (b"%d is long. " % number * (size // 10 + 1))[:size]
        compacted |= in_parts([(key, expected[key])], counts)

        saved = SavedState.from_records({key: value for key, value in compacted.items() if value}, 0)
        assert saved.zone_records == {key: value for key, value in expected.items() if value}
        assert saved.part_counts == counts
        assert max(len(value or b"") for value in compacted.values()) <= MOST_VALUE_BYTES


def test_a_snapshot_of_any_state_fits_in_messages():
    _, *records = journal.snapshot_records(b"header", [(KEYS[0], b"x" * 3_000_000)])

    assert max(len(value) for _, value in records) <= MOST_VALUE_BYTES
    assert len(json.loads(b"".join(value for _, value in records))["value"]) == 3_000_000


async def test_a_driver_larger_than_a_message_is_saved_restored_and_recorded(deployment):
    def longest_id(number):
        """JSON spells each of these characters with six bytes."""
        return f"{number:\x01>128}"

    deployment.settings |= {"partitions": 1, "window_s": 2}
    restaurants = [longest_id(number) for number in range(500)]
    await deployment.send(location("d1", capacity=1000, restaurant_ids=restaurants))
    trip = {"restaurant_id": restaurants[0], "promised_at": int(time.time()) + 86_400}
    await deployment.send(*(order(longest_id(number), **trip) for number in range(100)))
    first = deployment.start()
    await deployment.assignments(at_least=100)
    await first.terminate()
    saved = await read_state(deployment.cluster, TopicPartition(deployment.topics.state, 0))
    assert list(saved.part_counts) == [b'["driver","default","d1"]']

    deployment.start(snapshot_interval_s=1)
    await deployment.send(order("last", **trip))

    assert len((await deployment.assignments(at_least=101))[-1]["route"]) == 202
    recording = await deployment.command("dispatcher", "record", "--since", time.time())
    assert max(map(len, recording.stdout.splitlines())) > MOST_VALUE_BYTES, recording.stderr
    assert all(map(json.loads, recording.stdout.splitlines()))
