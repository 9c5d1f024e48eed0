"""Any bytes as a story: orders, changes, odd records, closes and restarts, with drivers who ride the routes they get.

Random bytes alone would hardly ever make an event, let alone a delivery.
"""

import json
import math
import warnings
from functools import cache
from typing import Any

from dispatcher import Config, make_config
from dispatcher.events.codec import kind_named
from dispatcher.geometry import Point, between, metres
from dispatcher.values import MAX_UNIX_S
from tools.fuzz.oddities import Choices, Fields, altered, written
from tools.fuzz.trial import Trial

_EXTRAS = {"reassign": True, "advise_idle": True, "offer_timeout_s": 90, "max_ride_s": 600}
_TIGHT = {"max_drivers": 2, "max_waiting_orders": 2, "max_zones": 1, "max_route_stops": 2, "forget_driver_s": 600}
SETTINGS: tuple[dict[str, Any], ...] = (
    *[{}] * 4,
    {"progress": "reported"},
    {"progress": "planned"},
    {"progress": "planned", "policy": "paper"},
    _EXTRAS,
    _EXTRAS | {"progress": "planned"},
    _TIGHT,
)
_STARTS = (*[1_800_000_000] * 3, 0, MAX_UNIX_S - 2000, MAX_UNIX_S - 7200)
# Where the story plays: a city, a plane, the 180th meridian, a pole, the equator and the plane's edge.
_CENTRES = (
    *(("lon", 13.4, "lat", 52.5), ("x", 0, "y", 0)) * 2,
    *(("lon", 180, "lat", -17), ("lon", 10, "lat", 90), ("lon", 0, "lat", 0), ("x", 1e8, "y", -1e8)),
)
_OFFSETS_M = (0, 30, 400, -400, 1000, -1500, 150, 30_000)
_SKEWS_S = (*[0] * 9, 0.5, -45, 45, -400, 590, -3600, 3600)
_LEADS_S = (300, 0, 60, 900, 2400, 4000, -600, 30 * 86_400)
_PAUSES_S = (*[60] * 8, 1, 120, 240, 600, 1000, 3700, 22_000, 90_000)
_CHANGES = ("picked_up", "delivered", "cancelled", "ready", "accepted", "rejected", "assigned", *["updated"] * 3)
_CHANGES += ("failed", "released", "released")
_DRIVERS, _ORDERS = ("d0", "d1", "d2", "d0", "d1", "d3", "d4", "d5"), ("o0", "o1", "o2", "o3", "o4", "o5")
_MOST_CLOSES = 60


@cache
def _config(index: int) -> Config:
    return make_config(**SETTINGS[index])


class Story:
    def __init__(self, data: bytes) -> None:
        self.choose = choose = Choices(data)
        self.settings = SETTINGS[index := choose.below(len(SETTINGS))]
        self.trial = Trial(_config(index))
        self.outputs: list[Fields] = []
        self._now, self._centre, self._closes = choose.pick(_STARTS), choose.pick(_CENTRES), 0
        self._places: dict[str, Point] = {}
        self._routes: dict[str, list[Fields]] = {}
        self._sent: list[Fields] = []

    def play(self) -> None:
        steps = [*[self._locate, self._create, self._change, self._ride] * 3, self._close, self._close]
        steps += [self._repeat, self._sign_off, self._restart, self._restart, self._steer, self._flood, self._pause]
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            while self.choose and self._closes < _MOST_CLOSES:
                self.choose.pick(steps)()
            for pause_s in (60, 90_000):
                self.trial.restart(from_snapshot=pause_s == 60)
                self._close(pause_s)

    def _locate(self) -> None:
        driver_id, place = self.choose.pick(_DRIVERS), self._point()
        self._places[driver_id] = Point(**place)
        traits = self._some(
            restaurant_id=["r0"],
            restaurant_ids=[[], ["r0", "r1"]],
            capacity=[0, 1, 10**6],
            speed_mps=[0.1, 12.5, 1000],
            available_at=[self._later(), MAX_UNIX_S - 1, 1],
            shift_ends_at=[self._later(), MAX_UNIX_S - 1, 1],
            vehicle=["bike", "😀"],
            paused=[True, False],
            skills=[["car"]],
            max_trip_m=[0, 1200, 1e12],
            accuracy_m=[30, 900, 1e12],
        )
        if self.choose.one_in(8):
            self._send("driver_status", driver_id=driver_id, **traits)
        else:
            self._send("driver_location", driver_id=driver_id, position=place, **traits)

    def _pause(self) -> None:
        subject = self.choose.pick([{"whole_zone": True}, {"restaurant_id": "r0"}, {"order_id": "o0"}, {}])
        kind = self.choose.pick(["dispatch_paused", "dispatch_resumed"])
        self._send(kind, **subject | self._some(until=[self._later()]))

    def _sign_off(self) -> None:
        self._send("driver_offline", driver_id=self.choose.pick(_DRIVERS))

    def _create(self) -> None:
        trip = {"restaurant_id": self.choose.pick(["r0", "r1"]), "pickup": self._point(), "dropoff": self._point()}
        self._send("order_created", order_id=self.choose.pick(_ORDERS), **trip | self._terms(snapshot=[True]))

    def _change(self) -> None:
        kind, fields = self.choose.pick(_CHANGES), {}
        if kind == "updated":
            fields = self._terms(restaurant_id=["r1"]) | self.choose.pick([{}, {"dropoff": self._point()}])
            if self.choose.one_in(3):
                centre = self.choose.pick([self._centre, *_CENTRES[:2]])
                fields |= {"pickup": self._point(centre), "dropoff": self._point(centre)}
        elif kind in ("accepted", "rejected", "assigned"):
            fields = {"driver_id": self.choose.pick(_DRIVERS)}
        elif kind in ("failed", "released"):
            fields = self._some(return_food=[True], remake=[True], pickup=[self._point()], ready_at=[self._later()])
        self._send(f"order_{kind}", order_id=self.choose.pick(_ORDERS), **fields)

    def _repeat(self) -> None:
        if self._sent:
            self._deliver(self.choose.pick(self._sent) | self.choose.pick([{}, {"ts": self._now}, {"snapshot": True}]))

    def _steer(self) -> None:
        """A record that is no event."""
        header = {"type": "log_header", "version": 2, "settings": {"seed": 1}, "imported": {"fitted": {"a": 1}}}
        marks = [{"type": "time_mark", "ts": self._now}, {"type": "state", "key": "k", "value": "v"}]
        self.trial.submit(written(self.choose, altered(self.choose, self.choose.pick([header, *marks]), True)))

    def _flood(self) -> None:
        """More fixes than a zone leaves unread, or else bytes as they come."""
        if self._places and self.choose.one_in(8):
            driver_id = self.choose.pick(list(self._places))
            fixes = [self._fix(driver_id, self._now + n / 10) for n in range(450)]
            self.trial.fetch(fixes, min(self._now + 45, MAX_UNIX_S - 1))
        else:
            self.trial.submit(self.choose.take(self.choose.below(16)))

    def _ride(self) -> None:
        """For some windows, drivers report as they follow their routes. They stand for a while at each stop."""
        choose = self.choose
        step_m, taps, skew_s = choose.pick([150, 150, 400, 0]), choose.one_in(2), choose.pick(_SKEWS_S)
        silent, every_s = choose.pick([None, None, *_DRIVERS]), choose.pick([30, 30, 60])
        for _ in range(1 + choose.below(8)):
            for at in range(self._now + 20, self._now + 60, every_s):
                records = []
                for driver_id in self._places:
                    if (made := self._advance(driver_id, step_m)) and taps:
                        kind = "order_picked_up" if made["kind"] == "pickup" else "order_delivered"
                        records.append(json.dumps({"type": kind, "ts": at, "order_id": made["order_id"]}).encode())
                    records += [] if driver_id == silent else [self._fix(driver_id, at + skew_s)]
                self.trial.fetch(records, min(at, MAX_UNIX_S - 1))
            self._close(60)

    def _advance(self, driver_id: str, step_m: float) -> Fields | None:
        """Returns a stop that is thereby made."""
        route, place = self._routes.get(driver_id), self._places[driver_id]
        if not route or (goal := Point(**route[0]["location"])).is_geographic != place.is_geographic:
            return None
        if (way_m := metres(place, goal)) > step_m:
            self._places[driver_id] = between(place, goal, step_m / way_m)
            return None
        self._places[driver_id], route[0]["stood"] = goal, route[0].get("stood", 0) + 1
        return route.pop(0) if route[0]["stood"] > 3 else None

    def _fix(self, driver_id: str, ts: float) -> bytes:
        place = self._places[driver_id]
        position = dict(zip(("lon", "lat") if place.is_geographic else "xy", place.east_north, strict=True))
        return json.dumps({"type": "driver_location", "ts": ts, "driver_id": driver_id, "position": position}).encode()

    def _close(self, pause_s: int = 0) -> None:
        now = min(self._now + (pause_s or self.choose.pick(_PAUSES_S)), MAX_UNIX_S - 1)
        self._closes += 1
        if now > self._now:
            self._now = now
            outputs = self.trial.close(now, final=not pause_s and self.choose.one_in(8))
            self._routes |= {each["driver_id"]: list(each["route"]) for each in outputs if "route" in each}
            self.outputs += outputs

    def _restart(self) -> None:
        self.trial.restart(from_snapshot=self.choose.one_in(2))

    def _send(self, kind: str, **fields: Any) -> None:
        ts = self._now + self.choose.pick(_SKEWS_S) + self.choose.below(60)
        ts = self.choose.pick([0, 1, MAX_UNIX_S - 1, MAX_UNIX_S - 0.001]) if self.choose.one_in(16) else ts
        self._sent.append({"type": kind, "ts": ts, **({"zone": "b"} if self.choose.one_in(16) else {}), **fields})
        self._deliver(self._sent[-1])

    def _deliver(self, fields: Fields) -> None:
        choose, kind = self.choose, kind_named(fields["type"])
        way, is_odd = choose.pick(["fetch", "json", "json", "mapping", "struct"]), choose.one_in(3)
        for _ in range(is_odd * choose.pick([1, 1, 2])):
            fields = altered(choose, fields, way in ("fetch", "json"))
        if way == "mapping":
            self.trial.submit(fields)
        elif way == "struct":
            self._apply(kind, fields)
        else:
            raw = written(choose, fields) if is_odd else json.dumps(fields).encode()
            self.trial.submit(raw) if way == "json" else self.trial.fetch([raw], self._now)

    def _apply(self, kind: Any, fields: Fields) -> None:
        values = {name: value for name, value in fields.items() if name in kind.__struct_fields__}
        try:
            points = {name: Point(**value) for name, value in values.items() if type(value) is dict}
            event = kind(**values | points)
        except TypeError:
            return  # Python itself refuses it.
        self.trial.apply(event)

    def _point(self, centre: tuple[str, float, str, float] | None = None) -> Fields:
        east_name, east, north_name, north = centre or self._centre
        east_m, north_m = self.choose.pick(_OFFSETS_M), self.choose.pick(_OFFSETS_M[:4])
        if east_name == "x":
            return {"x": min(east + east_m, 1e8), "y": max(north + north_m, -1e8)}
        return {east_name: math.remainder(east + east_m / 1e5, 360), north_name: min(north + north_m / 1e5, 90)}

    def _later(self) -> int:
        return min(self._now + self.choose.pick(_LEADS_S), MAX_UNIX_S - 1)

    def _terms(self, **more: list[Any]) -> Fields:
        time = [self._later(), self._later(), 1]
        sizes = {"size": [0, 3, 10**6], "priority": [50, 100], "max_ride_s": [0, 1, 300, MAX_UNIX_S - 1]}
        return self._some(ready_at=time, promised_at=time, deliver_after=time, skills=[["car"]], **sizes, **more)

    def _some(self, **values: list[Any]) -> Fields:
        names = [self.choose.pick(list(values)) for _ in range(self.choose.pick([0, 0, 1, 1, 2, 4]))]
        return {name: self.choose.pick([*values[name], None]) for name in names}
