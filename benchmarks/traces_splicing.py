"""Real taxi fares and real couriers' spells on foot, spliced into one delivery whose truth is known."""

import csv
import io
import math
import zipfile
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby
from pathlib import Path
from random import Random
from statistics import median
from typing import Literal, NamedTuple

from dispatcher.geometry import EARTH_RADIUS_M, Point

# How long a trip is watched after its door, or after its driver has stalled.
WATCH_S = 900
_LEAD_IN_S = 300
_IDLE_SHARE = 0.25
# Standing is the one thing that is made up: a fix a minute, with this much noise.
_STANDING_NOISE_M = 5.0
_FASTEST_TAXI_MPS = 40


class Fix(NamedTuple):
    at: float
    # Metres east and north, as one number, so that a trace is moved by adding.
    place: complex


Trace = Sequence[Fix]


class Traces(NamedTuple):
    rides: Sequence[Trace]
    stays: Sequence[Trace]


class Scenario(NamedTuple):
    title: str
    kind: Literal["honest", "passed", "stall"] = "honest"
    least_stay_s: float = 0
    restaurant_off_m: float = 0
    door_off_m: float = 0
    # How far from the restaurant a driver stalls.
    stall_between_m: tuple[float, float] = (0, math.inf)


class Trip(NamedTuple):
    """Times are seconds after the offer. One that is None never comes."""

    fixes: Trace
    restaurant_pin: complex
    door_pin: complex
    at_restaurant: float | None = None
    left_restaurant: float | None = None
    at_door: float | None = None
    left_door: float | None = None
    stalled_at: float | None = None


def point(place: complex) -> Point:
    return Point(x=round(place.real, 1), y=round(place.imag, 1))


def read_traces(data: Path) -> Traces:
    rides = [ride for path in sorted((data / "city-rides").glob("*.txt")) for ride in _fares(path) if _is_leg(ride)]
    return Traces(rides, list(_spells_on_foot(data / "courier-stays" / "trajectories.zip")))


def _fares(path: Path) -> Iterator[Trace]:
    lines = (line.split() for line in path.read_text().splitlines())
    rows = sorted((int(at), float(lat), float(lon), hired) for lat, lon, hired, at in lines)
    degree_m = math.radians(EARTH_RADIUS_M)
    shrink = math.cos(math.radians(median(lat for _, lat, _, _ in rows)))
    for hired, run in groupby(rows, key=lambda row: row[3]):
        if hired == "1":
            yield [Fix(at, complex(lon * shrink, lat) * degree_m) for at, lat, lon, _ in run]


def _is_leg(ride: Trace) -> bool:
    """Of a delivery's length. Gaps and jumps stay in, but not a jump at an end, which would move the stop itself."""
    return (
        len(ride) >= 4
        and ride[-1].at - ride[0].at <= 1200
        and 800 <= abs(ride[-1].place - ride[0].place) <= 3000
        and all(abs(b.place - a.place) <= _FASTEST_TAXI_MPS * (b.at - a.at) for a, b in (ride[:2], ride[-2:]))
    )


def _spells_on_foot(path: Path) -> Iterator[Trace]:
    with zipfile.ZipFile(path) as archive:
        for name in sorted(name for name in archive.namelist() if name.endswith(".csv")):
            rows = list(csv.DictReader(io.StringIO(archive.read(name).decode())))
            for label, run in groupby(rows, key=lambda row: row["groundtruth"]):
                spell = [Fix(_seconds(row["timestamp"]), complex(float(row["x"]), float(row["y"]))) for row in run]
                if label == "OnFoot" and len(spell) > 1:
                    yield spell


def _seconds(timestamp: str) -> float:
    return datetime.fromisoformat(timestamp + "Z").timestamp()


class _Way:
    """The driver's way so far. Each piece is moved in time and space to begin where the last one ended."""

    def __init__(self, random: Random) -> None:
        self._random = random
        self.end = Fix(-_LEAD_IN_S, 0j)
        self.fixes = [self.end]

    def follow(self, trace: Trace, every_s: float = 0) -> Trace:
        start = self.end
        moved = [Fix(start.at + fix.at - trace[0].at, start.place + fix.place - trace[0].place) for fix in trace]
        for fix in moved[1:]:
            # The recorded intervals wander around their five seconds.
            if fix.at - self.fixes[-1].at >= every_s - 2.5:
                self.fixes.append(fix)
        self.end = moved[-1]
        return moved

    def stay(self, spell: Trace, every_s: float) -> complex:
        """Returns the middle of the spell, which is where a right pin is."""
        places = [fix.place for fix in self.follow(spell, every_s if every_s > 5 else 0)]
        return complex(median(place.real for place in places), median(place.imag for place in places))

    def stand(self, seconds: float) -> None:
        start = self.end
        for after_s in range(60, int(seconds) + 1, 60):
            noise = complex(self._random.gauss(0, _STANDING_NOISE_M), self._random.gauss(0, _STANDING_NOISE_M))
            self.fixes.append(Fix(start.at + after_s, start.place + noise))
        self.end = Fix(start.at + seconds, start.place)

    def ride_on(self, rides: Sequence[Trace], until: float) -> None:
        while self.end.at < until:
            self.follow(self._random.choice(rides))
        self.fixes = [fix for fix in self.fixes if fix.at <= until]


def splice(traces: Traces, scenario: Scenario, random: Random, stay_fix_s: float = 5) -> Trip:
    """The driver stands, is offered the order at time 0, and sets off within a minute."""
    way = _Way(random)
    way.stand(_LEAD_IN_S + random.uniform(5, 60))
    if scenario.kind == "stall":
        return _stall(way, traces.rides, scenario, random)
    stays = [stay for stay in traces.stays if stay[-1].at - stay[0].at >= scenario.least_stay_s]
    at_restaurant = way.follow(random.choice(traces.rides))[-1].at
    restaurant_pin = way.stay(random.choice(stays), stay_fix_s) + _any_way(scenario.restaurant_off_m, random)
    left_restaurant = way.end.at
    ride = way.follow(random.choice(traces.rides))
    if scenario.kind == "passed":
        # Not at the fare's end, where the taxi really stopped, and not beside the restaurant.
        passed = random.choice([fix for fix in ride[1:-1] if abs(fix.place - ride[0].place) >= 400] or ride[-2:-1])
        way.ride_on(traces.rides, passed.at + WATCH_S)
        return Trip(way.fixes, restaurant_pin, passed.place, at_restaurant, left_restaurant)
    door_pin = way.stay(random.choice(stays), stay_fix_s) + _any_way(scenario.door_off_m, random)
    left_door = way.end.at
    if random.random() < _IDLE_SHARE:
        way.stand(WATCH_S)
    else:
        way.ride_on(traces.rides, left_door + WATCH_S)
    return Trip(way.fixes, restaurant_pin, door_pin, at_restaurant, left_restaurant, ride[-1].at, left_door)


def _stall(way: _Way, rides: Sequence[Trace], scenario: Scenario, random: Random) -> Trip:
    least_m, most_m = scenario.stall_between_m
    for ride in random.sample(rides, len(rides)):
        left_m = [abs(fix.place - ride[-1].place) for fix in ride]
        if cuts := [n for n in range(1, len(ride)) if least_m <= min(left_m[: n + 1]) and left_m[n] < most_m]:
            break
    else:
        raise ValueError(f"no ride has a fix {least_m} to {most_m} m from its end")
    restaurant = way.end.place + ride[-1].place - ride[0].place
    stalled_at = way.follow(ride[: random.choice(cuts) + 1])[-1].at
    way.stand(WATCH_S)
    return Trip(way.fixes, restaurant, restaurant + _any_way(1500, random), stalled_at=stalled_at)


def _any_way(distance_m: float, random: Random) -> complex:
    angle = random.uniform(0, math.tau)
    return distance_m * complex(math.cos(angle), math.sin(angle))
