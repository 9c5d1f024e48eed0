"""The options that choose a day."""

from pathlib import Path
from typing import Annotated

import typer

from producers.days.habits import HABITS

_PANEL = "The day"

LogArgument = Annotated[
    Path | None,
    typer.Argument(metavar="[LOG]", help="Take the orders and shifts from this log; - is standard input."),
]
MdrpOption = Annotated[
    Path | None,
    typer.Option(
        "--mdrp", metavar="DIR", help="An MDRP instance, under that benchmark's rules.", rich_help_panel=_PANEL
    ),
]
OrdersOption = Annotated[
    int | None,
    typer.Option(
        "--orders", min=1, max=1_000_000, metavar="N", help="The synthetic city's size (600).", rich_help_panel=_PANEL
    ),
]
FleetsOption = Annotated[
    list[int] | None,
    typer.Option(
        "--fleet",
        min=1,
        max=100_000,
        metavar="N",
        help="Make up this many common drivers, in place of the log's or the city's. Repeat it for a row each.",
        rich_help_panel=_PANEL,
    ),
]
OrdersCsvOption = Annotated[
    Path | None, typer.Option("--orders-csv", metavar="FILE.csv", help="Write what became of each order in each run.")
]
NoiseOption = Annotated[
    bool,
    typer.Option("--noise", help="Add late kitchens, slow drivers, rejections, cancellations.", rich_help_panel=_PANEL),
]
RoughOption = Annotated[
    bool,
    typer.Option(
        "--rough",
        help="A day that does not keep to the plan: slow travel, late kitchens, ignored offers, stalls, bad GPS.",
        rich_help_panel=_PANEL,
    ),
]
FeedOption = Annotated[
    str | None,
    typer.Option(
        "--feed",
        metavar="NAME",
        help="With --rough, what is reported: bare (orders and locations), progress (also pickups, deliveries and "
        "rejections; the default) or full (also acceptances).",
        rich_help_panel=_PANEL,
    ),
]
HabitsOption = Annotated[
    str | None,
    typer.Option(
        "--habits",
        metavar="LIST",
        help="With --rough, the habits of pins, phones and drivers: all (the default), none, or a list with commas of "
        f"NAME and no-NAME. The names: {', '.join(HABITS)}; mishaps is the last four.",
        rich_help_panel=_PANEL,
    ),
]
ZonesOption = Annotated[
    int | None,
    typer.Option(
        "--zones",
        min=2,
        max=256,
        metavar="N",
        help="Cut the city into this many adjoining zones. They are one pool, or none with --set pool=.",
        rich_help_panel=_PANEL,
    ),
]
QuoteOption = Annotated[
    bool,
    typer.Option(
        "--quote", help="Promise each order the time that the dispatcher quotes for it.", rich_help_panel=_PANEL
    ),
]
SeedOption = Annotated[
    int, typer.Option("--seed", metavar="N", help="Seeds the city, the fleet and the troubles.", rich_help_panel=_PANEL)
]
