"""An export whose zones share their couriers."""

from collections import defaultdict
from collections.abc import Sequence

from msgspec.structs import replace

from dispatcher.errors import UsageError
from dispatcher.values import MAX_ID_LENGTH
from producers.importing.actuals import PastOrder
from producers.importing.file_report import FileReport


def gather_in_pool(orders: Sequence[PastOrder], pool: str) -> None:
    """Makes the pool each order's zone, so that shifts and speeds are worked out for whole couriers."""
    if not 0 < len(pool) <= MAX_ID_LENGTH or pool != pool.strip():
        raise UsageError(f"--pool takes a name of 1 to {MAX_ID_LENGTH} characters with no blank at either end")
    zones: dict[str, str] = {}
    for order in orders:
        order_id, zone = order.created.order_id, order.created.zone
        if (other := zones.setdefault(order_id, zone)) != zone:
            raise UsageError(f"--pool needs order ids to be unique, and {other!r} and {zone!r} both have {order_id!r}")
        order.created = replace(order.created, zone=pool)


def note_shared_couriers(orders: Sequence[PastOrder], report: FileReport) -> None:
    zones = defaultdict(set)
    for order in orders:
        if order.courier_id:
            zones[order.courier_id].add(order.created.zone)
    if shared := sum(len(own) > 1 for own in zones.values()):
        report.note(
            f"warning: {shared} of the couriers' ids are in several zones, and count as another driver in each; "
            "if the zones share their couriers, give --pool NAME"
        )
