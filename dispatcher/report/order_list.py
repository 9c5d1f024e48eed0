"""Orders one by one: the worst of them, the worst restaurants, and all as CSV."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, tzinfo
from heapq import nlargest
from statistics import fmean
from typing import NamedTuple

from dispatcher.geometry import Point
from dispatcher.tally import Tally

MOST_LISTED = 10
# A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


class OrderRow(NamedTuple):
    zone: str
    order_id: str
    restaurant_id: str
    driver_id: str
    outcome: str
    placed_at: float | None
    promised_at: float | None
    picked_up_at: float | None
    delivered_at: float | None
    # None for a pre-order.
    click_to_door_min: float | None
    late_min: float | None

    @property
    def is_lost(self) -> bool:
        return self.outcome not in ("delivered", "cancelled", "unknown")

    @property
    def badness(self) -> tuple[bool, float, float]:
        """The worst are those that never came, then the latest, then the slowest."""
        return self.is_lost, self.late_min or 0, self.click_to_door_min or 0


class Trip(NamedTuple):
    order: OrderRow
    pickup: Point
    dropoff: Point


class RestaurantRow(NamedTuple):
    zone: str
    restaurant_id: str
    orders: int
    # Late or never delivered.
    failed: int
    click_to_door_mean_min: float | None


def order_rows(tally: Tally) -> Iterator[OrderRow]:
    basis = tally.basis
    for story in tally.stories():
        at = story.delivered_at(basis)
        undelivered = "cancelled" if story.is_cancelled else story.lost_as or tally.without_outcome
        yield OrderRow(
            *(story.zone, story.order_id, story.restaurant_id, story.driver_id or ""),
            undelivered if at is None else "delivered",
            *(story.created_at, story.promised_at, story.picked_up_at, at),
            story.click_to_door_min(basis),
            None if at is None else max(0, at - (story.promised_at or at)) / 60,
        )


def worst_orders(tally: Tally) -> list[OrderRow]:
    rows = (row for row in order_rows(tally) if row.is_lost or row.outcome == "delivered")
    return nlargest(MOST_LISTED, rows, key=lambda row: row.badness)


def trips_by_pool(tally: Tally, most: int) -> dict[str, list[Trip]]:
    """The orders that the map can find. Of more than `most`, they are the worst."""
    trips = (
        Trip(row, story.pickup, story.dropoff)
        for row, story in zip(order_rows(tally), tally.stories(), strict=True)
        if story.pickup and story.dropoff
    )
    pools = defaultdict(list)
    for trip in nlargest(most, trips, key=lambda trip: trip.order.badness):
        pools[tally.pool_of(trip.order.zone)].append(trip)
    return pools


def worst_restaurants(tally: Tally) -> list[RestaurantRow]:
    """Those that let the most customers down, then the slowest."""
    by_restaurant = defaultdict(list)
    for row in order_rows(tally):
        if row.is_lost or row.outcome == "delivered":
            by_restaurant[row.zone, row.restaurant_id].append(row)
    restaurants = []
    for key, rows in by_restaurant.items():
        minutes = [row.click_to_door_min for row in rows if row.click_to_door_min is not None]
        failed = sum(row.is_lost or bool(row.late_min) for row in rows)
        restaurants.append(RestaurantRow(*key, len(rows), failed, fmean(minutes) if minutes else None))
    return nlargest(MOST_LISTED, restaurants, key=lambda row: (row.failed, row.click_to_door_mean_min or 0))


def orders_csv(runs: Mapping[str, Iterable[OrderRow]], zone: tzinfo) -> str:
    """One row for each order of each run. The byte-order mark tells Excel that it is UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerow(("run", *OrderRow._fields))
    for name, rows in runs.items():
        for row in rows:
            writer.writerow([_as_text(name), *(_cell(*pair, zone) for pair in zip(row._fields, row, strict=True))])
    return "\ufeff" + text.getvalue()


def _cell(field: str, value: str | float | None, zone: tzinfo) -> str:
    if value is None or isinstance(value, str):
        return _as_text(value or "")
    return datetime.fromtimestamp(value, zone).isoformat(" ", "seconds") if field.endswith("_at") else f"{value:.2f}"


def _as_text(value: str) -> str:
    """An apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r") else value
