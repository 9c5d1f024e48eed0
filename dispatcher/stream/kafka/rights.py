"""What the brokers' authorizer lets this user do, found out with no right to read ACLs and with no side effect."""

from collections.abc import Iterable
from typing import NamedTuple

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import (
    GroupAuthorizationFailedError,
    TopicAuthorizationFailedError,
    TransactionalIdAuthorizationFailed,
)
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.protocol.transaction import EndTxnRequest

from dispatcher.stream.kafka import patches
from dispatcher.stream.kafka.protocol import MetadataWithRights

_OPERATION_BITS = {"Read": 3, "Write": 4}
_NOBODY = -1


class TopicAccess(NamedTuple):
    rights: set[str]
    # With no right at all, a user is not even told whether the topic exists.
    is_hidden: bool
    copies: int | None


async def topic_access(admin: AIOKafkaAdminClient, names: Iterable[str]) -> dict[str, TopicAccess]:
    answer = await patches.send(admin, MetadataWithRights(list(names), False, False, True))
    access = {}
    for topic in answer.to_object()["topics"]:
        is_hidden = topic["error_code"] == TopicAuthorizationFailedError.errno
        # A negative mask is a broker that does not tell. A right that is missing then shows at its first use.
        mask = topic["operations"]
        rights = {name for name, bit in _OPERATION_BITS.items() if not is_hidden and (mask < 0 or mask >> bit & 1)}
        copies = min((len(partition["replicas"]) for partition in topic["partitions"]), default=None)
        access[topic["name"]] = TopicAccess(rights, is_hidden, copies)
    return access


async def may_join(admin: AIOKafkaAdminClient, group: str) -> bool:
    """A heartbeat of no member. A broker checks the right before it finds that out."""
    answer = await patches.send(admin, HeartbeatRequest(group, _NOBODY, ""))
    return bool(answer.error_code != GroupAuthorizationFailedError.errno)


async def may_transact(admin: AIOKafkaAdminClient, transactional_id: str) -> bool:
    """An abort by no producer. To start a real one would fence the instance that runs."""
    answer = await patches.send(admin, EndTxnRequest(transactional_id, _NOBODY, _NOBODY, False))
    return bool(answer.error_code != TransactionalIdAuthorizationFailed.errno)
