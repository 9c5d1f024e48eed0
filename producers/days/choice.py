"""The day that a command's options ask for."""

from pathlib import Path
from typing import cast, get_args

from msgspec import Struct
from msgspec.structs import replace

from dispatcher.errors import UsageError
from dispatcher.settings import Sources
from producers.days.city import DEFAULT_ORDERS, lunch_peak
from producers.days.day import Day
from producers.days.fleet import with_fleet_share
from producers.days.habits import read_habits, with_habits
from producers.days.mdrp import read_mdrp, without_rules
from producers.days.noise import with_noise
from producers.days.rough import roughened
from producers.days.special import with_special_cases
from producers.days.troubles import Feed, Troubles
from producers.days.zoning import cut_into_zones


class Days(Struct, frozen=True, kw_only=True):
    """How to make a day. Its log is already read, so that `replace` gives the day with another fleet or seed."""

    logged: Day | None
    mdrp: Path | None
    orders: int | None
    noise: bool
    # With a feed, the day is rough.
    feed: Feed | None
    habits: str | None
    seed: int
    zones: int | None
    fleet: int | None = None
    # Of the drivers that the day would have otherwise.
    fleet_share: float = 1

    def with_fleet(self, fleet: int | None) -> Day:
        return replace(self, fleet=fleet).day()

    def day(self) -> Day:
        troubles = choose_troubles(self.feed, self.habits)
        day = with_fleet_share(self._calm_day(), self.fleet_share)
        day = cut_into_zones(day, self.zones) if self.zones else day
        day = with_noise(day, self.seed) if self.noise else day
        return roughened(day, self.seed, self.feed, troubles) if self.feed else day

    def _calm_day(self) -> Day:
        from producers.days.logs import staffed

        if self.mdrp and self.fleet is not None:
            raise UsageError("--fleet does not go with --mdrp: an instance brings its own couriers")
        if self.mdrp:
            return without_rules(read_mdrp(self.mdrp)) if self.feed else read_mdrp(self.mdrp)
        if self.logged:
            return staffed(self.logged, self.fleet, self.seed)
        return with_special_cases(lunch_peak(self.seed, self.orders or DEFAULT_ORDERS, self.fleet), self.seed)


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
    days = choose_days(
        sources, log=log, mdrp=mdrp, orders=orders, noise=noise, feed=feed, habits=habits, seed=seed, zones=zones
    )
    return days.with_fleet(fleet)


def choose_days(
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
) -> Days:
    if log and mdrp:
        raise UsageError("give a log or --mdrp, not both")
    if orders is not None and (log or mdrp):
        raise UsageError("--orders sizes the synthetic city; a log or --mdrp brings its own orders")
    # Reading a log loads numba, which `--help` must not wait for.
    from producers.days.logs import read_own_day

    logged = read_own_day(log, sources) if log else None
    return Days(logged=logged, mdrp=mdrp, orders=orders, noise=noise, feed=feed, habits=habits, seed=seed, zones=zones)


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
