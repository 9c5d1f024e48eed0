from pathlib import Path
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
    FleetsOption,
    HabitsOption,
    LogArgument,
    MdrpOption,
    NoiseOption,
    OrdersCsvOption,
    OrdersOption,
    QuoteOption,
    RoughOption,
    SeedOption,
    ZonesOption,
)


def command(
    log: LogArgument = None,
    mdrp: MdrpOption = None,
    orders: OrdersOption = None,
    fleet: FleetsOption = None,
    noise: NoiseOption = False,
    rough: RoughOption = False,
    feed: FeedOption = None,
    habits: HabitsOption = None,
    zones: ZonesOption = None,
    quote: QuoteOption = False,
    seed: SeedOption = 1,
    export_mdrp: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the MDRP benchmark's three solution files.")
    ] = None,
    log_out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the day's events as a log.")] = None,
    as_json: JsonOption = False,
    report: ReportOption = None,
    orders_csv: OrdersCsvOption = None,
    algorithm: AlgorithmOption = None,
    policy: PolicyOption = None,
    improve: ImproveOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
) -> None:
    """Run a day in which drivers follow the routes that they are given.

    The day comes from a log, from an MDRP instance, or else from a synthetic city.

    Example: `dispatcher-sim simulate --noise --seed 7 --log-out lunch.jsonl`
    """
    from producers.days.choice import choose_days, choose_feed
    from producers.simulation.run import config_for
    from producers.simulation.session import Session, fleets_to_compare
    from producers.simulation.summary import print_comparison, print_outcome

    sources = read_sources(config, settings, algorithm=algorithm, policy=policy, improve=improve)
    days = choose_days(
        sources,
        log=log,
        mdrp=mdrp,
        orders=orders,
        noise=noise,
        feed=choose_feed(rough, feed),
        habits=habits,
        seed=seed,
        zones=zones,
    )
    day, fleets = fleets_to_compare(days.with_fleet, fleet or ())
    session = Session(day, report, orders_csv, quotes=quote)
    chosen = config_for(day, sources)
    if len(fleets) == 1:
        print_outcome(day, session.run(chosen, log_out=log_out, export_mdrp=export_mdrp), as_json)
    elif log_out or export_mdrp:
        raise UsageError("--log-out and --export-mdrp write one run, so give one --fleet")
    else:
        print_comparison(day, [session.run(chosen, fleet=sized) for sized in fleets], as_json)
    session.finish()
