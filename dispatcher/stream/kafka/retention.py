"""How long topics keep what they hold, by the brokers' own word, and putting a limit on a compacted one."""

import math
from collections.abc import Mapping
from functools import partial

import structlog
from aiokafka.admin.config_resource import ConfigResourceType

from dispatcher.stream.kafka import patches
from dispatcher.stream.kafka.client import BROKER_FAILURES, Cluster
from dispatcher.stream.kafka.protocol import IncrementalAlterConfigs

_LAG = "max.compaction.lag.ms"
# Kafka's "never" is the largest 64-bit number, and Redpanda's about 292 years.
_NEVER_MS = 100 * 365 * 86_400_000
_SET = 0

log = structlog.get_logger()


def kept_s(config: Mapping[str, str]) -> float | None:
    """The longest that a record stays, in a compacted topic once it is replaced. None if the brokers do not say."""
    policy, limits = config.get("cleanup.policy", ""), []
    if "compact" in policy and _LAG in config:
        limits.append(_seconds(config[_LAG]))
    if "delete" in policy and "retention.ms" in config and "segment.ms" in config:
        limits.append(_seconds(config["retention.ms"]) + _seconds(config["segment.ms"]))
    return min(limits, default=None)


def describe_retention(configs: Mapping[str, Mapping[str, str]]) -> list[str]:
    spans: dict[str, list[str]] = {}
    for topic, config in configs.items():
        what = "replaced and deleted records" if "compact" in config.get("cleanup.policy", "") else "records"
        spans.setdefault(f"{what} stay {_in_words(kept_s(config))}", []).append(topic)
    return [f"{span} in {', '.join(topics)}" for span, topics in spans.items()]


def lag_problem(topic: str, config: Mapping[str, str], lag_s: int) -> str | None:
    if config.get("cleanup.policy") != "compact" or (kept_s(config) or 0) <= lag_s:
        return None
    return (
        f"forgotten orders and drivers stay {_in_words(kept_s(config))} in {topic}:"
        f" set its {_LAG} to {1000 * lag_s} (compaction_lag_s), if the cluster allows that"
    )


async def limit_lag(cluster: Cluster, topics: list[str]) -> list[str]:
    """For compacted topics that have no limit. Gives those that still have none, whatever the cause."""
    lag_ms = 1000 * cluster.settings.compaction_lag_s
    changes = [(ConfigResourceType.TOPIC.value, topic, [(_LAG, _SET, str(lag_ms))]) for topic in topics]
    try:
        async with cluster.admin() as admin:
            answer = await cluster.ask(partial(patches.send, admin, IncrementalAlterConfigs(changes, False)))
    # Dispatch needs no limit, so it does not wait for a controller that is away, or a gateway that drops the request.
    except BROKER_FAILURES:
        return topics
    if limited := [topic for code, _, _, topic in answer.outcomes if not code]:
        log.info("compaction_lag_set", topics=limited, ms=lag_ms)
    return [topic for topic in topics if topic not in limited]


def _seconds(ms: str) -> float:
    return int(ms) / 1000 if 0 <= int(ms) < _NEVER_MS else math.inf


def _in_words(seconds: float | None) -> str:
    if seconds is None or seconds == math.inf:
        return "without a limit" if seconds else "for a time that the brokers do not tell"
    return f"for up to {seconds / 86_400:.4g} days" if seconds > 2 * 86_400 else f"for up to {seconds / 3600:.3g} hours"
