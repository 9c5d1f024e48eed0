"""The settings of new topics, and making do with those that a cluster's policy allows."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from aiokafka.errors import InvalidConfigurationError, InvalidRequestError, KafkaError, PolicyViolationError

from dispatcher.settings.service import ServiceSettings

# The least that Confluent Cloud is taken to allow. Of the time, that is unconfirmed.
_SEGMENT_BYTES, _SEGMENT_MS = 50 << 20, 4 * 3_600_000
_ESSENTIAL = "cleanup.policy"
_OBJECTIONS = (PolicyViolationError, InvalidConfigurationError, InvalidRequestError)

# Each topic's settings, by its name.
Configs = dict[str, dict[str, str]]
# Asks the brokers to create these topics, or with `True` only whether they would. Gives their refusals.
Request = Callable[[Configs, bool], Awaitable[dict[str, KafkaError]]]


class Creation(NamedTuple):
    refusals: dict[str, KafkaError]
    # A sentence for each set of settings that topics go without.
    left_out: list[str]


def topic_config(settings: ServiceSettings, min_in_sync: int, *, is_compacted: bool) -> dict[str, str]:
    """The most important first. Kafka deletes and compacts only whole segments, once they are closed."""
    lag_ms, retention_ms = 1000 * settings.compaction_lag_s, 1000 * settings.retention_s
    config: dict[str, object] = {_ESSENTIAL: "compact" if is_compacted else "delete"}
    config["min.insync.replicas"] = min_in_sync
    if is_compacted:
        # Small ones, since a restore reads all that is not compacted yet.
        segments = {"segment.ms": min(_SEGMENT_MS, lag_ms * 2 // 3), "segment.bytes": _SEGMENT_BYTES}
        config |= {"max.compaction.lag.ms": lag_ms, **segments}
    else:
        config |= {"retention.ms": retention_ms, "segment.ms": max(_SEGMENT_MS, retention_ms // 7)}
    return {name: str(value) for name, value in config.items()}


async def create_as_allowed(request: Request, wanted: Configs, *, validate_only: bool) -> Creation:
    """Where the settings are refused, it tries those that pass one by one, and last of all only the essential one."""
    refusals = await request(wanted, validate_only)
    objections, used = _objections(refusals), Configs()
    bare = {topic: {_ESSENTIAL: wanted[topic][_ESSENTIAL]} for topic in objections}
    for configs in (await _allowed(request, wanted, bare), bare):
        if again := {topic: configs[topic] for topic in _objections(refusals)}:
            refusals = {topic: refusals[topic] for topic in refusals if topic not in again}
            refusals |= await request(again, validate_only)
            used |= again
    lacking: dict[str, list[str]] = {}
    for topic in (topic for topic in used if topic not in refusals):
        names = ", ".join(f"{name}={value}" for name, value in wanted[topic].items() if name not in used[topic])
        lacking.setdefault(names, []).append(topic)
    left_out = [
        f"the cluster's defaults replace {names} on {', '.join(topics)}: it refuses them ({objections[topics[0]]})"
        for names, topics in lacking.items()
        if names
    ]
    return Creation(refusals, left_out)


async def _allowed(request: Request, wanted: Configs, bare: Configs) -> Configs:
    """No refusal says in a fixed form which setting it is about."""
    allowed = dict(bare)
    for name in dict.fromkeys(name for topic in bare for name in wanted[topic] if name != _ESSENTIAL):
        trial = {topic: allowed[topic] | {name: wanted[topic][name]} for topic in bare if name in wanted[topic]}
        refusals = await request(trial, True)
        allowed |= {topic: config for topic, config in trial.items() if topic not in refusals}
    return allowed


def _objections(refusals: dict[str, KafkaError]) -> dict[str, KafkaError]:
    return {topic: error for topic, error in refusals.items() if isinstance(error, _OBJECTIONS)}
