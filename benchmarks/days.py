"""Whole days in the closed-loop simulator: beside published results, under both sets of rules, and beside `paper`.

python -m benchmarks.days [published] [peak] [large] [city] [--data DIR] [--seeds N] [--set NAME=VALUE]...
"""

import argparse
import csv
import math
import os
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from msgspec.structs import replace

from benchmarks.tables import hardware_line, print_in_parallel, print_table, run_main, spread
from dispatcher.planning.straight_line import straight_s
from dispatcher.runtime import collect_rarely
from dispatcher.settings import Sources
from dispatcher.tally import Tally
from dispatcher.textfiles import read_text
from producers.days.city import lunch_peak
from producers.days.day import Day
from producers.days.mdrp import read_mdrp, without_rules
from producers.days.noise import with_noise
from producers.days.rough import roughened
from producers.simulation.run import config_for, simulate, tally_for
from producers.simulation.summary import Outcome

SECTIONS = ("published", "peak", "large", "city")
LARGE_DAYS = ("4o100t100s1p100", "7o100t100s1p100")
PEAK_DAYS = ("1o50t100s1p100", "4o50t100s1p100", "4o100t100s1p100")
# Of an instance's settings, these say what its city is like. The others are the benchmark's rules.
_CITY = ("speed_mps", "detour", "travel_step_s", "pickup_service_s", "dropoff_service_s")
_HEADERS = (
    *("Day", "Policy", "Floor, min", "Click-to-door, min", "p90, min"),
    *("ODR, %", "On time, %", "km an order", "Overtime a shift, min", "Not delivered"),
)

Policies = Mapping[str, Sources]


class Run(NamedTuple):
    outcome: Outcome
    # From a shift's end to its last delivery, as a mean over all shifts.
    overtime_min: float


def published(mdrp: Path, policies: Policies, seeds: range) -> None:
    """published.csv has the columns instance, online_heuristic and clairvoyant, in minutes."""
    rows, columns = [], []
    for line in csv.DictReader(read_text(mdrp / "published.csv").splitlines()):
        day = read_mdrp(mdrp / line["instance"])
        paper, tuned = _runs([day], policies["paper"]), _runs([day for _ in seeds], policies["tuned"])
        minutes = [_mean(each, "click_to_door_mean_min") for each in (paper, tuned)]
        minutes += [float(line["online_heuristic"]), float(line["clairvoyant"]), floor_min(day)]
        columns.append(minutes)
        cells = [f"{each:.2f}" for each in minutes]
        cells[1] = _spread(tuned, "click_to_door_mean_min")
        delivered = f"{min(_figures(tuned, 'delivered'))} of {len(day.orders)}"
        rows.append((day.name, *cells, delivered, max(run.outcome.over_maximum or 0 for run in tuned)))
    rows.append(("Mean", *(f"{fmean(column):.2f}" for column in zip(*columns, strict=True)), "", ""))
    headers = (
        *("Instance", "paper", "tuned", "Published online", "Published exact", "Floor"),
        *("tuned delivers", "Over 90 min"),
    )
    print_table(f"Mean click-to-door in minutes over {len(seeds)} seeds, beside Reyes et al. (2018)", headers, rows)


def peak(mdrp: Path, tuned: Sources, seeds: range) -> None:
    rows = []
    for name in PEAK_DAYS:
        day = read_mdrp(mdrp / name)
        shipped = replace(day, settings={key: day.settings[key] for key in _CITY}, is_benchmark=False)
        for rules, days in (
            ("Shipped", [shipped for _ in seeds]),
            ("The benchmark's", [day for _ in seeds]),
            ("Shipped, rough", [roughened(without_rules(day), seed, "progress") for seed in seeds]),
        ):
            rows.append(partial(_row, name, rules, days, tuned, advise_idle=False))
    title = f"`tuned` with no advice on days that are short of couriers, over {len(seeds)} seeds"
    print_in_parallel(title, ("Day", "Rules", *_HEADERS[2:]), rows)


def large(mdrp: Path, policies: Policies, seeds: range) -> None:
    days = {}
    for name in LARGE_DAYS:
        day = read_mdrp(mdrp / name)
        days |= {name: [day for _ in seeds], f"{name}, noise": [with_noise(day, seed) for seed in seeds]}
    _print_policies(f"The large MDRP days, over {len(seeds)} seeds", days, policies)


def city(policies: Policies, seeds: range) -> None:
    days = [lunch_peak(seed) for seed in seeds]
    noisy = [with_noise(day, seed) for day, seed in zip(days, seeds, strict=True)]
    _print_policies(f"The synthetic city, over {len(seeds)} seeds", {"City": days, "City, noise": noisy}, policies)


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


def _runs(days: Sequence[Day], sources: Sources, **unless_set: object) -> list[Run]:
    """Each of the days has its own seed of the search."""
    runs = []
    for seed, day in enumerate(days, 1):
        config = config_for(day, replace(sources, file={"seed": seed, **unless_set}))
        tally = tally_for(day, config)
        outcome = Outcome.of(day, config.dispatch, tally, simulate(day, config, tally))
        runs.append(Run(outcome, _overtime_min(day, tally)))
    return runs


def _overtime_min(day: Day, tally: Tally) -> float:
    last_at = {driver_id: spans[-1][1] for (_, driver_id), spans in tally.busy_spans().items()}
    return fmean(max(0, last_at.get(shift.driver_id, 0) - (shift.ends_at or math.inf)) for shift in day.shifts) / 60


def _print_policies(title: str, days: Mapping[str, Sequence[Day]], policies: Policies) -> None:
    rows = (partial(_row, name, policy, days[name], policies[policy]) for name, policy in product(days, policies))
    print_in_parallel(title, _HEADERS, rows)


def _row(name: str, variant: str, days: Sequence[Day], sources: Sources, **unless_set: object) -> tuple[str, ...]:
    runs = _runs(days, sources, **unless_set)
    figures = [run.outcome.figures for run in runs]
    return (
        *(name, variant, f"{fmean(map(floor_min, days)):.2f}"),
        _spread(runs, "click_to_door_mean_min"),
        f"{_mean(runs, 'click_to_door_p90_min'):.1f}",
        *(f"{100 * _mean(runs, share):.1f}" for share in ("odr", "on_time_share")),
        f"{_mean(runs, 'km_per_order'):.2f}",
        f"{fmean(run.overtime_min for run in runs):.1f}",
        spread([each.orders - each.delivered - each.cancelled for each in figures]),
    )


def _figures(runs: Sequence[Run], figure: str) -> list[float]:
    return [getattr(run.outcome.figures, figure) for run in runs]


def _spread(runs: Sequence[Run], figure: str) -> str:
    return spread(_figures(runs, figure), digits=2)


def _mean(runs: Sequence[Run], figure: str) -> float:
    return fmean(_figures(runs, figure))


def read_arguments(description: str | None, sections: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}")
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("DELIVERY_DATA"), help="the folder that holds mdrp/"
    )
    parser.add_argument("--seeds", type=int, default=3, help="how many seeds")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="a setting for `tuned`")
    arguments = parser.parse_args()
    if not set(arguments.sections) <= set(sections) or arguments.seeds < 1:
        parser.error(f"the sections are {', '.join(sections)}, and --seeds is at least 1")
    arguments.settings = dict(pair.partition("=")[::2] for pair in arguments.set)
    collect_rarely()
    return arguments


def main() -> None:
    arguments = read_arguments(__doc__, SECTIONS)
    sections, seeds = arguments.sections or SECTIONS, range(1, arguments.seeds + 1)
    policies = {
        "paper": Sources.read({"policy": "paper"}, environ={}),
        "tuned": Sources.read({"policy": "tuned", **arguments.settings}, environ={}),
    }
    print(hardware_line())
    for section in sections:
        if section == "city":
            city(policies, seeds)
        elif arguments.data is None:
            print(f"\nSkipped {section}: give --data or DELIVERY_DATA a folder that holds mdrp/.")
        elif section == "published":
            published(arguments.data / "mdrp", policies, seeds)
        elif section == "peak":
            peak(arguments.data / "mdrp", policies["tuned"], seeds)
        else:
            large(arguments.data / "mdrp", policies, seeds)


if __name__ == "__main__":
    run_main(main)
