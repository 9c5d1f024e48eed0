import pytest
from aiokafka import TopicPartition

from dispatcher.clock.watermark import EventClock
from dispatcher.events.codec import decode_batch
from dispatcher.settings import make_config
from dispatcher.stream.state.buffer import EventBuffer, bare_record, event_of
from dispatcher.stream.state.checkpoint import BufferedEvent, Checkpoint
from dispatcher.zone.service_records import read_buffered_event

INPUTS = [TopicPartition("orders", 0), TopicPartition("driver-locations", 0)]
LINES = [b'{"type":"driver_offline","ts":1800000001,"driver_id":"%b"}' % name for name in (b"a", b"b")]


def buffer_with(saved):
    clock = EventClock(make_config().dispatch, 2, print, None)
    return clock, EventBuffer(clock, Checkpoint(partitions=1), INPUTS, saved)


def test_each_event_of_one_record_is_kept_once():
    clock, buffer = buffer_with([])
    record = bare_record(INPUTS[1], 7, None, b"[%b]" % b",".join(LINES))
    for batch in decode_batch([record.value], [record]).in_sequence(lambda _: False):
        clock.watermarks[1].push(batch)

    saved = [read_buffered_event(value) for value in dict(buffer.drain_changes()).values()]

    assert [event_of(each).driver_id for each in saved] == ["a", "b"]
    assert buffer_with(saved)[1].drain_changes() == []


def test_an_event_that_was_stored_with_no_digest_moves_to_its_new_key():
    _, buffer = buffer_with([BufferedEvent(1, 7, 1_800_000_060, LINES[0])])

    changes = dict(buffer.drain_changes())

    assert changes.pop(b'["held","","1:7"]') is None
    assert [event_of(read_buffered_event(value)).driver_id for value in changes.values()] == ["a"]


def test_an_event_whose_window_a_repartition_has_passed_counts_in_the_next():
    clock = EventClock(make_config().dispatch, 2, pytest.fail, 1_800_000_180)
    buffer = EventBuffer(clock, Checkpoint(partitions=1), INPUTS, [BufferedEvent(1, 7, 1_800_000_060, LINES[0])])

    for feed in clock.watermarks:
        feed.fall_idle()

    assert [(step.window_end, len(step.batch)) for step in clock.steps()] == [(1_800_000_240, 1)]
    assert [value for _, value in buffer.drain_changes()] == [None]
