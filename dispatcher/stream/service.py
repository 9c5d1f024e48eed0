"""The service as a coroutine."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import msgspec
import structlog
from aiokafka.errors import KafkaError

from dispatcher.events.control import LogHeader
from dispatcher.feeds import Feeds, with_district_pools
from dispatcher.feeds.districts import named_zones
from dispatcher.machine import Dispatcher, Observer
from dispatcher.metrics import Metrics
from dispatcher.planning.model import Decision, Window
from dispatcher.planning.planner import warm_up
from dispatcher.runtime import solving_threads
from dispatcher.settings import Config, Sources
from dispatcher.stream.agreement import Agreement, Fingerprint, changed_settings
from dispatcher.stream.concurrency import run_until_first_ends
from dispatcher.stream.context import Context, NewDispatcher
from dispatcher.stream.group import run_group_member
from dispatcher.stream.health import Health
from dispatcher.stream.http_port import serve_http
from dispatcher.stream.kafka.client import BROKER_FAILURES, Cluster, raise_if_forbidden
from dispatcher.stream.kafka.retention import limit_lag
from dispatcher.stream.kafka.topics import Partitioning, Topics, create_topics, group_of
from dispatcher.stream.preflight import inspect
from dispatcher.stream.reporting import Reporter
from dispatcher.stream.state.checkpoint import Layout
from dispatcher.stream.state.layout import LayoutChanged, in_force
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
    topics = Feeds(with_district_pools(config)).topics
    cluster = Cluster(settings, topics, Fingerprint.of(config).client_id_suffix)
    health = Health(settings.stuck_after_s, config.dispatch.window_s, cluster.logins)
    reporter = Reporter(Metrics((*Topics.of(cluster).inputs_and_commands, Topics.of(cluster).forwarded), settings))
    reporter.metrics.reserve_zones(named_zones(config))
    with _dispatcher_factory(config, reporter.metrics, observer) as new_dispatcher:
        doubted_zones: set[str] = set()
        agreement = Agreement(cluster.client_id, reporter.metrics.set_differing_instances)

        def context_for(partitioning: Partitioning, layout: Layout) -> Context:
            pooled = in_force(config, layout)
            config_for = partial(_config_with_header, pooled, layout, sources if settings.clock == "event" else None)
            feeds = Feeds(pooled)
            return Context(cluster, partitioning, reporter, layout, doubted_zones, feeds, config_for, new_dispatcher)

        async with serve_http(settings, reporter.metrics, health):
            await run_until_first_ends(
                stop.wait(),
                health.watch(reporter.metrics.set_stuck_partitions),
                _keep_serving(cluster, config, health, agreement, context_for),
            )
    reporter.flush_lines(older_than_s=0)
    log.info("stopped")


async def _keep_serving(
    cluster: Cluster,
    config: Config,
    health: Health,
    agreement: Agreement,
    context_for: Callable[[Partitioning, Layout], Context],
) -> None:
    settings = cluster.settings
    log.info("starting", brokers=settings.bootstrap_servers, group=group_of(settings), clock=settings.clock)
    _log_settings(with_district_pools(config), agreement.fingerprint)
    is_layout_doubted = False
    while True:
        try:
            await cluster.check_access()
            partitioning, layout = await _checked(cluster, config, is_layout_doubted)
            # Before joining: a member that compiles would keep its partitions waiting.
            health.report_broker_up("warming up the engine")
            await asyncio.to_thread(warm_up, lambda message: log.info("compiling", note=message))
            await run_group_member(context_for(partitioning, layout), health, agreement)
        except LayoutChanged:
            log.info("layout_changed", note="another instance knows more zones")
            is_layout_doubted = True
        except BROKER_FAILURES as error:
            raise_if_forbidden(error)
            health.report_broker_down(settings.bootstrap_servers, cluster.explain(error))
            health.failures.note(is_unexplained=await cluster.is_whole(Topics.of(cluster)))
            await asyncio.sleep(_RECONNECT_S)


def _log_settings(config: Config, fingerprint: str) -> None:
    """All dispatch settings, and for each zone those that differ."""
    common = msgspec.structs.asdict(config.dispatch)
    zones = {zone: changed_settings(settings, config.dispatch) for zone, settings in config.zones.items()}
    log.info(
        "settings", dispatch=msgspec.to_builtins(common), zones=msgspec.to_builtins(zones), fingerprint=fingerprint
    )


async def _checked(cluster: Cluster, config: Config, is_layout_doubted: bool) -> tuple[Partitioning, Layout]:
    found = await inspect(cluster, config, is_thorough=is_layout_doubted)
    if not found.problems:
        partitioning = await create_topics(cluster, forwarded=found.has_forwarded_topic)
        if found.missing_topics:
            log.info("topics_created", topics=found.missing_topics)
            found = await inspect(cluster, config)
        if found.without_lag and not found.problems:
            found.warnings += [found.without_lag[name] for name in await limit_lag(cluster, list(found.without_lag))]
        if found.has_forwarded_topic != partitioning.has_forwarded_topic and not found.problems:
            raise KafkaError(f"the brokers do not agree yet on the topic {partitioning.topics.forwarded}")
    for event, details in (
        ("weak_durability", found.weak_durability),
        ("check_warning", found.warnings),
        ("not_checked", found.not_checked),
    ):
        for detail in details:
            log.warning(event, detail=detail)
    found.raise_problems()
    return partitioning, found.layout


def _config_with_header(config: Config, layout: Layout, sources: Sources | None, header: LogHeader | None) -> Config:
    if sources is None or header is None:
        return config
    # A record on a topic may say how to dispatch, and never where to connect.
    brought = sources.for_logs().config(header.settings, header.zones)
    config = msgspec.structs.replace(config, dispatch=brought.dispatch, zones=brought.zones)
    return config if header.names_pools else in_force(config, layout)


@contextmanager
def _dispatcher_factory(config: Config, metrics: Metrics, observer: Observer | None) -> Iterator[NewDispatcher]:
    def observe(zone: str, window: Window, decision: Decision) -> None:
        metrics.observe_decision(zone, window, decision)
        if observer:
            observer(zone, window, decision)

    with (
        open_roads(config.roads, metrics.count_road_fallback) as roads,
        solving_threads(config.service.threads) as executor,
    ):
        has_routes = bool(config.service.routes_topic)
        yield partial(
            Dispatcher, roads=roads, observer=observe, executor=executor, track_changes=True, track_routes=has_routes
        )
