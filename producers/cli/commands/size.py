from typing import Annotated

import typer

from dispatcher.cli.options import (
    AlgorithmOption,
    ConfigOption,
    ImproveOption,
    JsonOption,
    PolicyOption,
    ReportOption,
    SetOption,
    read_sources,
)
from dispatcher.errors import UsageError
from producers.cli.day_options import (
    FeedOption,
    HabitsOption,
    LogArgument,
    NoiseOption,
    OrdersOption,
    RoughOption,
    SeedOption,
)


def command(
    log: LogArgument = None,
    on_time: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of orders to deliver on time, from 0 to 1.")
    ] = 0.95,
    mean_minutes: Annotated[
        float | None, typer.Option(min=0, metavar="N", help="Also keep the mean time from order to door within this.")
    ] = None,
    orders: OrdersOption = None,
    noise: NoiseOption = False,
    rough: RoughOption = False,
    feed: FeedOption = None,
    habits: HabitsOption = None,
    seed: SeedOption = 1,
    as_json: JsonOption = False,
    report: ReportOption = None,
    algorithm: AlgorithmOption = None,
    policy: PolicyOption = None,
    improve: ImproveOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
) -> None:
    """Find the fewest drivers that reach a target, in all and by hour.

    The exit status is 1 if no fleet reaches it.

    Example: `dispatcher-sim size day.jsonl --on-time 0.95 --report fleet.html`
    """
    from dispatcher.report.fleet_plan import Target
    from producers.days.choice import choose_days, choose_feed
    from producers.simulation.fleet_search import search_fleet

    if not 0 <= on_time <= 1:
        raise UsageError(f"--on-time is a share from 0 to 1, such as 0.95, not {on_time:g}")
    sources = read_sources(config, settings, algorithm=algorithm, policy=policy, improve=improve)
    days = choose_days(
        sources, log=log, orders=orders, noise=noise, feed=choose_feed(rough, feed), habits=habits, seed=seed
    )
    if not search_fleet(days.with_fleet, sources, Target(on_time, mean_minutes), report, as_json):
        raise typer.Exit(1)
