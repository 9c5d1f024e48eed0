from typing import Annotated

import typer

from dispatcher.cli.options import (
    AlgorithmOption,
    BrokersOption,
    ConfigOption,
    ImproveOption,
    JsonOption,
    PolicyOption,
    PrefixOption,
    ReportOption,
    SetOption,
    read_sources,
)
from dispatcher.errors import UsageError
from producers.cli.day_options import (
    FeedOption,
    FleetsOption,
    HabitsOption,
    NoiseOption,
    OrdersOption,
    RoughOption,
    SeedOption,
    ZonesOption,
)


def command(
    bootstrap_servers: BrokersOption = None,
    topic_prefix: PrefixOption = None,
    live: Annotated[
        bool,
        typer.Option("--live", help="Feed a running service in real time, until stopped.", rich_help_panel="Kafka"),
    ] = False,
    watch: Annotated[
        bool, typer.Option("--watch", help="Show a rough city on the live board, with no broker, until stopped.")
    ] = False,
    port: Annotated[int | None, typer.Option(metavar="N", help="The port of --watch; 8080 by default.")] = None,
    orders: OrdersOption = None,
    fleets: FleetsOption = None,
    noise: NoiseOption = False,
    rough: RoughOption = False,
    feed: FeedOption = None,
    habits: HabitsOption = None,
    zones: ZonesOption = None,
    seed: SeedOption = 1,
    as_json: JsonOption = False,
    report: ReportOption = None,
    algorithm: AlgorithmOption = None,
    policy: PolicyOption = None,
    improve: ImproveOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
) -> None:
    """Dispatch a synthetic city's lunch peak, and sum it up.

    It needs no broker. With `--bootstrap-servers` it runs the service too, and every event goes through Kafka.

    Example: `dispatcher-sim demo --report lunch.html`
    """
    from msgspec.structs import replace

    from producers.days.choice import choose_day, choose_feed, choose_troubles
    from producers.days.city import DEFAULT_ORDERS

    fleet = fleets[0] if fleets else None
    if fleets and len(fleets) > 1:
        raise UsageError("the demo takes one --fleet; `simulate` and `compare` give a row for each")
    kafka = {"bootstrap_servers": bootstrap_servers, "topic_prefix": topic_prefix}
    sources = read_sources(
        config, settings, algorithm=algorithm, policy=policy, improve=improve, board_port=port, **kafka
    )
    chosen = choose_feed(rough or watch, feed)
    if port is not None and not watch:
        raise UsageError("--port goes with --watch")
    if zones and (live or watch):
        raise UsageError("--zones cuts a day that ends, so it does not go with --live or --watch")
    if watch and chosen:
        if live or bootstrap_servers:
            raise UsageError("--watch uses no broker; `dispatcher board` shows a running service")
        if report or as_json:
            raise UsageError("--watch never ends, so it gives no --report or --json")
        from producers.simulation import watch as watching

        size, troubles = orders or DEFAULT_ORDERS, choose_troubles(chosen, habits) if habits else watching.TROUBLES
        watched = replace(sources, command=watching.DEFAULTS).config()
        watching.watch(watched, seed=seed, orders=size, fleet=fleet, noise=noise, feed=chosen, troubles=troubles)
        return
    if live:
        if report or as_json:
            raise UsageError("--live never ends, so it gives no --report or --json")
        from producers.simulation.live import LiveFeed

        size = orders or DEFAULT_ORDERS
        troubles = choose_troubles(chosen, habits)
        LiveFeed(
            sources.config(), seed=seed, orders=size, fleet=fleet, noise=noise, feed=chosen, troubles=troubles
        ).run()
        return

    from producers.simulation.run import config_for
    from producers.simulation.session import Session
    from producers.simulation.summary import print_outcome

    day = choose_day(
        sources, orders=orders, fleet=fleet, noise=noise, feed=chosen, habits=habits, seed=seed, zones=zones
    )
    day = replace(day, defaults={**day.defaults, "reassign": True})
    session = Session(day, report)
    outcome = session.run(config_for(day, sources)) if bootstrap_servers is None else session.run_through_kafka(sources)
    print_outcome(day, outcome, as_json)
    session.finish()
