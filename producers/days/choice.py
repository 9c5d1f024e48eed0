"""The day that a command's options ask for."""

from collections.abc import Callable
from pathlib import Path
from typing import cast, get_args

from dispatcher.errors import UsageError
from dispatcher.settings import Sources
from producers.days.city import DEFAULT_ORDERS, lunch_peak
from producers.days.day import Day
from producers.days.habits import read_habits, with_habits
from producers.days.mdrp import read_mdrp, without_rules
from producers.days.noise import with_noise
from producers.days.rough import roughened
from producers.days.special import with_special_cases
from producers.days.troubles import Feed, Troubles
from producers.days.zoning import cut_into_zones


def choose_day(
    sources: Sources,
    *,
    log: Path | None = None,
    mdrp: Path | None = None,
    orders: int | None = None,
    fleet: int | None = None,
    noise: bool = False,
    feed: Feed | None = None,
    habits: str | None = None,
    seed: int = 1,
    zones: int | None = None,
) -> Day:
    day_with = day_by_fleet(
        sources, log=log, mdrp=mdrp, orders=orders, noise=noise, feed=feed, habits=habits, seed=seed, zones=zones
    )
    return day_with(fleet)


def day_by_fleet(
    sources: Sources,
    *,
    log: Path | None = None,
    mdrp: Path | None = None,
    orders: int | None = None,
    noise: bool = False,
    feed: Feed | None = None,
    habits: str | None = None,
    seed: int = 1,
    zones: int | None = None,
) -> Callable[[int | None], Day]:
    """Gives the day for any `--fleet`, and reads a log only once. With a `feed`, the day is rough."""
    if log and mdrp:
        raise UsageError("give a log or --mdrp, not both")
    if orders is not None and (log or mdrp):
        raise UsageError("--orders sizes the synthetic city; a log or --mdrp brings its own orders")
    troubles = choose_troubles(feed, habits)
    # Reading a log loads numba, which `--help` must not wait for.
    from producers.days.logs import read_own_day, staffed

    logged = read_own_day(log, sources) if log else None

    def day_with(fleet: int | None) -> Day:
        if mdrp and fleet is not None:
            raise UsageError("--fleet does not go with --mdrp: an instance brings its own couriers")
        if mdrp:
            day = without_rules(read_mdrp(mdrp)) if feed else read_mdrp(mdrp)
        elif logged:
            day = staffed(logged, fleet, seed)
        else:
            day = with_special_cases(lunch_peak(seed, orders or DEFAULT_ORDERS, fleet), seed)
        day = cut_into_zones(day, zones) if zones else day
        day = with_noise(day, seed) if noise else day
        return roughened(day, seed, feed, troubles) if feed else day

    return day_with


def choose_feed(rough: bool, feed: str | None) -> Feed | None:
    """The feed that `--rough` and `--feed` ask for, or None for a day that is not rough."""
    if feed is None:
        return "progress" if rough else None
    if feed not in get_args(Feed):
        raise UsageError(f"--feed is bare, progress or full, not {feed!r}")
    if not rough:
        raise UsageError("--feed goes with --rough")
    return cast(Feed, feed)


def choose_troubles(feed: Feed | None, habits: str | None) -> Troubles:
    """Those of a rough day with `--habits`."""
    if habits is None:
        return with_habits()
    if feed is None:
        raise UsageError("--habits goes with --rough")
    return with_habits(read_habits(habits))
