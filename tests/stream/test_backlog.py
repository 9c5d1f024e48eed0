"""How far the input has been read, when clocks and topics misbehave."""

import asyncio
import time
from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition

from dispatcher.stream import backlog
from dispatcher.stream.backlog import Backlog, Forwarders

SOURCE = TopicPartition("driver-locations", 0)


def read_until(stamps, unread):
    records = [SimpleNamespace(offset=offset, timestamp=at and int(1000 * at)) for offset, at in enumerate(stamps)]
    read = Backlog(SimpleNamespace(last_stable_offset=lambda source: len(records) + unread), [SOURCE], since=1)
    read.note_records(SOURCE, records)
    return read.read_until[SOURCE]


@pytest.mark.parametrize("ahead_s", [3600, None], ids=["fast clock", "no timestamp"])
def test_a_run_of_records_with_unusable_timestamps_does_not_end_a_backlog(ahead_s):
    now = int(time.time())
    unusable = [ahead_s and now + ahead_s] * 400

    assert read_until([now - 900] * 100 + unusable, unread=100_000) == now - 900
    assert read_until(unusable, unread=100_000) == 1
    assert read_until(unusable, unread=1) >= now


async def test_an_input_that_was_made_anew_does_not_hold_the_group_back_for_good(monkeypatch):
    ends, looks, forwarders = iter([9_000_000, 3, 5]), asyncio.Queue(), Forwarders()

    async def end_offsets(inputs):
        looks.put_nowait(forwarders.read_until())
        return {SOURCE: next(ends, 5)}

    async def group_offsets(cluster, admin):
        return {SOURCE: 3}

    monkeypatch.setattr(backlog, "group_offsets", group_offsets)
    monkeypatch.setattr(backlog, "_SAMPLE_EVERY_S", 0)
    cluster = SimpleNamespace(deadline=nullcontext, settings=SimpleNamespace(commit_interval_s=0))
    began_at = time.time()
    forwarders.read_until()
    watching = asyncio.create_task(forwarders.watch(cluster, [SOURCE], SimpleNamespace(end_offsets=end_offsets), None))
    seen = [await looks.get() for _ in range(4)]
    watching.cancel()

    assert seen[:2] == [0, 0]
    assert began_at <= seen[2] == seen[3]
