"""Tracking from positions alone, on real rides and real stays that are spliced into deliveries.

python -m benchmarks.traces [SCENARIO]... [--data DIR] [--trips N] [--seed N] [--stay-fix-s S]... [--set NAME=VALUE]...
python -m benchmarks.traces SCENARIO --show NUMBER

From Python: `run = play(make_trip(read_traces(data), "right", 7))`, and then `run.outputs` or `print(story(run))`.
"""

import argparse
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from random import Random
from statistics import median
from typing import NamedTuple

from benchmarks.tables import print_table, run_main
from benchmarks.traces_splicing import Scenario, Traces, Trip, point, read_traces, splice
from dispatcher import Config, Dispatcher, UsageError, as_dict, make_config
from dispatcher.events.inputs import DriverLocation, InputEvent, OrderCreated
from dispatcher.events.outputs import Alert, Assignment, OutputEvent, RouteChanged, StopDone

SCENARIOS = {
    "right": Scenario("Right pins, any stay"),
    "right-long": Scenario("Right pins, stays of 2 min or more", least_stay_s=120),
    "door-off": Scenario("Door's pin 100 m off, stays of 2 min or more", least_stay_s=120, door_off_m=100),
    "restaurant-off": Scenario("Restaurant's pin 200 m off, any stay", restaurant_off_m=200),
    "restaurant-off-long": Scenario(
        "Restaurant's pin 200 m off, stays of 2 min or more", least_stay_s=120, restaurant_off_m=200
    ),
    "passed": Scenario("Door only passed", "passed", least_stay_s=120),
    "stall": Scenario("Stall, 500 m or more from the restaurant", "stall", stall_between_m=(500, math.inf)),
    "stall-near": Scenario("Stall, 200 to 500 m from the restaurant", "stall", stall_between_m=(200, 500)),
}
OFFERED_AT = 1_800_000_000
RIDER, SPARE = "rider", "spare"
# Beyond the longest first leg, so that the first offer is the rider's.
_SPARE_AWAY_M = 5000


class Run(NamedTuple):
    """A trip and what the dispatcher made of it. Its times are seconds after the offer."""

    trip: Trip
    inputs: Sequence[InputEvent]
    outputs: Sequence[OutputEvent]

    @property
    def alerts(self) -> list[Alert]:
        """Not the spare driver's, who never moves."""
        return [event for event in self.outputs if isinstance(event, Alert) and event.driver_id != SPARE]

    @property
    def delivered_at(self) -> int | None:
        """The close at which the drop-off was taken for done."""
        done = (event for event in self.outputs if isinstance(event, StopDone) and event.kind == "dropoff")
        return next((event.window_end - OFFERED_AT for event in done if event.driver_id == RIDER), None)

    @property
    def taken_at(self) -> int | None:
        """The close at which the order left the rider's route. To be asked again is not that."""
        emptied = (event for event in self.outputs if isinstance(event, RouteChanged) and not event.route)
        return next((event.window_end - OFFERED_AT for event in emptied if event.driver_id == RIDER), None)

    @property
    def is_found(self) -> bool:
        return _is_from(self.delivered_at, self.trip.at_door)

    @property
    def is_delivered_unasked(self) -> bool:
        """Taken for delivered with no alert, though the driver had not stopped at the door."""
        return self.delivered_at is not None and not self.is_found and not self.alerts

    @property
    def is_taken_with_food(self) -> bool:
        """From the moment of arriving at the restaurant."""
        return _is_from(self.taken_at, self.trip.at_restaurant)

    @property
    def is_taken_before_food(self) -> bool:
        return self.taken_at is not None and not self.is_taken_with_food


def _is_from(time: float | None, start: float | None) -> bool:
    return time is not None and start is not None and time >= start


def make_trip(traces: Traces, scenario: str, number: int, seed: int = 1, stay_fix_s: float = 5) -> Trip:
    """A trip does not depend on how many others are made."""
    return splice(traces, SCENARIOS[scenario], Random(f"{seed} {number}"), stay_fix_s)


def inputs_of(trip: Trip) -> list[InputEvent]:
    """In the sequence of their times. The food is ready at once, so that the order is not held."""
    pickup, dropoff = point(trip.restaurant_pin), point(trip.door_pin)
    spare = point(trip.restaurant_pin + _SPARE_AWAY_M)
    events: list[InputEvent] = [
        OrderCreated(
            ts=OFFERED_AT - 1, order_id="o", restaurant_id="r", pickup=pickup, dropoff=dropoff, ready_at=OFFERED_AT
        ),
        *(DriverLocation(ts=OFFERED_AT + round(at), driver_id=RIDER, position=point(to)) for at, to in trip.fixes),
        *(
            DriverLocation(ts=OFFERED_AT + at, driver_id=SPARE, position=spare)
            for at in range(-30, int(trip.fixes[-1].at), 60)
        ),
    ]
    return sorted(events, key=lambda event: event.ts)


def play(trip: Trip, config: Config | None = None, on_close: Callable[[Dispatcher, int], None] | None = None) -> Run:
    """On a dispatcher of its own, so that nothing is learned from another trip."""
    dispatcher, inputs = Dispatcher(config), inputs_of(trip)
    window_s = dispatcher.config.dispatch.window_s
    outputs: list[OutputEvent] = []
    window_end = int(inputs[0].ts) // window_s * window_s + window_s
    for event in inputs:
        while event.ts >= window_end:
            outputs += dispatcher.close(window_end)
            if on_close:
                on_close(dispatcher, window_end)
            window_end += window_s
        dispatcher.apply(event)
    if next((event.driver_id for event in outputs if isinstance(event, Assignment)), None) != RIDER:
        raise UsageError("with these settings, the order is not offered to the driver who makes the trip")
    return Run(trip, inputs, outputs)


def story(run: Run) -> str:
    """The truth, the rider's fixes and the outputs, a line each, by time."""
    return "\n".join(f"{at:6.0f}  {text}" for at, text in sorted(_lines(run), key=lambda line: line[0]))


def _lines(run: Run) -> Iterator[tuple[float, str]]:
    trip = run.trip
    for before, fix in zip([trip.fixes[0], *trip.fixes], trip.fixes, strict=False):
        step, restaurant, door = (abs(fix.place - to) for to in (before.place, trip.restaurant_pin, trip.door_pin))
        yield (
            fix.at,
            f"fix: moved {step:.0f} m; {restaurant:.0f} m from the restaurant's pin, {door:.0f} from the door's",
        )
    for name in ("at_restaurant", "left_restaurant", "at_door", "left_door", "stalled_at"):
        if (at := getattr(trip, name)) is not None:
            yield at, f"TRUTH: {name}"
    for event in run.outputs:
        fields = {key: value for key, value in as_dict(event).items() if key not in {"event_id", "zone", "route"}}
        yield event.window_end - OFFERED_AT, f"OUTPUT: {fields}"


def _percent(runs: Sequence[Run], holds: Callable[[Run], object]) -> str:
    return f"{100 * sum(bool(holds(run)) for run in runs) / len(runs):.1f}"


def delivery_figures(runs: Sequence[Run]) -> dict[str, object]:
    return {
        "Trips": len(runs),
        "Alerts, %": _percent(runs, lambda run: run.alerts),
        "Drop-offs found, %": _percent(runs, lambda run: run.is_found),
        "Falsely delivered with no alert, %": _percent(runs, lambda run: run.is_delivered_unasked),
        "Taken with food, %": _percent(runs, lambda run: run.is_taken_with_food),
        "Taken before the restaurant, %": _percent(runs, lambda run: run.is_taken_before_food),
    }


def stall_figures(runs: Sequence[Run]) -> dict[str, object]:
    waits_s = [run.taken_at - (run.trip.stalled_at or 0) for run in runs if run.taken_at is not None]
    return {
        "Trips": len(runs),
        "Alerts, %": _percent(runs, lambda run: run.alerts),
        "Rescued, %": _percent(runs, lambda run: run.taken_at is not None),
        "Median time to rescue, min": f"{median(waits_s) / 60:.1f}" if waits_s else "",
    }


def _print(title: str, figures: Mapping[str, Mapping[str, object]]) -> None:
    if figures:
        rows = [(SCENARIOS[name].title, *row.values()) for name, row in figures.items()]
        print_table(title, ("", *next(iter(figures.values()))), rows)


def _read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="*", help=f"any of {', '.join(SCENARIOS)}; all by default")
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("DELIVERY_DATA"), help="it holds city-rides/ and courier-stays/"
    )
    parser.add_argument("--trips", type=int, default=500, help="how many trips a row")
    parser.add_argument("--seed", type=int, default=1, help="seeds the splicing")
    parser.add_argument(
        "--stay-fix-s", type=int, action="append", metavar="S", help="a fix every S seconds in a stay; 5 and 20"
    )
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="a setting for `tuned`")
    parser.add_argument("--show", type=int, metavar="NUMBER", help="print this trip's story, and no table")
    arguments = parser.parse_args()
    if not set(arguments.scenarios) <= set(SCENARIOS) or arguments.trips < 1:
        parser.error(f"the scenarios are {', '.join(SCENARIOS)}, and --trips is at least 1")
    return arguments


def main() -> None:
    arguments = _read_arguments()
    data, names = arguments.data, arguments.scenarios or list(SCENARIOS)
    if not data or not all((data / name).is_dir() for name in ("city-rides", "courier-stays")):
        print("\nSkipped the traces: give --data or DELIVERY_DATA a folder that holds city-rides/ and courier-stays/.")
        return
    traces, config = read_traces(data), make_config(**dict(pair.partition("=")[::2] for pair in arguments.set))
    intervals_s = arguments.stay_fix_s or [5, 20]

    def runs(name: str, stay_fix_s: int, numbers: Sequence[int] = range(arguments.trips)) -> list[Run]:
        return [play(make_trip(traces, name, number, arguments.seed, stay_fix_s), config) for number in numbers]

    if arguments.show is not None:
        print(story(*runs(names[0], intervals_s[0], [arguments.show])))
        return
    print(f"{len(traces.rides):,} rides and {len(traces.stays):,} stays")
    stalls = [name for name in names if SCENARIOS[name].kind == "stall"]
    for every_s in intervals_s:
        figures = {name: delivery_figures(runs(name, every_s)) for name in names if name not in stalls}
        _print(f"Real traces, with a fix every {every_s} s in a stay", figures)
    _print("Stalls on the way to the restaurant", {name: stall_figures(runs(name, 5)) for name in stalls})


if __name__ == "__main__":
    run_main(main)
