"""All that `run` needs of Kafka, tried without changing anything. `check` prints the findings, and `run` logs them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResourceType
from aiokafka.errors import IncompatibleBrokerVersion, TopicAuthorizationFailedError

from dispatcher.errors import DispatcherError, UsageError
from dispatcher.feeds import Feeds, RegistryDown, with_district_pools
from dispatcher.settings import Config
from dispatcher.stream.kafka import rights
from dispatcher.stream.kafka.client import Cluster, connect
from dispatcher.stream.kafka.queries import group_members
from dispatcher.stream.kafka.retention import describe_retention, kept_s, lag_problem
from dispatcher.stream.kafka.topics import (
    Partitioning,
    Topics,
    check_partition_count,
    compaction_problem,
    count_problem,
    foreign_inputs,
    group_of,
    new_partition_count,
    partition_counts,
    read_configs,
    request_topics,
)
from dispatcher.stream.ownership import find_conflict
from dispatcher.stream.samples import sample_lines, sample_pools
from dispatcher.stream.state.checkpoint import Checkpoint, Layout, source_key
from dispatcher.stream.state.in_transit import orders_in_transit
from dispatcher.stream.state.layout import Arrangement, in_force, joined
from dispatcher.stream.state.restore import peek_checkpoint, read_state
from dispatcher.zone.regrouping import Stored, read_pools, shared_order_ids

_MESSAGE_BYTES = 1_000_000


@dataclass
class Findings:
    # The service does not start with any of these.
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    weak_durability: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    # Those that the service would create.
    missing_topics: list[str] = field(default_factory=list)
    # How long the topics keep their records.
    retention: list[str] = field(default_factory=list)
    # A warning for each compacted topic that has no limit on that. The service sets one if it may.
    without_lag: dict[str, str] = field(default_factory=dict)
    # If not, the service forwards within the inputs.
    has_forwarded_topic: bool = True
    # The partitions of each input that may be read, and what its newest records become.
    readable: list[list[TopicPartition]] = field(default_factory=list)
    samples: list[str] = field(default_factory=list)
    layout: Layout = field(default_factory=Layout)

    def add_problem(self, problem: str | None) -> None:
        if problem:
            self.problems.append(problem)

    def raise_problems(self) -> None:
        if self.problems:
            raise UsageError("\n- ".join(["Kafka is not ready for the service:", *self.problems]))


async def check(config: Config) -> Findings:
    wanted = with_district_pools(config)
    feeds = Feeds(wanted)
    async with connect(config.service, feeds.topics) as cluster:
        found = await inspect(cluster, config, is_thorough=True)
        found.warnings += wanted.pool_warnings()
        for partitions in found.readable:
            try:
                found.samples += await sample_lines(cluster, feeds, partitions)
                found.warnings += await sample_pools(cluster, wanted, partitions)
            except RegistryDown as error:
                found.add_problem(f"the records of {partitions[0].topic} would wait: {error}")
    return found


async def inspect(cluster: Cluster, config: Config, *, is_thorough: bool = False) -> Findings:
    """Unless `is_thorough`, it reads no more of the state than a start needs."""
    async with cluster.admin() as admin:
        return await _Inspection(cluster, admin, config, is_thorough).run()


class _Inspection:
    def __init__(self, cluster: Cluster, admin: AIOKafkaAdminClient, config: Config, is_thorough: bool) -> None:
        self._cluster, self._admin, self._config, self._settings = cluster, admin, config, cluster.settings
        self._topics = Topics.of(cluster)
        self._found, self._is_thorough = Findings(layout=Arrangement(config, Layout()).first()), is_thorough

    async def run(self) -> Findings:
        counts = await self._cluster.ask(partial(partition_counts, self._admin, self._topics))
        described = await self._describe_topics()
        self._found.has_forwarded_topic = not await self._does_without_forwarded_topic(counts, described)
        names = [name for name in self._topics if self._found.has_forwarded_topic or name != self._topics.forwarded]
        self._check_topic_rights({name: described[name] for name in names if described})
        may_read_group = await self._check_other_rights(new_partition_count(self._cluster, counts))
        hidden = [name for name, topic in described.items() if topic.is_hidden]
        await self._check_creation([name for name in names if name not in counts and name not in hidden], counts)
        self._found.add_problem(count_problem(self._topics, counts))
        self._found.readable = [
            Partitioning(self._topics, counts).every_partition(name)
            for name in self._topics.inputs_and_commands
            if name in counts and (not described or "Read" in described[name].rights)
        ]
        await self._check_topic_configs(list(counts), described)
        await self._check_timeouts()
        changelog = described.get(self._topics.state)
        if may_read_group and (changelog is None or "Read" in changelog.rights):
            await self._check_state(counts)
        else:
            self._found.not_checked.append("the stored state and its owner, for lack of rights")
        return self._found

    async def _describe_topics(self) -> dict[str, rights.TopicAccess]:
        try:
            return await self._cluster.ask(partial(rights.topic_access, self._admin, self._topics))
        except IncompatibleBrokerVersion:
            self._found.not_checked.append("the rights on topics and their copies: the brokers are too old to tell")
            return {}

    async def _does_without_forwarded_topic(
        self, counts: dict[str, int], described: dict[str, rights.TopicAccess]
    ) -> bool:
        """A deployment that was set up for state version 1 goes on as it did, if it cannot have that topic."""
        topics, name = self._topics, self._topics.forwarded
        is_as_released = topics.state in counts and not (self._config.feeds or self._settings.shadow or topics.commands)
        if name in counts or not (is_as_released and Partitioning(topics, counts).are_inputs_aligned):
            return False
        attempt = partial(request_topics, self._admin, self._cluster, [name], counts, validate_only=True)
        has_rights = not described or described[name].rights >= {"Read", "Write"}
        if has_rights and not (await self._cluster.ask(attempt)).refusals:
            return False
        self._found.warnings.append(
            f"the topic {name} cannot be created or used, so a record off its zone's partition is copied within its"
            f" input: create it with {counts[topics.state]} partitions, grant Read and Write on it, and restart"
        )
        if read_only := [each for each in topics.inputs if described and "Write" not in described[each].rights]:
            self._found.warnings.append(
                f"without Write on {', '.join(read_only)}, a record off its zone's partition stops the service"
            )
        return True

    def _check_topic_rights(self, described: dict[str, rights.TopicAccess]) -> None:
        topics = self._topics
        needed = {"Read": (*topics.inputs_and_commands, *topics.compacted, topics.forwarded), "Write": topics.written}
        for right, names in needed.items():
            lacking = [name for name in names if name in described and right not in described[name].rights]
            self._found.problems += [f"the right {right} on the topic {name} is missing" for name in lacking]

    async def _check_other_rights(self, partitions: int) -> bool:
        """Returns whether the group may be read."""
        group, ask = group_of(self._settings), self._cluster.ask
        ids = map(Partitioning(self._topics, {}).transactional_id, range(partitions))
        if refused := [name for name in ids if not await ask(partial(rights.may_transact, self._admin, name))]:
            self._found.add_problem(f"the right Write on the transactional ids {', '.join(refused)} is missing")
        if not (may_read := await ask(partial(rights.may_join, self._admin, group))):
            self._found.add_problem(f"the right Read on the group {group} is missing")
        return may_read

    async def _check_creation(self, missing: list[str], counts: dict[str, int]) -> None:
        foreign = foreign_inputs(self._cluster)
        self._found.problems += [f"there is no input topic {name}" for name in missing if name in foreign]
        if not (missing := [name for name in missing if name not in foreign]):
            return
        attempt = partial(request_topics, self._admin, self._cluster, missing, counts, validate_only=True)
        refusals, left_out = await self._cluster.ask(attempt)
        self._found.warnings += left_out
        for name, error in refusals.items():
            cause = "the right Create on it is missing" if isinstance(error, TopicAuthorizationFailedError) else error
            self._found.add_problem(f"cannot create the topic {name}, which does not exist: {cause}")
        self._found.missing_topics = [name for name in missing if name not in refusals]

    async def _check_topic_configs(self, names: list[str], described: dict[str, rights.TopicAccess]) -> None:
        topics, found = self._topics, self._found
        configs = await self._cluster.ask(partial(read_configs, self._admin, ConfigResourceType.TOPIC, names))
        if topics.state in names and topics.state not in configs:
            found.not_checked.append(f"compaction: the right DescribeConfigs on the topic {topics.state} is missing")
        if unread := [name for name in names if name not in configs and name != topics.state]:
            found.not_checked.append(f"the settings of {', '.join(unread)}, which need DescribeConfigs")
        for name in topics.compacted:
            found.add_problem(compaction_problem(name, configs))
        self._check_retention({name: configs[name] for name in names if name in configs})
        weak: dict[str, list[str]] = {}
        mapped = [self._settings.topic_prefix + name for feed in self._config.feeds for name in feed.topics]
        for name in names:
            config = configs.get(name, {})
            for weakness in _weaknesses(described[name].copies if described else None, config):
                weak.setdefault(weakness, []).append(name)
            # A table's change feed is compacted by design.
            if name not in (*topics.compacted, *mapped) and "compact" in config.get("cleanup.policy", ""):
                lines = found.problems if name == topics.forwarded else found.warnings
                lines.append(f"{name} is compacted, which drops events: set its cleanup.policy to delete")
            if name in topics.written and int(config.get("max.message.bytes", _MESSAGE_BYTES)) < _MESSAGE_BYTES:
                found.warnings.append(f"{name} may refuse a record: raise its max.message.bytes to {_MESSAGE_BYTES}")
        found.weak_durability += [
            f"one broker's failure can lose records of {', '.join(affected)}: {weakness}"
            for weakness, affected in weak.items()
        ]

    def _check_retention(self, configs: dict[str, dict[str, str]]) -> None:
        self._found.retention = describe_retention(configs)
        for name in self._topics.compacted:
            if problem := lag_problem(name, configs.get(name, {}), self._settings.compaction_lag_s):
                if kept_s(configs[name]) == math.inf:
                    self._found.without_lag[name] = problem
                else:
                    self._found.warnings.append(problem)

    async def _check_timeouts(self) -> None:
        async def read_any_broker() -> dict[str, dict[str, str]]:
            [broker, *_] = (await self._admin.describe_cluster())["brokers"]
            return await read_configs(self._admin, ConfigResourceType.BROKER, [str(broker["node_id"])])

        limits: dict[str, Any] = next(iter((await self._cluster.ask(read_any_broker)).values()), {})
        if not limits:
            self._found.not_checked.append("the brokers' limits on timeouts, which need DescribeConfigs on the cluster")
        for setting, limit, strictest in (
            ("broker_timeout_s", "transaction.max.timeout.ms", min),
            ("session_timeout_s", "group.max.session.timeout.ms", min),
            ("session_timeout_s", "group.min.session.timeout.ms", max),
        ):
            wanted_ms = round(getattr(self._settings, setting) * 1000)
            if limits.get(limit) and strictest(wanted_ms, int(limits[limit])) != wanted_ms:
                self._found.add_problem(f"{setting} is outside the brokers' {limit}={limits[limit]}")

    async def _check_state(self, counts: dict[str, int]) -> None:
        changelog, checkpoint = self._topics.state, None
        try:
            # An instance that got only new, empty partitions could not tell from its own that the count has changed.
            if changelog in counts and (
                checkpoint := await peek_checkpoint(self._cluster, TopicPartition(changelog, 0))
            ):
                check_partition_count(checkpoint.partitions, counts[changelog])
        except DispatcherError as error:
            self._found.add_problem(str(error))
        if checkpoint and not self._found.has_forwarded_topic:
            self._check_never_forwarded(checkpoint)
        window_s = self._config.dispatch.window_s
        self._found.add_problem(await find_conflict(self._cluster, self._admin, checkpoint, window_s))
        if changelog in counts and not self._found.problems:
            await self._check_layout(Partitioning(self._topics, counts).every_partition(changelog), checkpoint)

    async def _check_layout(self, changelog: list[TopicPartition], first: Checkpoint | None) -> None:
        cluster, found = self._cluster, self._found
        if not self._is_thorough and found.layout == Layout() == (first.layout if first else Layout()):
            return
        others = [await peek_checkpoint(cluster, source) for source in changelog[1:]]
        if not (checkpoints := [each for each in (first, *others) if each]):
            return
        found.layout = joined([each.layout for each in checkpoints])
        arrangement, pools = Arrangement(self._config, found.layout), dict[str, Stored]()
        if arrangement.needs_state or (self._is_thorough and arrangement.warnings(found.layout)):
            states = [await read_state(cluster, source, committed_only=True) for source in changelog]
            pools = {name: pool for state in states for name, pool in read_pools(state.zone_records).items()}
            found.layout, is_running = arrangement.extended(pools), bool(await group_members(cluster, self._admin))
            found.problems += arrangement.problems(found.layout, pools, is_running=is_running)
            if not (found.problems or is_running):
                in_transit = await orders_in_transit(cluster, states)
                found.problems += arrangement.transit_problems(found.layout, in_transit, pools, pools)
        found.warnings += arrangement.warnings(found.layout)
        found.warnings += shared_order_ids(pools.values(), in_force(self._config, arrangement.wanted(found.layout)))

    def _check_never_forwarded(self, checkpoint: Checkpoint) -> None:
        name = self._topics.forwarded
        if source_key(TopicPartition(name, 0)) in checkpoint.positions:
            self._found.add_problem(f"the topic {name} was in use and may hold events: grant Read and Write on it")


def _weaknesses(copies: int | None, config: dict[str, str]) -> Iterator[str]:
    if copies == 1:
        yield "there is only one copy"
        return
    if config.get("min.insync.replicas") == "1":
        yield "min.insync.replicas is 1"
    if config.get("unclean.leader.election.enable") == "true":
        yield "unclean.leader.election.enable is true"
