"""Importing CSV text in a test."""

from datetime import UTC, datetime
from types import SimpleNamespace

from producers.importing.import_options import ImportOptions
from producers.importing.importer import import_files

POINTS_HEADER = "pickup_lat,pickup_lon,dropoff_lat,dropoff_lon"
POINTS = "52.52,13.405,52.53,13.42"
ONE_ORDER = f"order_id,placed_at,{POINTS_HEADER}\nA,2026-03-30 12:00,{POINTS}\n"


def run_import(folder, orders, drivers=None, **options):
    """`orders` and `drivers` are the files' text or bytes. `told` is what the user reads."""
    paths, lines = [], []
    for name, content in (("orders.csv", orders), ("drivers.csv", drivers)):
        paths.append(None if content is None else folder / name)
        if content is not None:
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    imported = import_files(*paths, ImportOptions(**options), lines.append)
    return SimpleNamespace(
        orders=imported.orders, shifts=imported.shifts, events=imported.events, told="\n".join(lines)
    )


def with_points(header, *rows):
    """A table of the given columns, with the same pickup and drop-off in every row."""
    return "\n".join([f"{header},{POINTS_HEADER}", *(f"{row},{POINTS}" for row in rows)])


def utc(seconds):
    return None if seconds is None else f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S}"
