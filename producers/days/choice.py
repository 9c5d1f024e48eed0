"""The day that a command's options ask for."""

from pathlib import Path

from dispatcher.errors import UsageError
from dispatcher.settings import Sources
from producers.days.city import DEFAULT_ORDERS, lunch_peak
from producers.days.day import Day
from producers.days.mdrp import read_mdrp
from producers.days.noise import with_noise


def choose_day(
    sources: Sources,
    *,
    log: Path | None = None,
    mdrp: Path | None = None,
    orders: int | None = None,
    fleet: int | None = None,
    noise: bool = False,
    seed: int = 1,
) -> Day:
    if log and mdrp:
        raise UsageError("give a log or --mdrp, not both")
    if orders is not None and (log or mdrp):
        raise UsageError("--orders sizes the synthetic city; a log or --mdrp brings its own orders")
    if fleet is not None and mdrp:
        raise UsageError("--fleet does not go with --mdrp: an instance brings its own couriers")
    if mdrp:
        day = read_mdrp(mdrp)
    elif log:
        # Reading a log loads numba, which `--help` must not wait for.
        from producers.days.logs import read_log

        day = read_log(log, sources, fleet, seed)
    else:
        day = lunch_peak(seed, orders or DEFAULT_ORDERS, fleet)
    return with_noise(day, seed) if noise else day
