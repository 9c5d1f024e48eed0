"""Rough days in the closed-loop simulator: are dinners lost, and is anybody told?

python -m benchmarks.rough [days] [habits] [mishaps] [sparse] [streets] [calm] [each] [--data DIR]
    [--seeds N] [--set NAME=VALUE]...

The first three sections run by default.
"""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, get_args

from benchmarks.days import LARGE_DAYS, read_arguments
from benchmarks.tables import hardware_line, print_in_parallel, run_main, spread
from dispatcher.settings import Sources
from dispatcher.settings.roads import RoadSettings
from dispatcher.tally import Figures
from producers.days.city import lunch_peak
from producers.days.day import Day
from producers.days.habits import HABITS, MISHAPS, PINS_AND_PHONES, TAPS, with_habits
from producers.days.mdrp import read_mdrp, without_rules
from producers.days.rough import roughened
from producers.days.troubles import NO_TROUBLES, Feed, Troubles
from producers.simulation.loop import Listener
from producers.simulation.orders import Key
from producers.simulation.rough.fates import Fate, Truth
from producers.simulation.run import config_for, simulate, tally_for
from tools.osrm.lunch import town_lunch
from tools.osrm.server import Routed, build_town

_USUAL_SECTIONS = ("days", "habits", "mishaps")
SECTIONS = (*_USUAL_SECTIONS, "sparse", "streets", "calm", "each")
_HEADERS = (
    *("Day", "Feed", "reassign", "Orders", "Undelivered", "Worst run, %", "Unreported", "In a bag", "Flagged, %"),
    *("On time, %", "Click-to-door, min", "Better plan, %", "ETA error, s", "Alerts", "Reassignments"),
)
_HABIT_HEADERS = (
    *("Day", "Feed", "Habits", "Orders", "Undelivered", "Unreported", "In a bag", "Taken with food", "Flagged, %"),
    *("On time, %", "With exact pins and sound phones, %", "Alerts"),
)
_MISHAP_HEADERS = (
    *("Day", "Feed", "Operator", "Orders", "Delivered", "On time, %", "Unreported", "In a bag", "Taken with food"),
    *("Endings reported", "Wrong", "Others", "Right, %", "Wrong others"),
)
_SUMS = "Counts are sums over the seeds, and the rest are means, with the lowest and the highest"

# One day for each seed, from seed 1 on, under a name.
Days = Mapping[str, Sequence[Day]]


class Run(NamedTuple):
    figures: Figures
    truth: Truth
    # By zone and order id.
    fates: dict[Key, Fate]


def run(
    day: Day,
    seed: int = 1,
    feed: Feed = "bare",
    troubles: Troubles | None = None,
    *,
    streets_url: str = "",
    listeners: Sequence[Listener] = (),
    **settings: Any,
) -> Run:
    """One rough run of `day`. With `streets_url` drivers take real streets, whether or not `osrm_url` is set."""
    day = roughened(day, seed, feed, troubles)
    config = config_for(day, Sources.read(settings, environ={}))
    tally = tally_for(day, config)
    streets = RoadSettings(osrm_url=streets_url, osrm_timeout_s=60) if streets_url else None
    fates = simulate(day, config, tally, listeners=listeners, streets=streets).fates
    assert fates
    return Run(tally.figures(), fates.truth(), fates.by_order)


def table(title: str, days: Days, troubles: Troubles, **options: Any) -> None:
    def row(name: str, feed: Feed, reassign: bool) -> tuple[object, ...]:
        chosen = {**options, "reassign": reassign}
        runs = [run(day, seed, feed, troubles, **chosen) for seed, day in enumerate(days[name], 1)]
        return name, feed, "on" if reassign else "off", *_cells(runs)

    cases = product(days, get_args(Feed), (False, True))
    print_in_parallel(f"{title}. {_SUMS}", _HEADERS, (partial(row, *case) for case in cases))


def _cells(runs: Sequence[Run]) -> tuple[object, ...]:
    figures, truths = [each.figures for each in runs], [each.truth for each in runs]
    return (
        sum(each.orders for each in figures),
        sum(truth.undelivered for truth in truths),
        f"{max(100 * each.truth.undelivered / each.figures.orders for each in runs):.2f}",
        sum(truth.unreported for truth in truths),
        sum(truth.left_in_bag for truth in truths),
        _mean((truth.flagged_share for truth in truths), 100),
        _on_time(runs),
        _mean(each.click_to_door_mean_min for each in figures),
        _mean((truth.better_plan_share for truth in truths), 100),
        _mean(truth.eta_error_mean_s for truth in truths),
        _alerts(runs),
        _total(truth.reassignments for truth in truths),
    )


def habits(days: Days, **settings: Any) -> None:
    every = frozenset(HABITS) - MISHAPS
    cases: list[tuple[Feed, str, frozenset[str]]] = [
        ("bare", "all", every),
        ("progress", "all, with reliable taps", every - TAPS),
        ("progress", "all", every),
    ]

    def row(name: str, feed: Feed, label: str, names: frozenset[str]) -> tuple[object, ...]:
        runs, sound = (_runs(days[name], feed, chosen, settings) for chosen in (names, names - PINS_AND_PHONES))
        return name, feed, label, *_habit_cells(runs), _on_time(sound), _alerts(runs)

    rows = (partial(row, name, *case) for name, case in product(days, cases))
    print_in_parallel(f"Rough days with habits. {_SUMS}", _HABIT_HEADERS, rows)


def each_habit(cities: Sequence[Day], **settings: Any) -> None:
    """Taps show only in a feed that has them."""
    cases: list[tuple[Feed, str]] = [("bare", name) for name in ("none", *HABITS) if name not in TAPS | MISHAPS]
    cases += [("progress", name) for name in ("none", *sorted(TAPS))]

    def row(feed: Feed, name: str) -> tuple[object, ...]:
        runs = _runs(cities, feed, HABITS.keys() & {name}, settings)
        return "City", feed, name, *_habit_cells(runs), _alerts(runs)

    rows = (partial(row, *case) for case in cases)
    print_in_parallel(f"One habit at a time. {_SUMS}", (*_HABIT_HEADERS[:-2], "Alerts"), rows)


def mishaps(days: Days, **settings: Any) -> None:
    """An order with no `order_closed` counts as wrong, under the outcome `open`."""
    feeds: tuple[Feed, ...] = ("bare", "progress")

    def row(name: str, feed: Feed, has_operator: bool) -> tuple[object, ...]:
        runs = _runs(days[name], feed, HABITS if has_operator else HABITS.keys() - {"operator"}, settings)
        orders, _, *losses, _, on_time = _habit_cells(runs)
        delivered = sum(each.figures.delivered for each in runs)
        return name, feed, "yes" if has_operator else "no", orders, delivered, on_time, *losses, *_ending_cells(runs)

    rows = (partial(row, *case) for case in product(days, feeds, (False, True)))
    print_in_parallel(f"Rough days with habits and mishaps. {_SUMS}", _MISHAP_HEADERS, rows)


def _ending_cells(runs: Sequence[Run]) -> tuple[object, ...]:
    endings = [each.truth.endings for each in runs if each.truth.endings]
    others, wrong = sum(each.others for each in endings), sum(sum(each.others_wrong.values()) for each in endings)
    return (
        sum(each.reported for each in endings),
        _total(each.reported_wrong for each in endings),
        others,
        f"{100 - 100 * wrong / others:.1f}" if others else "-",
        _total(each.others_wrong for each in endings),
    )


def _runs(by_seed: Sequence[Day], feed: Feed, names: Iterable[str], settings: Mapping[str, Any]) -> list[Run]:
    troubles = with_habits(names)
    return [run(day, seed, feed, troubles, **settings) for seed, day in enumerate(by_seed, 1)]


def _habit_cells(runs: Sequence[Run]) -> tuple[object, ...]:
    truths = [each.truth for each in runs]
    return (
        sum(each.figures.orders for each in runs),
        sum(truth.undelivered for truth in truths),
        sum(truth.unreported for truth in truths),
        sum(truth.left_in_bag for truth in truths),
        sum(truth.taken_with_food for truth in truths),
        _mean((truth.flagged_share for truth in truths), 100),
        _on_time(runs),
    )


def _on_time(runs: Sequence[Run]) -> str:
    return spread([each.figures.on_time_share for each in runs], 100)


def _alerts(runs: Sequence[Run]) -> str:
    return _total(each.truth.alerts for each in runs)


def _mean(values: Iterable[float | None], scale: int = 1) -> str:
    known = [value for value in values if value is not None]
    return f"{scale * fmean(known):.1f}" if known else "-"


def _total(counts: Iterable[Mapping[str, int]]) -> str:
    total = sum(map(Counter, counts), Counter[str]())
    return ", ".join(f"{count} {name}" for name, count in total.most_common()) or "none"


def streets(seeds: range, **settings: Any) -> None:
    days = {"Town": [town_lunch(seed) for seed in seeds]}
    with TemporaryDirectory() as folder, Routed(build_town(Path(folder), "car")) as server:
        roads = {"osrm_url": server.url, "osrm_timeout_s": 60, **settings}
        table("Real streets, planned by road", days, Troubles(), **roads)
        table("Real streets, planned by straight line", days, Troubles(), streets_url=server.url, **settings)
        table("Real streets with no troubles, planned by road", days, NO_TROUBLES, **roads)


def read_days(description: str | None, sections: Sequence[str]) -> tuple[Namespace, Days, dict[str, Any]]:
    """The command line, the days that it allows, and its settings."""
    arguments = read_arguments(description, sections)
    print(hardware_line())
    days = {"City": [lunch_peak(seed) for seed in range(1, arguments.seeds + 1)]}
    if arguments.data:
        for name in LARGE_DAYS:
            days[name] = [without_rules(read_mdrp(arguments.data / "mdrp" / name))] * arguments.seeds
    else:
        print("\nSkipped the public data: give --data or DELIVERY_DATA a folder that holds it.")
    return arguments, days, arguments.settings


def main() -> None:
    arguments, days, settings = read_days(__doc__, SECTIONS)
    for section in arguments.sections or _USUAL_SECTIONS:
        if section == "days":
            table("Rough days", days, Troubles(), **settings)
        elif section == "sparse":
            table("Rough days with a fix every 60 s", days, Troubles(fix_interval_s=60), **settings)
        elif section == "streets":
            streets(range(1, arguments.seeds + 1), **settings)
        elif section == "habits":
            habits(days, **settings)
        elif section == "mishaps":
            mishaps(days, **settings)
        elif section == "each":
            each_habit(days["City"], **settings)
        else:
            table("Calm days", days, NO_TROUBLES, **settings)


if __name__ == "__main__":
    run_main(main)
