"""Importing CSV text in a test."""

from datetime import UTC, datetime
from types import SimpleNamespace

from dispatcher.events.encoding import encode_lines
from dispatcher.settings import Sources
from producers.days.logs import read_log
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
        header=imported.header,
        orders=imported.orders,
        shifts=imported.shifts,
        events=imported.events,
        told="\n".join(lines),
    )


def day_of(imported, folder):
    """The day that `simulate` makes of an import's log."""
    (folder / "day.jsonl").write_bytes(encode_lines([*filter(None, [imported.header]), *imported.events()]))
    return read_log(folder / "day.jsonl", Sources())


def export_csv(day, transcript, leave_out=()):
    """A simulated day as an operator's system would export it."""
    created = {order.created.order_id: order.created for order in day.orders}
    rows = [
        {
            "order_id": story.order_id,
            "restaurant": story.restaurant_id,
            **dict(zip(POINTS_HEADER.split(","), (*_lat_lon(order.pickup), *_lat_lon(order.dropoff)), strict=True)),
            "placed_at": utc(order.ts),
            "ready_at": utc(order.ready_at),
            "promised_at": utc(order.promised_at),
            "courier": story.driver_id,
            "picked_up_at": utc(story.picked_up_at),
            "delivered_at": utc(story.reported_at),
        }
        for story in transcript.stories()
        if (order := created[story.order_id])
    ]
    names = [name for name in rows[0] if name not in leave_out]
    return "\n".join([",".join(names), *(",".join(str(row[name]) for name in names) for row in rows)]) + "\n"


def _lat_lon(point):
    return point.lat, point.lon


def with_points(header, *rows):
    """A table of the given columns, with the same pickup and drop-off in every row."""
    return "\n".join([f"{header},{POINTS_HEADER}", *(f"{row},{POINTS}" for row in rows)])


def utc(seconds):
    return None if seconds is None else f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S}"
