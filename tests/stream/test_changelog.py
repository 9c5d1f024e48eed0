import json
import time
from itertools import count

import pytest
from aiokafka import TopicPartition

from dispatcher.errors import DispatcherError
from dispatcher.stream.kafka import patches, transaction
from dispatcher.stream.kafka.transaction import Outbox
from dispatcher.stream.state.checkpoint import CHECKPOINT_KEY, read_checkpoint
from dispatcher.stream.state.restore import peek_checkpoint, read_state
from tests.support.deployment import eventually, location, order
from tests.support.faults.trial import create_changelog
from tests.support.programs import FIXTURES


@pytest.fixture
def deployment(deployment):
    deployment.settings["partitions"] = 1
    return deployment


@pytest.fixture
def changelog(deployment):
    return TopicPartition(deployment.topics.state, 0)


@pytest.fixture
def emptied_markers(monkeypatch):
    """The offsets of the marker batches with no record that this process has fetched."""
    offsets, read = [], patches._FetchedBatches.read

    def read_and_note(fetch, batch, raw):
        records = read(fetch, batch, raw)
        if batch.is_control_batch and not records:
            offsets.append(batch.base_offset)
        return records

    monkeypatch.setattr(patches._FetchedBatches, "read", read_and_note)
    return offsets


async def write(deployment, producer, changelog, *pairs):
    outbox = Outbox()
    outbox.extend(changelog, pairs)
    await transaction.commit(deployment.cluster, producer, outbox, {})


async def test_a_restore_ends_at_the_last_commit_past_markers_and_an_open_transaction(deployment, changelog):
    await deployment.partitioning()
    checkpoint = b'{"version":1,"partitions":1,"closed":60}'
    async with deployment.cluster.producer(changelog.topic) as zombie:
        await write(deployment, zombie, changelog, (b"kept", b"1"), (b"gone", b"1"), (CHECKPOINT_KEY, checkpoint))
        await write(deployment, zombie, changelog, (b"gone", None), *[(b"kept", b"2")] * 100)
        await zombie.begin_transaction()
        await zombie.send_and_wait(changelog.topic, b"uncommitted", b"kept", 0)
        assert (await peek_checkpoint(deployment.cluster, changelog)).closed == 60

        async with deployment.cluster.producer(changelog.topic):
            state = await read_state(deployment.cluster, changelog)

    assert (state.zone_records, state.checkpoint.closed) == ({b"kept": b"2"}, 60)


async def test_a_restore_reads_past_transaction_markers_that_compaction_has_emptied(
    deployment, changelog, emptied_markers
):
    await create_changelog(deployment, **{"delete.retention.ms": "1"})
    async with deployment.cluster.producer(f"{changelog.topic}-old") as retired:
        await retired.begin_transaction()
        await retired.send_and_wait(changelog.topic, b"aborted", b"key", 0)
        async with deployment.cluster.producer(f"{changelog.topic}-old"):
            pass
    # The cleaner drops the aborted record in one pass, dates its marker in the next, and empties that in a third.
    async with deployment.cluster.producer(f"{changelog.topic}-new") as producer:
        values = (b"%d" % number for number in count())

        async def restores_past_an_emptied_marker():
            value = next(values)
            await write(deployment, producer, changelog, (b"key", value))
            state = await read_state(deployment.cluster, changelog)
            assert state.zone_records == {b"key": value}
            return emptied_markers and state.records_read <= int(value)

        await eventually(restores_past_an_emptied_marker)


async def test_on_an_emptied_changelog_the_service_goes_on_and_gives_no_old_order_out_again(deployment, changelog):
    first = await deployment.start().ready()
    await deployment.send(location("d1"), order("o1"))
    await deployment.assignments(at_least=1)
    await first.terminate()
    await deployment.delete_topic(changelog.topic)

    second = deployment.start()
    await deployment.send(location("d2"), order("o2"))

    assert [event["order_id"] for event in await deployment.assignments(at_least=2)] == ["o1", "o2"]
    assert second.logged("state_missing")


@pytest.mark.parametrize(("version", "progress"), [(1, "planned"), (1, "observed"), (2, "observed")])
async def test_a_changelog_of_each_format_restores(deployment, changelog, version, progress):
    """It holds o1 in d1's route, and o2 held for the window after the last close."""
    for line in (FIXTURES / "stream" / f"changelog-v{version}.jsonl").read_text().splitlines():
        key, value = json.loads(line)
        await deployment.send_raw(changelog.topic, value and value.encode(), key=key.encode())

    deployment.start(clock="event", window_s=60, idle_timeout_s=1, progress=progress)
    for topic in deployment.topics.inputs:
        await deployment.send_raw(topic, b'{"type":"end_mark","ts":1800000120}')

    [assignment] = await deployment.assignments(at_least=1)
    assert (assignment["order_id"], assignment["driver_id"], assignment["route_version"]) == ("o2", "d1", 2)
    assert {stop["order_id"] for stop in assignment["route"]} == {"o1", "o2"}


@pytest.mark.parametrize(("raw", "complaint"), [(b'{"version":3}', "upgrade"), (b'{"version":1', "damaged")])
def test_a_checkpoint_that_cannot_be_read_is_never_taken_for_none(raw, complaint):
    with pytest.raises(DispatcherError, match=complaint):
        read_checkpoint(raw)


async def test_a_zone_larger_than_a_record_is_saved_and_what_is_forgotten_gets_a_tombstone(deployment, changelog):
    drivers = 6000
    # Only then does an old `ts` make a driver silent for long.
    deployment.settings["progress"] = "planned"
    short_memory = {"driver_timeout_s": 60, "driver_lost_s": 60, "forget_driver_s": 60}
    outbox = Outbox()
    events = (location(f"{number:0>100}", ts=time.time() - 3600) for number in range(drivers))
    outbox.extend(
        TopicPartition(deployment.topics.locations, 0), ((b"default", json.dumps(event).encode()) for event in events)
    )
    await deployment.partitioning()
    async with deployment.cluster.producer() as producer:
        await outbox.send(producer)
    first = deployment.start()
    await eventually(deployment.is_drained)
    await first.terminate()
    saved = (await read_state(deployment.cluster, changelog)).zone_records
    assert len(saved) > drivers
    assert sum(map(len, saved.values())) > 1 << 20

    deployment.start(**short_memory)

    async def is_forgotten():
        return len((await read_state(deployment.cluster, changelog)).zone_records) <= 1

    await eventually(is_forgotten)
