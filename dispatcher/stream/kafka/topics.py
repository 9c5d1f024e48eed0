"""The service's topics: their names, where a pool lives in them, and creating and checking them."""

import asyncio
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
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
from dispatcher.stream.kafka.topic_configs import Configs, Creation, create_as_allowed, topic_config

log = structlog.get_logger()


@dataclass(frozen=True)
class Topics:
    order_inputs: tuple[str, ...]
    driver_inputs: tuple[str, ...]
    state: str
    journal: str
    forwarded: str
    assignments: str
    dead_letters: str
    # These two are empty if they are off.
    commands: str = ""
    routes: str = ""

    @classmethod
    def named_in(cls, settings: ServiceSettings) -> "Topics":
        """With no feeds."""
        name = settings.topic_name
        own = map(name, ("state", "journal", "forwarded", "assignments", "dead_letters", "commands", "routes"))
        return cls((name("orders"),), (name("locations"),), *own)

    @classmethod
    def of(cls, cluster: Cluster) -> "Topics":
        plain = cls.named_in(cluster.settings)
        if not (inputs := cluster.inputs):
            return plain
        orders, drivers = (tuple(name for name in inputs if inputs[name] == kind) for kind in ("orders", "drivers"))
        return replace(plain, order_inputs=orders, driver_inputs=drivers)

    def __iter__(self) -> Iterator[str]:
        return iter((*self.inputs_and_commands, *self.written))

    @property
    def orders(self) -> str:
        return self.order_inputs[0]

    @property
    def locations(self) -> str:
        return self.driver_inputs[0]

    @property
    def inputs(self) -> tuple[str, ...]:
        """The other teams' topics, which make a deployment what it is."""
        return *self.order_inputs, *self.driver_inputs

    @property
    def inputs_and_commands(self) -> tuple[str, ...]:
        return (*self.inputs, self.commands) if self.commands else self.inputs

    @property
    def compacted(self) -> tuple[str, ...]:
        return (self.state, self.routes) if self.routes else (self.state,)

    @property
    def written(self) -> tuple[str, ...]:
        return *self.aligned, self.assignments, self.dead_letters, *filter(None, [self.routes])

    @property
    def aligned(self) -> tuple[str, ...]:
        """Partition N of each of these holds the same pools."""
        return self.state, self.journal, self.forwarded


class Partitioning(NamedTuple):
    """The topics as they stand on the brokers."""

    topics: Topics
    # It lacks the topic of forwarded events if the service must do without, and forward within the inputs.
    counts: dict[str, int]

    @property
    def partitions(self) -> int:
        return self.counts[self.topics.state]

    @property
    def has_forwarded_topic(self) -> bool:
        return self.topics.forwarded in self.counts

    @property
    def are_inputs_aligned(self) -> bool:
        return all(self.counts.get(name) == self.partitions for name in self.topics.inputs)

    @property
    def read_topics(self) -> tuple[str, ...]:
        return tuple(name for name in (*self.topics.inputs_and_commands, self.topics.forwarded) if name in self.counts)

    def sources(self, number: int) -> list[TopicPartition]:
        """What the state's partition `number` reads. Where its count divides a topic's, a zone's key leads to it."""
        return [
            TopicPartition(topic, partition)
            for topic in self.read_topics
            for partition in range(number, self.counts[topic], self.partitions)
        ]

    def home(self, topic: str, pool: str) -> TopicPartition:
        return TopicPartition(topic, partition_of(pool, self.counts[topic]))

    def every_partition(self, *topics: str) -> list[TopicPartition]:
        return [TopicPartition(topic, number) for topic in topics for number in range(self.counts[topic])]

    def transactional_id(self, partition: int) -> str:
        """Named after the changelog, not the group: whatever the groups, a changelog partition has one writer."""
        return f"{self.topics.state}-{partition}"


@lru_cache(maxsize=1 << 16)
def partition_of(pool: str, partitions: int) -> int:
    """Where Java's default partitioner puts the pool as a key."""
    return int(murmur2(pool.encode()) & 0x7FFFFFFF) % partitions


def group_of(settings: ServiceSettings) -> str:
    if settings.shadow or not settings.group:
        return settings.own_prefix + (settings.group or "dispatcher")
    return settings.group


def repartition_remedy(partitions: int) -> str:
    return f"stop every instance and run `dispatcher repartition --partitions {partitions}`"


async def partition_counts(admin: AIOKafkaAdminClient, topics: Topics) -> dict[str, int]:
    """Of the topics that exist. It lists them all, since some brokers create any topic that is asked for by name."""
    found = {topic["topic"]: len(topic["partitions"]) for topic in await admin.describe_topics()}
    return {name: found[name] for name in topics if found.get(name)}


def new_partition_count(cluster: Cluster, counts: dict[str, int]) -> int:
    """The setting `partitions`, unless only the inputs' common count lets a zone's key lead to its state."""
    topics, wanted = Topics.of(cluster), cluster.settings.partitions
    if own := [counts[name] for name in topics.aligned if name in counts]:
        return own[0]
    common, *others = {counts[name] for name in topics.inputs if name in counts} or {wanted}
    return common if not others and common % wanted else wanted


def foreign_inputs(cluster: Cluster) -> list[str]:
    """The inputs that this service never creates: a feed's own topic, and all of a shadow's."""
    usual = () if cluster.settings.shadow else Topics.named_in(cluster.settings).inputs
    return [name for name in Topics.of(cluster).inputs if name not in usual]


async def create_topics(cluster: Cluster, *, forwarded: bool = True) -> Partitioning:
    """Creates the topics that are missing. That of forwarded events is left out if unwanted, or refused."""
    topics = Topics.of(cluster)
    names = [name for name in topics if forwarded or name != topics.forwarded]
    async with cluster.admin() as admin:
        return Partitioning(topics, await cluster.ask(partial(_create_missing, admin, cluster, names)))


async def verify_topics(cluster: Cluster, partitioning: Partitioning) -> None:
    """Refuses topics that have changed under the service, so that state would be split or lost."""
    topics = partitioning.topics
    async with cluster.admin() as admin:
        counts = await cluster.ask(partial(partition_counts, admin, topics))
        if missing := [name for name in partitioning.counts if name not in counts]:
            log.error("topics_missing", topics=missing)
            counts = await cluster.ask(partial(_create_missing, admin, cluster, partitioning.counts))
        configs = await cluster.ask(partial(read_configs, admin, ConfigResourceType.TOPIC, [*topics.compacted]))
    if problem := count_problem(topics, counts) or compaction_problem(topics.state, configs):
        raise UsageError(problem)
    # A broker may have made it again with its own defaults. No state depends on it, so dispatch goes on.
    if problem := compaction_problem(topics.routes, configs):
        log.warning("check_warning", detail=problem)
    check_partition_count(partitioning.partitions, counts[topics.state])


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


def compaction_problem(topic: str, configs: dict[str, dict[str, str]]) -> str | None:
    if (policy := configs.get(topic, {}).get("cleanup.policy", "compact")) == "compact":
        return None
    return f"{topic} has cleanup.policy={policy}, which would delete live state: set it to compact"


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
    cluster: Cluster,
    names: list[str],
    counts: dict[str, int],
    *,
    validate_only: bool = False,
) -> Creation:
    settings, partitions = cluster.settings, new_partition_count(cluster, counts)
    copies, min_in_sync = await durability_for(admin, names[0], settings.replication)
    compacted = Topics.named_in(settings).compacted
    wanted = {name: topic_config(settings, min_in_sync, is_compacted=name in compacted) for name in names}
    return await create_as_allowed(partial(_request, admin, partitions, copies), wanted, validate_only=validate_only)


async def _request(
    admin: AIOKafkaAdminClient, partitions: int, copies: int, configs: Configs, validate_only: bool
) -> dict[str, KafkaError]:
    """Returns why the brokers refuse each one that they do."""
    wanted = [NewTopic(name, partitions, copies, topic_configs=config) for name, config in configs.items()]
    refusals = {}
    for name, code, message in (await admin.create_topics(wanted, validate_only=validate_only)).topic_errors:
        if code and code != TopicAlreadyExistsError.errno:
            refusals[name] = for_code(code)(message)
            if refusals[name].retriable:
                raise refusals[name]
    return refusals


async def _create_missing(admin: AIOKafkaAdminClient, cluster: Cluster, names: Collection[str]) -> dict[str, int]:
    topics = Topics.of(cluster)
    counts = await partition_counts(admin, topics)
    missing = [name for name in names if name not in counts]
    if foreign := [name for name in foreign_inputs(cluster) if name in missing]:
        raise UsageError(f"there is no input topic {', '.join(foreign)}")
    refusals, left_out = await request_topics(admin, cluster, missing, counts) if missing else Creation({}, [])
    for detail in left_out:
        log.warning("topic_settings_left_out", detail=detail)
    if refusals.keys() - {topics.forwarded}:
        raise DispatcherError("\n".join(f"cannot create the topic {name}: {why}" for name, why in refusals.items()))
    expected = [name for name in names if name not in refusals]
    while not counts.keys() >= set(expected):
        await asyncio.sleep(0.05)
        counts = await partition_counts(admin, topics)
    return {name: counts[name] for name in expected}
