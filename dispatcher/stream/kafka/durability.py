"""How many copies a new topic gets, and how many of them must have a record before it counts as written."""

from typing import NamedTuple

import structlog
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import IncompatibleBrokerVersion, InvalidReplicationFactorError

from dispatcher.stream.kafka import patches
from dispatcher.stream.kafka.protocol import CreateTopicsWithDefaults

_ENOUGH_COPIES = 3
_CLUSTER_DEFAULT = -1
_VALIDATION_TIMEOUT_MS = 10_000

log = structlog.get_logger()


class Durability(NamedTuple):
    copies: int
    min_in_sync: int


async def durability_for(admin: AIOKafkaAdminClient, topic: str, replication: int) -> Durability:
    """A copy on each broker up to three, with all but one in sync, or the cluster's defaults where they are higher."""
    default = await _cluster_default(admin, topic)
    copies = replication or max(default.copies, await _most_copies(admin, topic))
    return Durability(copies, min(copies, max(default.min_in_sync, copies - 1)))


async def _most_copies(admin: AIOKafkaAdminClient, topic: str) -> int:
    """Metadata lists only the brokers that are up. The controller also places copies on one that is down."""
    for copies in range(_ENOUGH_COPIES, 1, -1):
        [(_, code, _)] = (await admin.create_topics([NewTopic(topic, 1, copies)], validate_only=True)).topic_errors
        if code != InvalidReplicationFactorError.errno:
            return copies
    return 1


async def _cluster_default(admin: AIOKafkaAdminClient, topic: str) -> Durability:
    request = CreateTopicsWithDefaults([(topic, 1, _CLUSTER_DEFAULT, [], [], {})], _VALIDATION_TIMEOUT_MS, True, {})
    try:
        [(_, code, _, _, copies, configs, _)] = (await patches.send(admin, request)).topics
    except IncompatibleBrokerVersion:
        code, copies, configs = 0, _CLUSTER_DEFAULT, None
    if not code and copies < 1:
        log.warning("not_checked", detail=f"the cluster's default copies, which need DescribeConfigs on {topic}")
    values = {name: value for name, value, *_ in configs or ()}
    return Durability(max(1, copies), int(values.get("min.insync.replicas", 1)))
