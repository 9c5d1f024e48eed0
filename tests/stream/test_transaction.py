import os

import pytest
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from dispatcher.errors import DispatcherError
from dispatcher.stream.kafka import transaction
from dispatcher.stream.kafka.queries import group_offsets
from dispatcher.stream.kafka.transaction import Outbox


def outbox_of(deployment, *values):
    outbox = Outbox()
    for number, value in enumerate(values):
        outbox.add(TopicPartition(deployment.topics.assignments, number), None, value)
    return outbox


async def test_a_send_that_fails_keeps_the_other_sends_and_the_offsets_from_committing(deployment):
    name, cluster = (await deployment.partitioning()).transactional_id(0), deployment.cluster
    too_large = os.urandom(2 << 20)
    async with cluster.producer(name) as producer:
        with pytest.raises(DispatcherError, match=f"{deployment.topics.assignments} refuses.*max.message.bytes"):
            offsets = {TopicPartition(deployment.topics.orders, 0): 7}
            await transaction.commit(cluster, producer, outbox_of(deployment, b"half", too_large), offsets)
    async with cluster.producer(name) as producer, cluster.admin() as admin:
        await transaction.commit(cluster, producer, outbox_of(deployment, b"whole"), {})
        assert await group_offsets(cluster, admin) == {}

    async with cluster.consumer() as consumer:
        consumer.assign([TopicPartition(deployment.topics.assignments, 0)])
        assert (await consumer.getone()).value == b"whole"


async def test_a_fenced_producer_fails_with_a_broker_error_however_often_it_tries(deployment):
    name, cluster = (await deployment.partitioning()).transactional_id(0), deployment.cluster
    async with cluster.producer(name) as zombie, cluster.producer(name):
        for _ in range(2):
            with pytest.raises(KafkaError):
                await transaction.commit(cluster, zombie, outbox_of(deployment, b"late"), {})

    assert await deployment.records(deployment.topics.assignments) == []
