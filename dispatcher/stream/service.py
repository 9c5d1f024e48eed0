"""The service as a coroutine."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import msgspec
import structlog
from aiokafka import TopicPartition

from dispatcher.events.control import LogHeader
from dispatcher.machine import Dispatcher, Observer
from dispatcher.metrics import Metrics
from dispatcher.planning.model import Decision, Window
from dispatcher.planning.planner import warm_up
from dispatcher.runtime import solving_threads
from dispatcher.settings import Config, Sources
from dispatcher.stream.concurrency import run_until_first_ends
from dispatcher.stream.context import Context
from dispatcher.stream.group import run_group_member
from dispatcher.stream.health import Health, serve_http
from dispatcher.stream.kafka.client import BROKER_FAILURES, Cluster, describe, raise_if_forbidden
from dispatcher.stream.kafka.topics import Partitioning, Topics, group_of, prepare_topics
from dispatcher.stream.reporting import Reporter
from dispatcher.stream.state.checkpoint import check_partition_count
from dispatcher.stream.state.restore import peek_checkpoint
from dispatcher.travel.roads import open_roads

_RECONNECT_S = 1.0

log = structlog.get_logger()


async def serve(
    config: Config, stop: asyncio.Event, observer: Observer | None = None, *, sources: Sources | None = None
) -> None:
    """Dispatches from Kafka until `stop` is set. It outlasts a broker that is down.

    `observer` is called from several threads. Given the `sources` of `config`, the event clock takes up the settings
    that a played log brings, as `replay` does.
    """
    settings = config.service
    cluster, health = Cluster(settings), Health(settings.stuck_after_s)
    reporter = Reporter(Metrics(Topics.named_in(settings).inputs))
    with _dispatcher_factory(config, reporter.metrics, observer) as new_dispatcher:
        config_for = partial(_config_with_header, config, sources if settings.clock == "event" else None)
        context_for = partial(Context, cluster, reporter=reporter, config_for=config_for, new_dispatcher=new_dispatcher)
        async with serve_http(settings, reporter.metrics, health):
            await run_until_first_ends(stop.wait(), _keep_serving(cluster, health, context_for))
    reporter.flush_lines(older_than_s=0)
    log.info("stopped")


async def _keep_serving(cluster: Cluster, health: Health, context_for: Callable[[Partitioning], Context]) -> None:
    settings = cluster.settings
    log.info("starting", brokers=settings.bootstrap_servers, group=group_of(settings), clock=settings.clock)
    while True:
        try:
            await cluster.check_access()
            partitioning = await _checked_partitioning(cluster)
            # Before joining: a member that compiles would keep its partitions waiting.
            health.report_broker_up("warming up the engine")
            await asyncio.to_thread(warm_up, lambda message: log.info("compiling", note=message))
            await run_group_member(context_for(partitioning), health)
        except BROKER_FAILURES as error:
            raise_if_forbidden(error)
            health.report_broker_down(describe(error))
            await asyncio.sleep(_RECONNECT_S)


async def _checked_partitioning(cluster: Cluster) -> Partitioning:
    partitioning = await prepare_topics(cluster)
    # An instance that got only new, empty partitions could not tell from its own that the count has changed.
    if checkpoint := await peek_checkpoint(cluster, TopicPartition(partitioning.topics.state, 0)):
        check_partition_count(checkpoint.partitions, partitioning.partitions)
    return partitioning


def _config_with_header(config: Config, sources: Sources | None, header: LogHeader | None) -> Config:
    if sources is None or header is None:
        return config
    # A record on a topic may say how to dispatch, and never where to connect.
    brought = sources.for_logs().config(header.settings, header.zones)
    return msgspec.structs.replace(config, dispatch=brought.dispatch, zones=brought.zones)


@contextmanager
def _dispatcher_factory(
    config: Config, metrics: Metrics, observer: Observer | None
) -> Iterator[Callable[[Config], Dispatcher]]:
    def observe(zone: str, window: Window, decision: Decision) -> None:
        metrics.observe_decision(zone, window, decision)
        if observer:
            observer(zone, window, decision)

    with (
        open_roads(config.roads, metrics.count_road_fallback) as roads,
        solving_threads(config.service.threads) as executor,
    ):
        yield partial(Dispatcher, roads=roads, observer=observe, executor=executor, track_changes=True)
