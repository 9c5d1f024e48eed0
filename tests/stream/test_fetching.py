import asyncio

import pytest
from aiokafka import TopicPartition

from dispatcher.stream.outbox import Outbox


async def read_to(consumer, source, start, end, most):
    """Each record, and the position after each poll with what had been read by then."""
    consumer.assign([source])
    consumer.seek(source, start)
    records, positions = [], []
    async with asyncio.timeout(120):
        while await consumer.position(source) < end:
            polled = (await consumer.getmany(timeout_ms=50, max_records=most)).get(source, [])
            assert len(polled) <= most
            records += [(record.offset, record.key, record.value) for record in polled]
            positions.append((await consumer.position(source), len(records)))
    return records, positions


@pytest.mark.parametrize("most", [1, 7, 1000])
async def test_our_reader_gives_the_committed_records_as_aiokafka_does_from_any_offset(deployment, most):
    await deployment.layout()
    cluster, source = deployment.cluster, TopicPartition(deployment.topics.orders, 0)
    prefix = deployment.service.topic_prefix
    async with cluster.producer(f"{prefix}a") as first, cluster.producer(f"{prefix}b") as second:
        for turn in range(4):
            # Two transactions overlap, and each producer aborts every other one.
            for producer in (first, second):
                await producer.begin_transaction()
            for producer in (first, second, first):
                outbox, fate = Outbox(), b"kept" if (producer is first) == (turn % 2 == 0) else b"aborted"
                outbox.extend(source, [(None, fate)] * 4 + [(fate, None)])
                await outbox.send(producer)
            await (second if turn % 2 else first).commit_transaction()
            await (first if turn % 2 else second).abort_transaction()
    end = (await deployment.send_raw(source.topic, b"kept")).offset + 1

    for start in (0, 3, 8, 17, 40):
        async with cluster.reader() as ours, cluster.consumer() as theirs:
            records, positions = await read_to(ours, source, start, end, most)
            assert records == (await read_to(theirs, source, start, end, 1000))[0]
        assert all(b"kept" in record for record in records)
        assert start or len(records) == 31
        assert all(sum(offset < position for offset, *_ in records) == read for position, read in positions)
