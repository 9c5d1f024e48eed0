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
    seeds: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=1000,
            metavar="N",
            help="Run each row on the days of this many seeds, from --seed on, and tell differences from noise.",
            rich_help_panel="The day",
        ),
    ] = None,
    as_json: JsonOption = False,
    report: ReportOption = None,
    orders_csv: OrdersCsvOption = None,
    tries: Annotated[
        list[str] | None,
        typer.Option(
            "--try",
            metavar="SETTINGS",
            help="A row with these settings: a TOML file, or NAME=VALUE,... such as hold=false or fleet=50%. "
            "Repeat it; each row is set against the first.",
            rich_help_panel=_PANEL,
        ),
    ] = None,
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
    """Run settings, policies and heuristics side by side on the same days.

    By default these are the four heuristics under the paper policy, and the tuned policy.

    Example: `dispatcher-sim compare day.jsonl --try a.toml --try b.toml --noise --seeds 10 --report day.html`
    """
    from producers.days.choice import choose_days, choose_feed
    from producers.simulation.experiment import run_experiment
    from producers.simulation.session import Session, fleets_to_compare
    from producers.simulation.summary import print_comparison
    from producers.simulation.tries import read_try
    from producers.simulation.variants import configs_to_compare, variants_to_compare

    sources = read_sources(config, settings, improve=improve)
    tried = [read_try(text) for text in tries or ()]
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
    if tried or seeds:
        variants = variants_to_compare(
            days, sources, tried, policies=policies or (), algorithms=algorithms or (), fleets=fleet or (), quotes=quote
        )
        run_experiment(variants, seeds or 1, report, orders_csv, as_json)
        return
    day, fleets = fleets_to_compare(days.with_fleet, fleet or ())
    configs = configs_to_compare(day, sources, policies or (), algorithms or ())
    session = Session(day, report, orders_csv, quotes=quote)
    print_comparison(day, [session.run(each, fleet=sized) for sized in fleets for each in configs], as_json)
    session.finish()
