"""What learning gains: on rough days, in a storm, on calm days and on Sendy's real trips.

python -m benchmarks.learning [rough] [storm] [calm] [sendy] [--data DIR] [--seeds N] [--set NAME=VALUE]...
"""

import csv
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from statistics import fmean, median
from typing import Any, NamedTuple

from benchmarks.rough import Run, read_days, run
from benchmarks.tables import print_in_parallel, print_table, run_main, spread
from dispatcher import Dispatcher, make_config
from dispatcher.events.inputs import (
    DriverLocation,
    DriverOffline,
    OrderAssigned,
    OrderCreated,
    OrderDelivered,
    OrderPickedUp,
)
from dispatcher.events.outputs import Assignment, Eta
from dispatcher.geometry import Point, metres
from producers.days.day import MORNING, Day
from producers.days.troubles import Feed, Troubles
from producers.simulation.run import figures_of

SECTIONS = ("rough", "storm", "calm", "sendy")
_FEEDS: tuple[Feed, ...] = ("bare", "progress")
# No motorcycle crosses Nairobi faster, even along the straight line.
_IMPOSSIBLE_MPS = 25
_FIX_INTERVAL_S = 60


def rough_table(title: str, days: Mapping[str, Sequence[Day]], troubles: Any, **settings: Any) -> None:
    def row(name: str, feed: Feed) -> tuple[object, ...]:
        without, learned = (
            [run(day, seed, feed, troubles(day), learn=learn, **settings) for seed, day in enumerate(days[name], 1)]
            for learn in (False, True)
        )
        gains = [_on_time(after) - _on_time(before) for before, after in zip(without, learned, strict=True)]
        return name, feed, *map(" to ".join, zip(_cells(without), _cells(learned), strict=True)), spread(gains)

    headers = ("Day", "Feed", "ETA error at pickup, min", "Click-to-door, min", "On time, %", "Points gained")
    rows = (partial(row, *case) for case in product(days, _FEEDS))
    print_in_parallel(f"{title}: from `learn=false` to `learn=true`", headers, rows)


def _cells(runs: Sequence[Run]) -> tuple[str, ...]:
    return (
        f"{fmean(each.truth.eta_error_mean_s or 0 for each in runs) / 60:.2f}",
        f"{fmean(each.figures.click_to_door_mean_min or 0 for each in runs):.1f}",
        f"{fmean(map(_on_time, runs)):.1f}",
    )


def _on_time(each: Run) -> float:
    return 100 * (each.figures.on_time_share or 0)


def storm(day: Day) -> Troubles:
    """Other troubles than the defaults, with rain from the day's middle order on."""
    return Troubles(
        city_slowness=(1.0, 1.1),
        driver_spread=0.2,
        storm_at=median(order.created.ts for order in day.orders),
        storm_slowness=1.4,
        kitchen_habit_s=(0, 480),
        kitchen_spread_s=90,
        fix_interval_s=30,
    )


def calm_table(days: Mapping[str, Sequence[Day]], **settings: Any) -> None:
    def minutes(by_seed: Sequence[Day], learn: bool) -> str:
        return f"{fmean(figures_of(day, learn=learn, **settings).click_to_door_mean_min or 0 for day in by_seed):.2f}"

    rows = [(name, minutes(by_seed, False), minutes(by_seed, True)) for name, by_seed in days.items()]
    print_table("Calm days: mean click-to-door in minutes", ("Day", "`learn=false`", "`learn=true`"), rows)


class Trip(NamedTuple):
    rider: str
    pickup: Point
    dropoff: Point
    seconds: int


def read_trips(path: Path) -> Iterator[Trip]:
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            yield Trip(
                row["Rider Id"],
                Point(lat=float(row["Pickup Lat"]), lon=float(row["Pickup Long"])),
                Point(lat=float(row["Destination Lat"]), lon=float(row["Destination Long"])),
                int(row["Time from Pickup to Arrival"]),
            )


def fixes_on_the_way(trip: Trip, picked_up_at: int) -> Iterator[DriverLocation]:
    """The file has no positions, so the rider keeps to the straight line, at the pace that gives the true time."""
    (lon, lat), (end_lon, end_lat) = trip.pickup.east_north, trip.dropoff.east_north
    for after_s in range(_FIX_INTERVAL_S // 2, trip.seconds, _FIX_INTERVAL_S):
        share = after_s / trip.seconds
        position = Point(lat=lat + share * (end_lat - lat), lon=lon + share * (end_lon - lon))
        yield DriverLocation(ts=picked_up_at + after_s, driver_id=trip.rider, position=position)


def trip_errors_min(trips: Sequence[Trip], *, with_positions: bool = False, **settings: Any) -> Iterator[float]:
    """One trip after another, impossible ones too. The file has no dates, so the clock is made up."""
    dispatcher, now = Dispatcher(make_config(forget_driver_s=30 * 86_400, **settings)), MORNING
    for number, trip in enumerate(trips):
        order_id, rider = f"o{number}", trip.rider
        dispatcher.apply(DriverLocation(ts=now - 1, driver_id=rider, position=trip.pickup))
        dispatcher.apply(
            OrderCreated(
                ts=now - 1, order_id=order_id, restaurant_id="r", pickup=trip.pickup, dropoff=trip.dropoff, ready_at=now
            )
        )
        dispatcher.apply(OrderAssigned(ts=now - 1, order_id=order_id, driver_id=rider))
        outputs = dispatcher.close(now)
        picked_up_at = now + 59
        dispatcher.apply(OrderPickedUp(ts=picked_up_at, order_id=order_id))
        outputs += dispatcher.close(now + 60)
        eta = [event.dropoff_at for event in outputs if isinstance(event, Assignment | Eta)][-1]
        delivered_at = picked_up_at + trip.seconds
        for fix in fixes_on_the_way(trip, picked_up_at) if with_positions else ():
            dispatcher.apply(fix)
            if (window_end := int(fix.ts) // 60 * 60 + 60) <= delivered_at:
                dispatcher.close(window_end)
        dispatcher.apply(OrderDelivered(ts=delivered_at, order_id=order_id))
        dispatcher.apply(DriverOffline(ts=delivered_at, driver_id=rider))
        now = max(now + 120, delivered_at // 60 * 60 + 60)
        dispatcher.close(now)
        now += 600
        if metres(trip.pickup, trip.dropoff) <= _IMPOSSIBLE_MPS * trip.seconds:
            yield abs(eta - delivered_at) / 60


def sendy(path: Path, **settings: Any) -> None:
    trips = list(read_trips(path))
    errors = {
        "The formula": list(trip_errors_min(trips, learn=False, **settings)),
        "Learned": list(trip_errors_min(trips, learn=True, **settings)),
        "Learned, with positions on the way": list(trip_errors_min(trips, with_positions=True, learn=True, **settings)),
    }
    title = f"Sendy's trips: {len(errors['Learned']):,} of {len(trips):,} have possible times"
    print_table(
        title, ("ETA at pickup", "Mean error, min"), [(name, f"{fmean(own):.2f}") for name, own in errors.items()]
    )


def main() -> None:
    arguments, days, settings = read_days(__doc__, SECTIONS)
    for section in arguments.sections or SECTIONS:
        if section == "rough":
            rough_table("Rough days", days, lambda day: Troubles(), **settings)
        elif section == "storm":
            rough_table("Other troubles, and a storm", days, storm, **settings)
        elif section == "calm":
            calm_table({"City": days["City"]}, **settings)
        elif arguments.data:
            sendy(arguments.data / "sendy-trips" / "trips.csv", **settings)


if __name__ == "__main__":
    run_main(main)
