"""No record that the service stores can outgrow a message."""

import json
import sys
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
WITH_SMALL_PARTS = """
from dispatcher.settings import Sources
from dispatcher.stream.process import run_service
from dispatcher.stream.state import parts

parts.MOST_VALUE_BYTES = 200
run_service(Sources.read())
"""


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


async def test_a_driver_in_parts_is_saved_restored_and_recorded(deployment):
    deployment.settings["partitions"] = 1
    await deployment.send(location("d1"), order("o1"))
    first = deployment.start([sys.executable, "-c", WITH_SMALL_PARTS])
    await deployment.assignments(at_least=1)
    await first.terminate()
    saved = await read_state(deployment.cluster, TopicPartition(deployment.topics.state, 0))
    assert saved.part_counts[b'["driver","default","d1"]'] > 1

    deployment.start([sys.executable, "-c", WITH_SMALL_PARTS], snapshot_interval_s=1)
    await deployment.send(order("o2"))

    assert {stop["order_id"] for stop in (await deployment.assignments(at_least=2))[1]["route"]} == {"o1", "o2"}
    recording = await deployment.command("dispatcher", "record", "--since", time.time())
    keys = [json.loads(line).get("key") for line in recording.stdout.splitlines()]
    assert '["driver","default","d1"]' in keys, recording.stderr
