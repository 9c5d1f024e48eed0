"""A seeded day on which drivers ride the routes that they get, while random events rain on them and their orders."""

from contextlib import suppress
from math import inf
from random import Random
from typing import NamedTuple

from dispatcher import BadRecord, as_dict
from tests.support.event_scenes import T0, arrived
from tests.support.random_events import (
    RESTAURANTS,
    ZONES,
    anywhere,
    driver_traits,
    order_change,
    order_content,
    pause_change,
    place_of,
    point,
    stamp,
)

BUSY_S = 2400
# After the busy time the closes thin out, until the longest timeout has passed.
CLOSES = (*range(60, 4800, 60), *range(4800, 21_600, 600), *range(21_600, 200_000, 21_600))
DRIVER_IDS = [f"d{n}" for n in range(6)]
_STEP_S = 10
_SIGNED = {"copy_number": 0, "actor": "ops", "note": "by phone"}
# More records than a zone of these drivers leaves unread.
_BACKLOG = 500


class Window(NamedTuple):
    """Only `free` may come in any sequence.

    The first `order_created` of an id says what a duplicate is, so it comes `first`. One with other content is refused
    unless its cancellation is known, so it comes `last`.
    """

    end: int
    first: list[dict]
    free: list[dict]
    last: list[dict]
    has_arrivals: bool = False

    @property
    def events(self):
        return self.first + self.free + self.last

    def submit(self, dispatcher, event):
        """Whether the event was accepted. It arrives at its own time, or as near to that as the window allows."""
        with suppress(BadRecord):
            if self.has_arrivals:
                arrival = min(max(event["ts"], self.end - 60), self.end - 1)
                return not dispatcher.apply_batch(arrived([event], [arrival]))
            dispatcher.submit(event)
            return True
        return False


class Day(NamedTuple):
    windows: list[Window]
    # The events that were not refused, each with the end of its window.
    accepted: list[tuple[int, dict]]
    outputs: list[dict]
    last_snapshot: list[tuple[bytes, bytes]]
    # After each close, the outcome that the state gave of each order that had one.
    outcomes: dict[int, dict[tuple[str, str], str]]


class Rider:
    def __init__(self, dice, zone, driver_id, speed_mps):
        self.dice, self.zone, self.driver_id, self.speed_mps = dice, zone, driver_id, speed_mps
        self.place, self.route, self.done = anywhere(dice), [], set()
        self.fix_every_s = dice.choice([10, 20, 30, 60])
        self.clock_s = dice.choice([0] * 8 + [3600, -1200])
        self.taps = dice.choice([0, 0, 0.8, 1])
        self.parks_off = dice.choice([0, 0, 40j, 200])
        # Some phones report by distance, and so send nothing while they stand.
        self.fix_every_m, self.fixed_place = dice.choice([0, 0, 0, 50, 150]), complex(inf)
        self.stands_until = self.silent_until = 0

    def step(self, at):
        dice = self.dice
        if dice.random() < 0.003:
            self.stands_until = at + dice.randrange(200, 900)
        if dice.random() < 0.003:
            self.silent_until = at + dice.randrange(100, 1200)
        if at >= self.stands_until:
            yield from self._ride(at)
        has_moved = abs(self.place - self.fixed_place) >= self.fix_every_m
        if at >= self.silent_until and (has_moved if self.fix_every_m else at % self.fix_every_s == 0):
            self.fixed_place = self.place
            yield from self._report(at)

    def _ride(self, at):
        stop = next((each for each in self.route if (each["order_id"], each["kind"]) not in self.done), None)
        if stop is None:
            return
        way = place_of(stop["location"]) + self.parks_off - self.place
        if abs(way) > self.speed_mps * _STEP_S:
            self.place += way / abs(way) * self.speed_mps * _STEP_S
            return
        self.place += way
        if T0 + at >= stop.get("ready_at", 0):
            self.stands_until = at + self.dice.choice([20, 90, 150])
            self.done.add((stop["order_id"], stop["kind"]))
            if self.dice.random() < self.taps:
                kind = "order_picked_up" if stop["kind"] == "pickup" else "order_delivered"
                yield {"type": kind, "ts": self._now(at), "zone": self.zone, "order_id": stop["order_id"]}

    def _report(self, at):
        dice, sender = self.dice, {"zone": self.zone, "driver_id": self.driver_id, **_SIGNED}
        if dice.random() < 0.05:
            ts = dice.choice([self._now(at), stamp(dice, at)])
            yield {"type": "driver_status", "ts": ts, **sender, "from_location": False, **driver_traits(dice, at)}
        if dice.random() < 0.004:
            self.silent_until = at + dice.choice([0, 300])
            yield {"type": "driver_offline", "ts": self._now(at), **sender}
            return
        for _ in range(40 if dice.random() < 0.01 else 1):
            place = anywhere(dice) if dice.random() < 0.02 else self.place + complex(dice.gauss(0, 5), dice.gauss(0, 5))
            ts = stamp(dice, at) + self.clock_s if dice.random() < 0.05 else self._now(at)
            traits = driver_traits(dice, at) if dice.random() < 0.04 else {}
            traits |= {"outside_zones": True} if dice.random() < 0.02 else {}
            yield {"type": "driver_location", "ts": ts, **sender, "position": point(self.zone, place), **traits}

    def backlog(self, at):
        """What a phone that was stuck sends at once."""
        fix = {"type": "driver_location", "zone": self.zone, "driver_id": self.driver_id}
        return [fix | {"ts": self._now(at), "position": point(self.zone, self.place)} for _ in range(_BACKLOG)]

    def _now(self, at):
        return T0 + at + self.clock_s + self.dice.random()


class Town:
    """One zone's orders and drivers."""

    def __init__(self, dice, zone, speed_mps):
        self.dice, self.zone = dice, zone
        self.riders = {name: Rider(dice, zone, name, speed_mps) for name in DRIVER_IDS}
        self.orders = {}
        self.feed_fails_at = dice.randrange(0, 3 * BUSY_S, 60)

    def fill(self, window, start):
        dice = self.dice
        if start == self.feed_fails_at:
            silent_until = start + dice.choice([300, 900, BUSY_S])
            for rider in self.riders.values():
                rider.silent_until = silent_until
        for at in range(start, start + 60, _STEP_S):
            if window.has_arrivals and dice.random() < 0.007:
                window.free.extend(dice.choice(list(self.riders.values())).backlog(at))
            window.free.extend(event for rider in self.riders.values() for event in rider.step(at))
        if dice.random() < 0.6:
            order_id, at = f"o{len(self.orders)}", start + dice.randrange(60)
            self.orders[order_id] = order_content(dice, self.zone, at) | {"snapshot": dice.random() < 0.2}
            ts = dice.choice([T0 + at, stamp(dice, at)])
            window.first.append(self._about(order_id, ts, type="order_created", **self.orders[order_id]))
        for _ in range(dice.randrange(3)):
            self._disturb(window, start + dice.randrange(60))
        if dice.random() < 0.2:
            change = pause_change(dice, start, f"o{max(0, len(self.orders) - dice.randrange(5))}")
            window.free.append({"ts": stamp(dice, start), "zone": self.zone, **_SIGNED, **change})

    def resume_all(self, window):
        subjects = [{"restaurant_id": name} for name in (*RESTAURANTS, "r9")] + [
            {"order_id": key} for key in self.orders
        ]
        window.free.extend(
            {"type": "dispatch_resumed", "ts": window.end - 1, "zone": self.zone, **each} for each in subjects
        )

    def _disturb(self, window, at):
        """A recent order, or the next one, which its change then overtakes."""
        dice = self.dice
        number = max(0, len(self.orders) - dice.randrange(7))
        order_id, ts = f"o{number}", stamp(dice, at)
        for _ in range(dice.choice([1, 1, 2])):
            change = order_change(dice, self.zone, at, DRIVER_IDS)
            if order_id not in self.orders or dice.random() < 0.8:
                window.free.append(self._about(order_id, ts, **change))
                ts += dice.uniform(0.1, 9)
                if order_id not in self.orders or change["type"] != "order_cancelled" or dice.random() < 0.3:
                    continue
            # An even number stands for one order, however often it is sent.
            content = self.orders[order_id]
            if number % 2 and dice.random() < 0.7:
                content = order_content(dice, self.zone, at) | {"snapshot": dice.random() < 0.6}
            (window.last if number % 2 else window.free).append(
                self._about(order_id, ts, type="order_created", **content)
            )
            ts += dice.uniform(0.1, 9)

    def _about(self, order_id, ts, **fields):
        return {"ts": ts, "zone": self.zone, "order_id": order_id, **_SIGNED, **fields}

    def hear(self, output, window):
        """`window` is the next one."""
        if "route" in output and (rider := self.riders.get(output["driver_id"])):
            rider.route = output["route"]
        if output["type"] == "assignment" and output.get("cause") == "operator":
            self.riders[output["driver_id"]].done -= {(output["order_id"], kind) for kind in ("pickup", "dropoff")}
        if output["type"] == "alert" and window.end <= T0 + BUSY_S and self.dice.random() < 0.3:
            alert_id, ts = self.dice.choice([output["event_id"], "mistyped"]), stamp(self.dice, window.end - T0 - 60)
            window.free.append(
                {"type": "alert_acknowledged", "ts": ts, "zone": self.zone, **_SIGNED, "alert_id": alert_id}
            )
        if output["type"] == "assignment" and window.end <= T0 + BUSY_S and self.dice.random() < 0.8:
            ts, answer = output["window_end"] + self.dice.uniform(1, 50), {"driver_id": output["driver_id"]}
            window.free.append(self._about(output["order_id"], ts, type="order_accepted", **answer))


def random_day(dispatcher, seed, between=lambda dispatcher: dispatcher, *, has_arrivals=False):
    """`between` is called before each event, and gives the dispatcher to go on with."""
    dice, settings = Random(seed), dispatcher.config.dispatch
    towns = {zone: Town(dice, zone, settings.speed_mps / settings.detour) for zone in ZONES}
    windows, accepted, outputs, news, outcomes = [], [], [], [], {}
    for end in CLOSES:
        window = Window(T0 + end, [], [], [], has_arrivals)
        for output in news:
            towns[output["zone"]].hear(output, window)
        for town in towns.values() if end <= BUSY_S else ():
            town.fill(window, end - 60)
        for town in towns.values() if end == 2 * BUSY_S else ():
            town.resume_all(window)
        for event in window.events:
            dispatcher = between(dispatcher)
            if window.submit(dispatcher, event):
                accepted.append((window.end, event))
        news = [as_dict(output) for output in dispatcher.close(window.end)]
        outputs += news
        windows.append(window)
        keys = [(zone, order_id) for zone, town in towns.items() for order_id in town.orders]
        outcomes[window.end] = {key: outcome for key in keys if (outcome := dispatcher.outcome(*key))}
    return Day(windows, accepted, outputs, list(dispatcher.snapshot()), outcomes)
