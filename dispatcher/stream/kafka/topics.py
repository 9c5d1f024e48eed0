"""The service's topics: their names, where a zone lives in them, and creating and checking them."""

import asyncio
from functools import lru_cache, partial
from typing import NamedTuple

import structlog
from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code
from aiokafka.partitioner import murmur2

from dispatcher.errors import DispatcherError, UsageError
from dispatcher.settings.service import ServiceSettings
from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.durability import durability_for

# Only a closed segment is compacted, and a restore reads what is not.
_CHANGELOG_CONFIG = {"cleanup.policy": "compact", "segment.bytes": str(32 << 20), "segment.ms": "3600000"}

log = structlog.get_logger()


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
    def written(self) -> tuple[str, ...]:
        return self.state, self.journal, self.assignments, self.dead_letters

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


def new_partition_count(settings: ServiceSettings, counts: dict[str, int]) -> int:
    return next((counts[name] for name in Topics.named_in(settings).aligned if name in counts), settings.partitions)


async def create_topics(cluster: Cluster) -> Partitioning:
    """Creates the topics that are missing, with as many partitions as the inputs have."""
    async with cluster.admin() as admin:
        return await cluster.ask(partial(_create_missing, admin, cluster.settings))


async def verify_topics(cluster: Cluster, partitioning: Partitioning) -> None:
    """Refuses topics that have changed under the service, so that state would be split or lost."""
    topics = partitioning.topics
    async with cluster.admin() as admin:
        counts = await cluster.ask(partial(partition_counts, admin, topics))
        if missing := [name for name in topics if name not in counts]:
            log.error("topics_missing", topics=missing)
            counts = (await cluster.ask(partial(_create_missing, admin, cluster.settings))).counts
        configs = await cluster.ask(partial(read_configs, admin, ConfigResourceType.TOPIC, [topics.state]))
    if problem := count_problem(topics, counts) or compaction_problem(topics.state, configs):
        raise UsageError(problem)
    check_partition_count(partitioning.partitions, counts[topics.orders])


def check_partition_count(written_for: int, partitions: int) -> None:
    if written_for != partitions:
        raise UsageError(
            f"the state is laid out for {written_for} partitions, and the topics now have {partitions}:"
            f" {repartition_remedy(partitions)}"
        )


def count_problem(topics: Topics, counts: dict[str, int]) -> str | None:
    aligned = {name: counts[name] for name in topics.aligned if name in counts}
    if len(set(aligned.values())) <= 1:
        return None
    listing = ", ".join(f"{name} has {count}" for name, count in aligned.items())
    return f"the partition counts must be equal, but {listing}: {repartition_remedy(max(aligned.values()))}"


def compaction_problem(changelog: str, configs: dict[str, dict[str, str]]) -> str | None:
    if (policy := configs.get(changelog, {}).get("cleanup.policy", "compact")) == "compact":
        return None
    return f"{changelog} has cleanup.policy={policy}, which would delete live state: set it to compact"


async def read_configs(
    admin: AIOKafkaAdminClient, kind: ConfigResourceType, names: list[str]
) -> dict[str, dict[str, str]]:
    """Of those that this user may describe."""
    configs = {}
    for answer in await admin.describe_configs([ConfigResource(kind, name) for name in names]):
        for code, message, _, name, entries in answer.resources:
            if not code:
                configs[name] = {key: value for key, value, *_ in entries if value is not None}
            elif for_code(code).retriable:
                raise for_code(code)(f"{name}: {message}")
    return configs


async def request_topics(
    admin: AIOKafkaAdminClient,
    settings: ServiceSettings,
    names: list[str],
    counts: dict[str, int],
    *,
    validate_only: bool = False,
) -> dict[str, KafkaError]:
    """Returns why the brokers refuse each one that they do."""
    partitions = new_partition_count(settings, counts)
    copies, min_in_sync = await durability_for(admin, names[0], settings.replication)
    configs = {Topics.named_in(settings).state: _CHANGELOG_CONFIG}
    kept = {"cleanup.policy": "delete", "retention.ms": str(settings.retention_s * 1000)}
    durable = {"min.insync.replicas": str(min_in_sync)}
    wanted = [NewTopic(name, partitions, copies, topic_configs=configs.get(name, kept) | durable) for name in names]
    refusals = {}
    for name, code, message in (await admin.create_topics(wanted, validate_only=validate_only)).topic_errors:
        if code and code != TopicAlreadyExistsError.errno:
            refusals[name] = for_code(code)(message)
            if refusals[name].retriable:
                raise refusals[name]
    return refusals


async def _create_missing(admin: AIOKafkaAdminClient, settings: ServiceSettings) -> Partitioning:
    topics = Topics.named_in(settings)
    counts = await partition_counts(admin, topics)
    missing = [name for name in topics if name not in counts]
    if missing and (refusals := await request_topics(admin, settings, missing, counts)):
        raise DispatcherError("\n".join(f"cannot create the topic {name}: {why}" for name, why in refusals.items()))
    while len(counts) < len(topics):
        await asyncio.sleep(0.05)
        counts = await partition_counts(admin, topics)
    return Partitioning(topics, counts)
