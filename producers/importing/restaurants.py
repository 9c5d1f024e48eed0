"""A file of restaurants, for orders that name theirs but not where it is."""

from collections.abc import Mapping
from pathlib import Path

from dispatcher.geometry import Point
from producers.importing.cells import shown
from producers.importing.fields import RESTAURANT_FIELDS
from producers.importing.file_report import BadRow, FileReport
from producers.importing.import_options import ImportOptions
from producers.importing.points import PointReader
from producers.importing.table import Table, read_table


def read_restaurants(
    path: Path, orders: Table, chosen: Mapping[str, str], options: ImportOptions, report: FileReport
) -> dict[str, Point]:
    """Each restaurant's position. Of several columns of ids, the one that is named as in the orders joins them."""
    if "restaurant_id" not in orders.columns:
        raise orders.lacking("the restaurant, by which --restaurants is joined", "restaurant_id")
    key, *others = RESTAURANT_FIELDS
    fields = [key.preferring(orders.header[orders.columns["restaurant_id"]]), *others]
    table = read_table(path, fields, chosen, options.encoding, report)
    lacks = [] if "restaurant_id" in table.columns else [("the restaurant's id", ["restaurants.restaurant_id"])]
    if absent := PointReader.absent(table, "position"):
        lacks.append(("the restaurant's coordinates", [f"restaurants.{name}" for name in absent]))
    table.require(lacks)
    reader = PointReader(table, "position", options.lon_first)
    positions: dict[str, Point] = {}
    for row in table.rows:
        with report.row(row.number):
            restaurant_id, position = table.read_id(row, "restaurant_id"), reader.read(row.cells)
            if positions.setdefault(restaurant_id, position) != position:
                raise BadRow("repeated id", f"{shown(restaurant_id)} is elsewhere in an earlier row")
    return positions
