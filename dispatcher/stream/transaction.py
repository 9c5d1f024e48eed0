"""The one place where anything is committed."""

import asyncio
from collections.abc import Mapping

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaError

from dispatcher.stream.cluster import Cluster
from dispatcher.stream.outbox import Outbox
from dispatcher.stream.topics import group_of


async def commit(
    cluster: Cluster, producer: AIOKafkaProducer, outbox: Outbox, offsets: Mapping[TopicPartition, int]
) -> None:
    """Writes all of the outbox and the offsets, or nothing.

    After an error it is unknown which of the two happened. So the caller drops this producer and its own memory:
    the next producer's start settles the transaction, and the changelog then says what holds.
    """
    try:
        async with cluster.deadline():
            # 1. Begin only now, with everything computed: a transaction that stays open times out.
            await producer.begin_transaction()
            # 2. Send the records, and beside them the offsets, which the group keeps for lag monitors.
            sends = [outbox.send(producer)]
            if offsets:
                sends.append(producer.send_offsets_to_transaction(dict(offsets), group_of(cluster.settings)))
            # 3. Wait for every acknowledgement: aiokafka would commit in spite of a send that failed.
            await asyncio.gather(*sends)
            # 4. Commit. If another instance has taken the partition, the broker refuses.
            await producer.commit_transaction()
    except AssertionError as error:
        # This is how aiokafka says that the producer had already failed.
        raise KafkaError(str(error)) from error
