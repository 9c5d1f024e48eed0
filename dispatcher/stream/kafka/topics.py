"""The service's topics: their names, where a zone lives in them, and creating and checking them."""

import asyncio
from functools import lru_cache
from typing import NamedTuple

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import TopicAlreadyExistsError, for_code
from aiokafka.partitioner import murmur2

from dispatcher.errors import DispatcherError, UsageError
from dispatcher.settings.service import ServiceSettings
from dispatcher.stream.kafka.client import Cluster

_MOST_COPIES = 3
# Only a closed segment is compacted, and a restore reads what is not.
_CHANGELOG_CONFIG = {"cleanup.policy": "compact", "segment.bytes": str(32 << 20), "segment.ms": "3600000"}


class Topics(NamedTuple):
    orders: str
    locations: str
    state: str
    journal: str
    assignments: str
    dead_letters: str

    @classmethod
    def named_in(cls, settings: ServiceSettings) -> "Topics":
        return cls(*(settings.topic_prefix + getattr(settings, f"{role}_topic") for role in cls._fields))

    @property
    def inputs(self) -> tuple[str, str]:
        return self.orders, self.locations

    @property
    def aligned(self) -> tuple[str, ...]:
        """Partition N of each of these holds the same zones."""
        return *self.inputs, self.state, self.journal


class Partitioning(NamedTuple):
    """The topics as they stand on the brokers."""

    topics: Topics
    counts: dict[str, int]

    @property
    def partitions(self) -> int:
        return self.counts[self.topics.orders]

    def home(self, topic: str, zone: str) -> TopicPartition:
        return TopicPartition(topic, partition_of(zone, self.counts[topic]))

    def every_partition(self, *topics: str) -> list[TopicPartition]:
        return [TopicPartition(topic, number) for topic in topics for number in range(self.counts[topic])]

    def transactional_id(self, partition: int) -> str:
        """Named after the changelog, not the group: whatever the groups, a changelog partition has one writer."""
        return f"{self.topics.state}-{partition}"


@lru_cache(maxsize=1 << 16)
def partition_of(zone: str, partitions: int) -> int:
    """Where Java's default partitioner puts the zone as a key."""
    return int(murmur2(zone.encode()) & 0x7FFFFFFF) % partitions


def group_of(settings: ServiceSettings) -> str:
    return settings.group or f"{settings.topic_prefix}dispatcher"


def repartition_remedy(partitions: int) -> str:
    return f"stop every instance and run `dispatcher repartition --partitions {partitions}`"


async def partition_counts(admin: AIOKafkaAdminClient, topics: Topics) -> dict[str, int]:
    """Of the topics that exist. It lists them all, since some brokers create any topic that is asked for by name."""
    found = {topic["topic"]: len(topic["partitions"]) for topic in await admin.describe_topics()}
    return {name: found[name] for name in topics if found.get(name)}


async def create_topics(cluster: Cluster) -> Partitioning:
    """Creates the topics that are missing, with as many partitions as the inputs have."""
    topics = Topics.named_in(cluster.settings)
    async with cluster.admin() as admin, cluster.deadline():
        counts = await partition_counts(admin, topics)
        if missing := [name for name in topics if name not in counts]:
            partitions = next((counts[name] for name in topics.aligned if name in counts), cluster.settings.partitions)
            await _create(admin, cluster.settings, missing, partitions)
        while len(counts) < len(topics):
            await asyncio.sleep(0.05)
            counts = await partition_counts(admin, topics)
    return Partitioning(topics, counts)


async def prepare_topics(cluster: Cluster) -> Partitioning:
    """Creates what is missing, and refuses topics on which state would be split or lost."""
    partitioning = await create_topics(cluster)
    aligned = {name: partitioning.counts[name] for name in partitioning.topics.aligned}
    if len(set(aligned.values())) > 1:
        listing = ", ".join(f"{name} has {count}" for name, count in aligned.items())
        raise UsageError(
            f"the partition counts must be equal, but {listing}: {repartition_remedy(max(aligned.values()))}"
        )
    async with cluster.admin() as admin, cluster.deadline():
        await _check_compacted(admin, partitioning.topics.state)
    return partitioning


async def _create(admin: AIOKafkaAdminClient, settings: ServiceSettings, names: list[str], partitions: int) -> None:
    copies = settings.replication or min(_MOST_COPIES, len((await admin.describe_cluster())["brokers"]))
    configs = {Topics.named_in(settings).state: _CHANGELOG_CONFIG}
    kept = {"cleanup.policy": "delete", "retention.ms": str(settings.retention_s * 1000)}
    durable = {"min.insync.replicas": str(max(1, copies - 1))}
    wanted = [NewTopic(name, partitions, copies, topic_configs=configs.get(name, kept) | durable) for name in names]
    for name, code, message in (await admin.create_topics(wanted)).topic_errors:
        if code and code != TopicAlreadyExistsError.errno:
            error = for_code(code)
            raise (error if error.retriable else DispatcherError)(f"cannot create the topic {name}: {message}")


async def _check_compacted(admin: AIOKafkaAdminClient, topic: str) -> None:
    [answer] = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic, {"cleanup.policy": None})])
    # There are no entries for a user who may not describe the topic's configuration.
    for entry in answer.to_object()["resources"][0]["config_entries"]:
        if (policy := entry["config_value"]) != "compact":
            raise UsageError(f"{topic} has cleanup.policy={policy}, which would delete live state: set it to compact")
