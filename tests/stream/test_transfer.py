"""What goes over the wire: each compression, and the wait that a fetch asks for."""

import json

import pytest
from aiokafka import TopicPartition
from aiokafka.conn import AIOKafkaConnection
from aiokafka.protocol.fetch import FetchRequest

from dispatcher.stream.kafka import patches
from tests.support.deployment import eventually, order


@pytest.mark.parametrize(("codec", "compression"), list(enumerate(["none", "gzip", "snappy", "lz4", "zstd"])))
async def test_records_are_written_with_the_set_compression_and_read_back(deployment, monkeypatch, codec, compression):
    def note_codec(fetch, batch, raw):
        codecs.append(raw[22] & 0b111)
        return read(fetch, batch, raw)

    codecs, read = [], patches._FetchedBatches.read
    monkeypatch.setattr(patches._FetchedBatches, "read", note_codec)
    await deployment.change(compression=compression).send(event := order("o1", note="ring twice " * 100))

    assert [json.loads(record.value) for record in await deployment.records(deployment.topics.orders)] == [event]
    assert codecs == [codec]


async def test_a_fetch_waits_long_only_while_there_are_records_to_be_had(deployment, monkeypatch):
    def note_wait(connection, request, expect_response=True):
        if isinstance(request, FetchRequest):
            [(_, [(_, offset, _)])] = request.topics
            waits_ms[offset] = request._max_wait_ms
        return send(connection, request, expect_response)

    async def is_at_end():
        await consumer.getmany(timeout_ms=100)
        return 3 in waits_ms

    waits_ms, send, source = {}, AIOKafkaConnection.send, TopicPartition(deployment.topics.orders, 0)
    monkeypatch.setattr(AIOKafkaConnection, "send", note_wait)
    await deployment.send(order("o1"), order("o2"), order("o3"), partition=0)
    async with deployment.cluster.producer("open") as producer, producer.transaction():
        await producer.send_and_wait(source.topic, b"{}", partition=0)
        async with deployment.cluster.consumer(fetch_max_wait_ms=100, max_partition_fetch_bytes=1) as consumer:
            consumer.assign([source])
            await eventually(is_at_end)

    assert waits_ms == {0: 100, 1: 10_000, 2: 10_000, 3: 100}
