from typing import Annotated

import typer

from dispatcher.cli.options import ConfigOption, ImproveOption, JsonOption, ReportOption, SetOption, read_sources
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

_PANEL = "Settings"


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
    as_json: JsonOption = False,
    report: ReportOption = None,
    orders_csv: OrdersCsvOption = None,
    algorithms: Annotated[
        list[str] | None,
        typer.Option(
            "--algorithm", metavar="NAME", help="mri, mgi, ri or gi; may be repeated.", rich_help_panel=_PANEL
        ),
    ] = None,
    policies: Annotated[
        list[str] | None,
        typer.Option("--policy", metavar="NAME", help="paper or tuned; may be repeated.", rich_help_panel=_PANEL),
    ] = None,
    improve: ImproveOption = None,
    config: ConfigOption = None,
    settings: SetOption = None,
) -> None:
    """Run policies and heuristics side by side on one day.

    By default these are the four heuristics under the paper policy, and the tuned policy.

    Example: `dispatcher-sim compare day.jsonl --fleet 40 --report day.html`
    """
    from producers.days.choice import choose_feed, day_by_fleet
    from producers.simulation.session import Session, configs_to_compare, fleets_to_compare
    from producers.simulation.summary import print_comparison

    sources = read_sources(config, settings, improve=improve)
    day_with = day_by_fleet(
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
    day, fleets = fleets_to_compare(day_with, fleet or ())
    configs = configs_to_compare(day, sources, policies or (), algorithms or ())
    session = Session(day, report, orders_csv, quotes=quote)
    print_comparison(day, [session.run(each, fleet=sized) for sized in fleets for each in configs], as_json)
    session.finish()
