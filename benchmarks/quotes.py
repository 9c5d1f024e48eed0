"""How often quotes are kept on rough days, how long a quote takes, and what calibrating costs a close.

python -m benchmarks.quotes [kept] [speed] [closes] [--data DIR] [--seeds N] [--set NAME=VALUE]...
"""

import math
import time
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from random import Random
from statistics import fmean, median
from typing import Any, NamedTuple

from msgspec import to_builtins
from msgspec.structs import replace

from benchmarks.days import read_arguments
from benchmarks.tables import hardware_line, print_in_parallel, print_table, run_main
from dispatcher import Dispatcher, make_config
from dispatcher.events.inputs import DriverLocation, OrderCreated
from dispatcher.settings import Sources
from producers.days.city import ZONE, City, lunch_peak
from producers.days.day import MORNING, Day
from producers.days.mdrp import read_mdrp, without_rules
from producers.days.rough import roughened
from producers.simulation.promises import Checkout
from producers.simulation.run import config_for, simulate, tally_for

SECTIONS = ("kept", "speed", "closes")
# The margin's starting values were chosen on seeds below this, and on other Grubhub days than these.
_FIRST_SEED = 11
_GRUBHUB_DAYS = ("0r50t100s1p125", "0o50t75s2p100", "4o100t100s1p100")
_FLEETS = {"60": 60, "40, the usual": None, "28": 28, "20": 20}
_DRIVERS = 1000


class Wait(NamedTuple):
    """In minutes from the order. One that never came has waited for ever."""

    true: float
    likeliest: float
    promised: float


def quoted_day(day: Day, seed: int, **settings: Any) -> tuple[list[Wait], int]:
    """With the number of orders that got no time. Those are left out, and so are the cancelled ones."""
    day, checkout = roughened(day, seed), Checkout()
    config = config_for(day, Sources.read(settings, environ={}))
    fates = simulate(day, config, tally_for(day, config), checkout=checkout).fates
    assert fates
    waits = []
    for (zone, order_id, ts), quote in checkout.quotes.items():
        fate, at, by = fates.by_order[zone, order_id], quote["dropoff_at"], quote["dropoff_by"]
        if at and by and (fate.delivered_at or fate.is_undelivered):
            waits.append(Wait(*((each - ts) / 60 for each in (fate.delivered_at or math.inf, at, by))))
    return waits, sum(quote["reason"] is not None for quote in checkout.quotes.values())


def kept_share(waits: Sequence[Wait]) -> float:
    return fmean(wait.true <= wait.promised for wait in waits)


def fixed_promise(waits: Sequence[Wait]) -> float:
    """The shortest one that as many of these deliveries keep."""
    return sorted(wait.true for wait in waits)[round(kept_share(waits) * len(waits)) - 1]


def _days(seeds: range, data: Path | None) -> Iterator[tuple[str, list[Day]]]:
    for name, fleet in _FLEETS.items():
        yield f"City, common drivers: {name}", [lunch_peak(seed, common_drivers=fleet) for seed in seeds]
    for name in _GRUBHUB_DAYS if data else ():
        assert data
        day = without_rules(read_mdrp(data / "mdrp" / name))
        yield name, [day] * len(seeds)
        shifts = [shift for number, shift in enumerate(day.shifts) if number % 4]
        yield f"{name}, without each fourth courier", [replace(day, shifts=shifts)] * len(seeds)


def kept(seeds: range, data: Path | None, **settings: Any) -> None:
    def row(name: str, days: Sequence[Day]) -> tuple[object, ...]:
        runs, unquoted = zip(*(quoted_day(*each, **settings) for each in zip(days, seeds, strict=True)), strict=True)
        waits, shares = [wait for run in runs for wait in run], [100 * kept_share(run) for run in runs]
        return (
            *(name, len(waits), sum(unquoted), f"{fmean(shares):.1f} ({min(shares):.1f} to {max(shares):.1f})"),
            f"{fmean(wait.promised for wait in waits):.1f}",
            f"{fmean(map(fixed_promise, runs)):.1f}",
            f"{median(abs(wait.true - wait.likeliest) for wait in waits):.1f}",
        )

    headers = ("Day", "Orders", "No quote", "Kept, %", "Quoted, min", "Fixed, min", "Error of `dropoff_at`, min")
    print_in_parallel(
        "Promises from quotes on rough days", headers, (partial(row, *each) for each in _days(seeds, data))
    )


def _busy_pool(waiting: int, **settings: Any) -> tuple[Dispatcher, Iterator[OrderCreated]]:
    """Half a window after a close, with routes, three unread fixes of each driver, and that many new orders."""
    city, dice = City(1, 17 * _DRIVERS), Random(1)
    shifts = [shift for shift in city.shifts(MORNING, None, _DRIVERS) if shift.restaurant_id is None]
    scripts = city.steady_orders(MORNING)
    orders = (replace(each.created, ts=MORNING, ready_at=MORNING + dice.randrange(900)) for each in scripts)
    dispatcher = Dispatcher(make_config(**settings))

    def report(ts: int) -> None:
        for shift in shifts:
            dispatcher.apply(DriverLocation(ts=ts, zone=ZONE, driver_id=shift.driver_id, position=shift.position))

    report(MORNING)
    for order in islice(orders, _DRIVERS):
        dispatcher.apply(order)
    dispatcher.close(MORNING + 60, final=True)
    for after_s in (65, 75, 85):
        report(MORNING + after_s)
    for order in islice(orders, waiting):
        dispatcher.apply(order)
    return dispatcher, orders


def speed(**settings: Any) -> None:
    rows = []
    for waiting in (0, 300, 3000):
        dispatcher, orders = _busy_pool(waiting, **settings)
        times_ms = []
        for order in map(to_builtins, islice(orders, 200)):
            started = time.process_time()
            dispatcher.quote(order)
            times_ms.append(1000 * (time.process_time() - started))
        rows.append((waiting, median(times_ms), sorted(times_ms)[len(times_ms) * 95 // 100]))
    print_table(f"One quote among {_DRIVERS:,} drivers", ("Waiting orders", "Median, ms", "p95, ms"), rows)


def closes(**settings: Any) -> None:
    def close_ms(**changed: Any) -> float:
        dispatcher, _ = _busy_pool(100, **settings | changed)
        started = time.process_time()
        dispatcher.close(MORNING + 120)
        return 1000 * (time.process_time() - started)

    def day_ms(**changed: Any) -> float:
        day = roughened(lunch_peak(1), 1)
        config = config_for(day, Sources.read(settings | changed, environ={}))
        started = time.process_time()
        simulate(day, config, tally_for(day, config))
        return 1000 * (time.process_time() - started)

    rows = [
        (name, *map(min, zip(*[[timed(calibrate_quotes=on) for on in (False, True)] for _ in range(4)], strict=True)))
        for name, timed in ((f"A close of {_DRIVERS:,} drivers", close_ms), ("A whole rough City day", day_ms))
    ]
    print_table("Processor time in ms, the least of four", ("", "`calibrate_quotes=false`", "`true`"), rows)


def main() -> None:
    arguments = read_arguments(__doc__, SECTIONS)
    print(hardware_line())
    for section in arguments.sections or SECTIONS:
        if section == "kept":
            kept(range(_FIRST_SEED, _FIRST_SEED + arguments.seeds), arguments.data, **arguments.settings)
        elif section == "speed":
            speed(**arguments.settings)
        else:
            closes(**arguments.settings)


if __name__ == "__main__":
    run_main(main)
