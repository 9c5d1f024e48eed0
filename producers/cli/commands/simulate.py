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
from producers.cli.day_options import (
    FeedOption,
    FleetOption,
    LogArgument,
    MdrpOption,
    NoiseOption,
    OrdersOption,
    RoughOption,
    SeedOption,
)


def command(
    log: LogArgument = None,
    mdrp: MdrpOption = None,
    orders: OrdersOption = None,
    fleet: FleetOption = None,
    noise: NoiseOption = False,
    rough: RoughOption = False,
    feed: FeedOption = None,
    seed: SeedOption = 1,
    export_mdrp: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the MDRP benchmark's three solution files.")
    ] = None,
    log_out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the day's events as a log.")] = None,
    as_json: JsonOption = False,
    report: ReportOption = None,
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
    from producers.days.choice import choose_day, choose_feed
    from producers.simulation.run import config_for
    from producers.simulation.session import Session
    from producers.simulation.summary import print_outcome

    sources = read_sources(config, settings, algorithm=algorithm, policy=policy, improve=improve)
    day = choose_day(
        sources, log=log, mdrp=mdrp, orders=orders, fleet=fleet, noise=noise, feed=choose_feed(rough, feed), seed=seed
    )
    session = Session(day, report)
    outcome = session.run(config_for(day, sources), log_out=log_out, export_mdrp=export_mdrp)
    print_outcome(day, outcome, as_json)
    session.finish()
