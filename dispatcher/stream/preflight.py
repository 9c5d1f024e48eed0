"""All that `run` needs of Kafka, tried without changing anything. `check` prints the findings, and `run` logs them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResourceType
from aiokafka.errors import IncompatibleBrokerVersion, TopicAuthorizationFailedError

from dispatcher.errors import DispatcherError, UsageError
from dispatcher.settings import Config
from dispatcher.stream.kafka import rights
from dispatcher.stream.kafka.client import Cluster, connect
from dispatcher.stream.kafka.topics import (
    Partitioning,
    Topics,
    check_partition_count,
    compaction_problem,
    count_problem,
    group_of,
    new_partition_count,
    partition_counts,
    read_configs,
    request_topics,
)
from dispatcher.stream.ownership import find_conflict
from dispatcher.stream.state.restore import peek_checkpoint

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

    def add_problem(self, problem: str | None) -> None:
        if problem:
            self.problems.append(problem)

    def raise_problems(self) -> None:
        if self.problems:
            raise UsageError("\n- ".join(["Kafka is not ready for the service:", *self.problems]))


async def check(config: Config) -> Findings:
    async with connect(config.service) as cluster:
        return await inspect(cluster, config.dispatch.window_s)


async def inspect(cluster: Cluster, window_s: float) -> Findings:
    async with cluster.admin() as admin:
        return await _Inspection(cluster, admin).run(window_s)


class _Inspection:
    def __init__(self, cluster: Cluster, admin: AIOKafkaAdminClient) -> None:
        self._cluster, self._admin, self._settings = cluster, admin, cluster.settings
        self._topics = Topics.named_in(cluster.settings)
        self._found = Findings()

    async def run(self, window_s: float) -> Findings:
        counts = await self._cluster.ask(partial(partition_counts, self._admin, self._topics))
        described = await self._check_topic_rights()
        may_read_group = await self._check_other_rights(new_partition_count(self._settings, counts))
        hidden = [name for name, topic in described.items() if topic.is_hidden]
        await self._check_creation([name for name in self._topics if name not in counts and name not in hidden], counts)
        self._found.add_problem(count_problem(self._topics, counts))
        await self._check_topic_configs(list(counts), described)
        await self._check_timeouts()
        changelog = described.get(self._topics.state)
        if may_read_group and (changelog is None or "Read" in changelog.rights):
            await self._check_state(counts, window_s)
        else:
            self._found.not_checked.append("the stored state and its owner, for lack of rights")
        return self._found

    async def _check_topic_rights(self) -> dict[str, rights.TopicAccess]:
        topics = self._topics
        try:
            described = await self._cluster.ask(partial(rights.topic_access, self._admin, topics))
        except IncompatibleBrokerVersion:
            self._found.not_checked.append("the rights on topics and their copies: the brokers are too old to tell")
            return {}
        needed = {"Read": (*topics.inputs, topics.state), "Write": topics.written}
        for right, names in needed.items():
            lacking = [name for name in names if right not in described[name].rights]
            self._found.problems += [f"the right {right} on the topic {name} is missing" for name in lacking]
        if read_only := [name for name in topics.inputs if "Write" not in described[name].rights]:
            self._found.warnings.append(
                f"without Write on {', '.join(read_only)}, a record off its zone's partition stops the service"
            )
        return described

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
        if not missing:
            return
        attempt = partial(request_topics, self._admin, self._settings, missing, counts, validate_only=True)
        refusals = await self._cluster.ask(attempt)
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
        found.add_problem(compaction_problem(topics.state, configs))
        weak: dict[str, list[str]] = {}
        for name in names:
            config = configs.get(name, {})
            for weakness in _weaknesses(described[name].copies if described else None, config):
                weak.setdefault(weakness, []).append(name)
            if name != topics.state and "compact" in config.get("cleanup.policy", ""):
                found.warnings.append(f"{name} is compacted, which drops events: set its cleanup.policy to delete")
            if name in topics.written and int(config.get("max.message.bytes", _MESSAGE_BYTES)) < _MESSAGE_BYTES:
                found.warnings.append(f"{name} may refuse a record: raise its max.message.bytes to {_MESSAGE_BYTES}")
        found.weak_durability += [
            f"one broker's failure can lose records of {', '.join(affected)}: {weakness}"
            for weakness, affected in weak.items()
        ]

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

    async def _check_state(self, counts: dict[str, int], window_s: float) -> None:
        changelog, checkpoint = self._topics.state, None
        try:
            # An instance that got only new, empty partitions could not tell from its own that the count has changed.
            if changelog in counts and (
                checkpoint := await peek_checkpoint(self._cluster, TopicPartition(changelog, 0))
            ):
                check_partition_count(checkpoint.partitions, counts[changelog])
        except DispatcherError as error:
            self._found.add_problem(str(error))
        self._found.add_problem(await find_conflict(self._cluster, self._admin, checkpoint, window_s))


def _weaknesses(copies: int | None, config: dict[str, str]) -> Iterator[str]:
    if copies == 1:
        yield "there is only one copy"
        return
    if config.get("min.insync.replicas") == "1":
        yield "min.insync.replicas is 1"
    if config.get("unclean.leader.election.enable") == "true":
        yield "unclean.leader.election.enable is true"
