"""Loading or compiling all that the service will run, so that no partition waits for it."""

from collections.abc import Callable

from aiokafka import TopicPartition
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from dispatcher.events.batch_decoding import BatchDecoder
from dispatcher.planning.planner import announcing_compiles, warm_up
from dispatcher.stream.transcribing import as_lines
from dispatcher.stream.unpacking import join, unpack

_LOCATION = b'{"type":"driver_location","ts":1,"driver_id":"d","position":{"x":0,"y":0}}'


def warm_up_service(announce: Callable[[str], None] | None = None) -> None:
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1024)
    builder.append(0, 0, None, _LOCATION, [])
    with announcing_compiles(announce):
        records = join(TopicPartition("", 0), [unpack(memoryview(builder.build()), None)])
        as_lines(BatchDecoder().decode(records.text, records.value_begins, records.value_ends, records).batch)
        warm_up()
