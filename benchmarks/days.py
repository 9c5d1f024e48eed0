"""Whole days in the closed-loop simulator: against published results, and `tuned` against `paper`.

python -m benchmarks.days [published] [large] [city] [--data DIR] [--seeds N] [--set NAME=VALUE]...
"""

import argparse
import csv
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean

from benchmarks.tables import hardware_line, print_table, run_main
from dispatcher.planning.straight_line import straight_s
from dispatcher.settings import Sources
from dispatcher.textfiles import read_text
from producers.days.city import lunch_peak
from producers.days.day import Day
from producers.days.mdrp import read_mdrp
from producers.days.noise import with_noise
from producers.simulation.run import config_for
from producers.simulation.session import Session
from producers.simulation.summary import Outcome

SECTIONS = ("published", "large", "city")
LARGE_DAYS = ("4o100t100s1p100", "7o100t100s1p100")
_HEADERS = (
    *("Day", "Policy", "Floor, min", "Click-to-door, min", "p90, min"),
    *("ODR, %", "On time, %", "km an order", "Not delivered"),
)

Policies = Mapping[str, Sources]


def published(mdrp: Path, policies: Policies) -> None:
    """published.csv has the columns instance, online_heuristic and clairvoyant, in minutes."""
    rows, columns = [], []
    for line in csv.DictReader(read_text(mdrp / "published.csv").splitlines()):
        day = read_mdrp(mdrp / line["instance"])
        paper, tuned = (_run(day, policies[name]) for name in ("paper", "tuned"))
        minutes = [_mean([each], "click_to_door_mean_min") for each in (paper, tuned)]
        minutes += [float(line["online_heuristic"]), float(line["clairvoyant"]), floor_min(day)]
        columns.append(minutes)
        delivered = f"{tuned.figures.delivered} of {tuned.figures.orders}"
        rows.append((day.name, *(f"{each:.2f}" for each in minutes), delivered, tuned.over_maximum))
    rows.append(("Mean", *(f"{fmean(column):.2f}" for column in zip(*columns, strict=True)), "", ""))
    headers = (
        *("Instance", "paper", "tuned", "Published online", "Published exact", "Floor"),
        *("tuned delivers", "Over 90 min"),
    )
    print_table("Mean click-to-door in minutes, beside Reyes et al. (2018)", headers, rows)


def large(mdrp: Path, policies: Policies, seeds: range) -> None:
    rows = []
    for name in LARGE_DAYS:
        day = read_mdrp(mdrp / name)
        rows += _rows(name, [day], policies)
        rows += _rows(f"{name}, noise", [with_noise(day, seed) for seed in seeds[:3]], policies)
    print_table(f"The large MDRP days; with noise, the mean of {len(seeds[:3])} seeds", _HEADERS, rows)


def city(policies: Policies, seeds: range) -> None:
    days = [lunch_peak(seed) for seed in seeds]
    noisy = [with_noise(day, seed) for day, seed in zip(days, seeds, strict=True)]
    rows = _rows("City", days, policies) + _rows("City, noise", noisy, policies)
    print_table(f"The synthetic city, the mean of {len(seeds)} seeds", _HEADERS, rows)


def floor_min(day: Day) -> float:
    """Mean click-to-door if every order left when it was ready, and rode straight to its door at the usual speed."""
    settings = config_for(day, Sources.read({}, environ={})).for_zone(day.orders[0].created.zone)
    step_s, seconds = settings.travel_step_s, []
    for order in day.orders:
        created = order.created
        travel_s = straight_s(created.pickup, created.dropoff, settings)
        ride_s = math.ceil(travel_s / step_s) * step_s + (settings.pickup_service_s + settings.dropoff_service_s) / 2
        seconds.append(max(order.ready_at + ride_s, order.deliver_after(math.inf)) - created.ts)
    return fmean(seconds) / 60


def _run(day: Day, sources: Sources) -> Outcome:
    return Session(day, None).run(config_for(day, sources))


def _rows(label: str, days: Sequence[Day], policies: Policies) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    floor = f"{fmean(map(floor_min, days)):.2f}"
    for policy, sources in policies.items():
        runs = [_run(day, sources) for day in days]
        minutes = (f"{_mean(runs, name):.2f}" for name in ("click_to_door_mean_min", "click_to_door_p90_min"))
        shares = (f"{100 * _mean(runs, name):.2f}" for name in ("odr", "on_time_share"))
        undelivered = _mean(runs, "orders") - _mean(runs, "delivered") - _mean(runs, "cancelled")
        km = f"{_mean(runs, 'km_per_order'):.2f}"
        rows.append((label, policy, floor, *minutes, *shares, km, f"{abs(undelivered):.1f}"))
    return rows


def _mean(runs: Sequence[Outcome], figure: str) -> float:
    return fmean(getattr(run.figures, figure) for run in runs)


def read_arguments(description: str | None, sections: Sequence[str], seeds: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; all by default")
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("DELIVERY_DATA"), help="the folder that holds mdrp/"
    )
    parser.add_argument("--seeds", type=int, default=seeds, help="how many seeds")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="a setting for `tuned`")
    arguments = parser.parse_args()
    if not set(arguments.sections) <= set(sections) or arguments.seeds < 1:
        parser.error(f"the sections are {', '.join(sections)}, and --seeds is at least 1")
    return arguments


def main() -> None:
    arguments = read_arguments(__doc__, SECTIONS, seeds=10)
    sections, seeds = arguments.sections or SECTIONS, range(1, arguments.seeds + 1)
    changes = dict(pair.partition("=")[::2] for pair in arguments.set)
    policies = {
        "paper": Sources.read({"policy": "paper"}, environ={}),
        "tuned": Sources.read({"policy": "tuned", **changes}, environ={}),
    }
    print(hardware_line())
    for section in sections:
        if section == "city":
            city(policies, seeds)
        elif arguments.data is None:
            print(f"\nSkipped {section}: give --data or DELIVERY_DATA a folder that holds mdrp/.")
        elif section == "published":
            published(arguments.data / "mdrp", policies)
        else:
            large(arguments.data / "mdrp", policies, seeds)


if __name__ == "__main__":
    run_main(main)
