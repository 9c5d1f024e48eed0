import sys
from pathlib import Path
from typing import Annotated

import typer

from dispatcher.cli.terminal import printable
from dispatcher.errors import UsageError


def command(
    orders: Annotated[
        Path, typer.Argument(metavar="ORDERS", help="CSV, a workbook or Parquet; - reads standard input.")
    ],
    drivers: Annotated[Path | None, typer.Option(metavar="FILE", help="One shift a row.")] = None,
    restaurants: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Restaurants' positions, for orders that have none.")
    ] = None,
    day: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="Take only this day of a long export.")] = None,
    date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="The day of times that have no date.")] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD=HEADER", help="A field's column, or none with FIELD=; may be repeated."),
    ] = None,
    timezone: Annotated[
        str, typer.Option("--timezone", "--tz", metavar="NAME", help="Of times with no offset: Asia/Kolkata, +05:30.")
    ] = "UTC",
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 03/04/2026, if no date tells.")
    ] = None,
    day_starts: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="Clock times before this belong to the night after the date.")
    ] = None,
    lon_first: Annotated[
        bool | None, typer.Option("--lon-first/--lat-first", help="How to read two coordinates in one cell.")
    ] = None,
    fit: Annotated[
        bool, typer.Option("--fit/--no-fit", help="Fit speeds, service and cooking times to the actual times.")
    ] = True,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="In place of the detected one.")] = None,
    zone: Annotated[str, typer.Option(metavar="NAME", help="The zone of rows that name none.")] = "default",
    pool: Annotated[
        str | None, typer.Option(metavar="NAME", help="Put all zones in this pool: a courier's id is then one person.")
    ] = None,
    vehicle_speed: Annotated[
        list[str] | None, typer.Option(metavar="VEHICLE=MPS", help="A vehicle's metres a second; may be repeated.")
    ] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Write no log if any row has to be skipped.")] = False,
) -> None:
    """Turn spreadsheet exports into a log for `simulate`, `compare` and `replay`.

    The log goes to standard output. The columns chosen, each skipped row and the totals go to standard error.

    Example: `dispatcher-sim import orders.csv --drivers shifts.csv --timezone Europe/Berlin > day.jsonl`
    """
    from dispatcher.events.encoding import encode
    from producers.importing import import_options
    from producers.importing.importer import import_files

    only_day = None if day is None else import_options.parse_day("--day", day)
    chosen = import_options.ImportOptions(
        columns=import_options.parse_pairs("--column", column),
        day=only_day if date is None else import_options.parse_day("--date", date),
        only_day=only_day,
        lon_first=lon_first,
        fit=fit,
        day_first=day_first,
        day_starts_s=None if day_starts is None else import_options.parse_day_start(day_starts),
        timezone=import_options.parse_timezone(timezone),
        encoding=None if encoding is None else import_options.parse_encoding(encoding),
        zone=zone,
        pool=pool,
        vehicle_speeds_mps=import_options.parse_speeds(vehicle_speed),
    )
    imported = import_files(orders, drivers, chosen, lambda line: print(printable(line), file=sys.stderr), restaurants)
    if strict and imported.skipped_rows:
        raise UsageError(f"--strict allows no skipped row, and there were {imported.skipped_rows}")
    if imported.header:
        sys.stdout.buffer.write(encode(imported.header) + b"\n")
    sys.stdout.buffer.writelines(encode(event) + b"\n" for event in imported.events())
