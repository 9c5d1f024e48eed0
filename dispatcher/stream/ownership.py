"""Keeping two deployments apart. One that shared another's changelog or group would take some of its orders.

A deployment leaves its mark in three places: in each checkpoint, beside the group's offsets, and in its client ids.
"""

import asyncio
import re
import time

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import GroupAuthorizationFailedError

from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.queries import group_commits, group_members, offset_ranges
from dispatcher.stream.kafka.topics import Topics, group_of
from dispatcher.stream.kafka.transaction import CHANGELOG_NOTE
from dispatcher.stream.state.checkpoint import Checkpoint, Owner

_APART = "run this one with --shadow, or give it its own topic_prefix"
_TAKE_OVER = "To replace the other, stop it and start once with take_over=true"
# The release that wrote state version 1 leaves no mark.
_UNMARKED_CLIENT_ID = re.compile(r"dispatcher-[0-9a-f]{12}")
_TIME_TO_COMMIT_S = 5.0


def owner_of(cluster: Cluster) -> Owner:
    topics = Topics.of(cluster)
    return Owner(group_of(cluster.settings), topics.inputs, topics.assignments)


def changelog_conflict(cluster: Cluster, checkpoint: Checkpoint) -> str | None:
    if checkpoint.owner in (None, owner_of(cluster)) or cluster.settings.take_over:
        return None
    changelog = Topics.of(cluster).state
    return f"the changelog {changelog} belongs to another deployment ({checkpoint.owner}): {_APART}. {_TAKE_OVER}"


async def member_conflict(cluster: Cluster, admin: AIOKafkaAdminClient, *, has_state: bool = True) -> str | None:
    """An unmarked member may be ours before an upgrade, but then it has written to our changelog."""
    strangers = [
        client_id
        for client_id in await group_members(cluster, admin)
        if not client_id.startswith(cluster.deployment_id)
        and not (has_state and _UNMARKED_CLIENT_ID.fullmatch(client_id))
    ]
    if not strangers:
        return None
    return (
        f"the group {group_of(cluster.settings)} is in use by {strangers[0]!r}, a consumer or deployment with other"
        " topics: give this one its own group, or stop the other"
    )


async def find_conflict(
    cluster: Cluster, admin: AIOKafkaAdminClient, checkpoint: Checkpoint | None, window_s: float
) -> str | None:
    """`checkpoint` is the latest on the changelog's first partition. Nothing here disturbs the other deployment."""
    settings, topics = cluster.settings, Topics.of(cluster)
    if checkpoint and (conflict := changelog_conflict(cluster, checkpoint)):
        return conflict
    commits = {source: note for source, (_, note) in (await group_commits(cluster, admin)).items()}
    if conflict := await member_conflict(cluster, admin, has_state=bool(checkpoint) or not commits):
        return conflict
    notes = {note for source, note in commits.items() if source.topic in topics.inputs and note}
    changelogs = {note.removeprefix(CHANGELOG_NOTE) for note in notes if note.startswith(CHANGELOG_NOTE)}
    if (others := changelogs - {topics.state}) and not settings.take_over:
        return (
            f"the group {group_of(settings)} belongs to the deployment with the changelog {min(others)}:"
            f" give this one its own group. {_TAKE_OVER}"
        )
    if checkpoint and await _runs_in_another_group(cluster, admin, checkpoint, window_s, is_new_group=not commits):
        other = checkpoint.owner or "in another group"
        return f"the changelog {topics.state} is in use by a deployment that still runs ({other}): stop it, or {_APART}"
    return None


async def _runs_in_another_group(
    cluster: Cluster, admin: AIOKafkaAdminClient, checkpoint: Checkpoint, window_s: float, *, is_new_group: bool
) -> bool:
    if checkpoint.owner is None:
        return is_new_group and await _is_still_written(cluster, admin, checkpoint, window_s)
    if checkpoint.owner.group == group_of(cluster.settings):
        return False
    try:
        return bool(await group_members(cluster, admin, checkpoint.owner.group))
    except GroupAuthorizationFailedError:
        return await _is_still_written(cluster, admin, checkpoint, window_s)


async def _is_still_written(
    cluster: Cluster, admin: AIOKafkaAdminClient, checkpoint: Checkpoint, window_s: float
) -> bool:
    """Whether someone outside our group commits the next close, if one is due about now."""
    wait_s = (checkpoint.closed or 0) + window_s + _TIME_TO_COMMIT_S - time.time()
    if not 0 < wait_s <= 2 * window_s + _TIME_TO_COMMIT_S:
        return False
    changelog = [TopicPartition(Topics.named_in(cluster.settings).state, 0)]
    before = await offset_ranges(cluster, changelog)
    await asyncio.sleep(wait_s)
    after = await offset_ranges(cluster, changelog)
    # One more offset is only the marker of a transaction that had been left open.
    return after[changelog[0]].stop > before[changelog[0]].stop + 1 and not await group_members(cluster, admin)
