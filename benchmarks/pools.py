"""Pools: what borders cost a rough city, and how large a pool one core holds.

python -m benchmarks.pools [borders] [size] [--seeds N] [--drivers N]...
"""

import argparse
import warnings
from collections.abc import Mapping, Sequence
from resource import RUSAGE_SELF, getrusage
from statistics import fmean

from msgspec.structs import replace

from benchmarks.pools_load import DRIVERS_AN_ORDER_A_MINUTE, FIX_S, Metropolis
from benchmarks.tables import hardware_line, print_table, spread
from dispatcher.planning.planner import warm_up
from dispatcher.runtime import collect_rarely
from dispatcher.settings import Sources
from producers.days.city import lunch_peak
from producers.days.day import Day
from producers.days.rough import roughened
from producers.days.zoning import cut_into_zones
from producers.simulation.run import config_for, simulate, tally_for
from producers.simulation.summary import Outcome

SECTIONS = ("borders", "size")
_ZONES = 6
# Half of the zones are an old town, with winding streets and many stairs.
_OLD_TOWN = {f"city-{number}": {"detour": 1.8, "dropoff_service_s": 240} for number in (1, 2, 3)}
_RUN_UP_WINDOWS, _TIMED_WINDOWS = 13, 2


def run(day: Day, seed: int, told: Day | None = None, **settings: object) -> Outcome:
    """The dispatcher's settings are those of the day `told`, if it is not to know the truth."""
    day = roughened(day, seed)
    config = config_for(told or day, Sources.read(settings, environ={}))
    tally = tally_for(day, config)
    return Outcome.of(day, config.dispatch, tally, simulate(day, config, tally))


def _as_one_zone(day: Day) -> Day:
    """The same streets and stairs, and a dispatcher who hears of one zone alone."""
    return replace(day, borders=replace(day.borders, cities={}))


def borders(seeds: range) -> None:
    runs: dict[str, list[Outcome]] = {}
    for seed in seeds:
        city = lunch_peak(seed)
        cut = cut_into_zones(city, _ZONES)
        uneven = replace(cut, zone_settings=_OLD_TOWN)
        with warnings.catch_warnings(action="ignore"):
            unpooled = run(cut, seed, pool="")
        for name, outcome in {
            "Uncut": run(city, seed),
            "Six zones, one pool": run(cut, seed),
            "Six zones, no pool": unpooled,
            "Old town, uncut": run(_as_one_zone(uneven), seed, city),
            "Old town, one pool, learned": run(uneven, seed, cut),
            "Old town, one pool, stated": run(uneven, seed),
        }.items():
            runs.setdefault(name, []).append(outcome)
    headers = ("City", "On time, %", "Click-to-door, min", "ETA error, s", "Undelivered", "Flagged, %")
    print_table(
        "A rough city. Means over the seeds, with the lowest and the highest; counts are sums",
        (*headers, "Drivers with two routes"),
        [(name, *_cells(outcomes)) for name, outcomes in runs.items()],
    )


def _cells(outcomes: Sequence[Outcome]) -> tuple[object, ...]:
    truths = [each.truth for each in outcomes if each.truth]
    return (
        spread([each.figures.on_time_share for each in outcomes], 100),
        spread([each.figures.click_to_door_mean_min for each in outcomes]),
        spread([truth.eta_error_mean_s for truth in truths], digits=0),
        sum(truth.undelivered for truth in truths),
        spread([truth.flagged_share for truth in truths], 100),
        sum(each.crossings.drivers_with_two_routes for each in outcomes if each.crossings),
    )


def _size_row(drivers: int) -> Mapping[str, object]:
    city = Metropolis(drivers)
    # The run-up only has to fill the routes, so it does with fewer fixes.
    for _ in range(_RUN_UP_WINDOWS):
        city.window(fix_s=60)
    windows = [city.window() for _ in range(_TIMED_WINDOWS)]
    return {
        "Drivers": drivers,
        "New orders": drivers // DRIVERS_AN_ORDER_A_MINUTE,
        "Assigned": round(fmean(each.assigned for each in windows)),
        "Busy, %": round(100 * fmean(each.busy_drivers for each in windows) / drivers),
        "Events": round(fmean(each.events for each in windows)),
        "Reading, s": fmean(each.read_s for each in windows),
        "Close, s": fmean(each.close_s for each in windows),
        "Slowest close, s": max(each.close_s for each in windows),
        "Changelog, MB": fmean(each.changelog_mb for each in windows),
        "Peak memory with the simulator, MB": getrusage(RUSAGE_SELF).ru_maxrss // 1024,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--seeds", type=int, default=3, help="how many seeds")
    parser.add_argument("--drivers", type=int, action="append", help="a pool's size; 5,000 and 50,000 by default")
    arguments = parser.parse_args()
    sections, sizes = arguments.sections or SECTIONS, sorted(arguments.drivers or (5000, 50_000))
    if not set(sections) <= set(SECTIONS) or arguments.seeds < 1 or sizes[0] < 100:
        parser.error(f"the sections are {', '.join(SECTIONS)}, --seeds is at least 1, and --drivers at least 100")
    print(hardware_line())
    warm_up()
    collect_rarely()
    if "borders" in sections:
        borders(range(1, arguments.seeds + 1))
    if "size" in sections:
        rows = [_size_row(drivers) for drivers in sizes]
        title = f"One pool's window of 60 s, with a fix every {FIX_S} s, in processor time"
        print_table(title, list(rows[0]), [list(row.values()) for row in rows])


if __name__ == "__main__":
    main()
