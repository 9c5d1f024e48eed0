"""A rough world with no dispatcher. At the usual speed, 1,000 m take 260 s."""

from msgspec.structs import replace

from dispatcher.events.outputs import Assignment, RouteChanged, RouteStop
from dispatcher.settings import make_config
from producers.days.day import Day
from producers.days.rough import roughened
from producers.days.troubles import NO_TROUBLES
from producers.simulation.loop import arrivals_of
from producers.simulation.rough.fates import TrueTally
from producers.simulation.rough.rough_world import RoughWorld
from tests.support.days import at, order, shift

HEAD = {"event_id": "e", "zone": "default", "window_end": 0}
UP, DOWN = RouteStop("pickup", "a", at(1000), 1), RouteStop("dropoff", "a", at(2000), 2)


def offer(driver_id="d", route=(UP, DOWN), **fields):
    rest = dict.fromkeys(("attempt", "pickup_at", "dropoff_at", "late_s", "wait_s", "route_version"), 1)
    return Assignment(**HEAD, **rest, order_id="a", driver_id=driver_id, tier="common", route=route, **fields)


def reroute(*route, driver_id="d"):
    return RouteChanged(**HEAD, driver_id=driver_id, route_version=2, route=route)


class Stage:
    def __init__(self, orders=None, shifts=None, feed="progress", settings=None, streets=None, **troubles):
        day = Day(name="", orders=orders or [order("a")], shifts=shifts or [shift()])
        day = roughened(day, 1, feed, replace(NO_TROUBLES, **troubles))
        self.tally, self.sent, self.arrivals, self.now = TrueTally(), [], [], 0
        self.world = RoughWorld(day, day.rough, make_config(**settings or {}), streets=streets, witness=self.tally)

    def play(self, script, until=3000):
        """`script` holds the output of each close."""
        while self.now < until:
            self.now += 60
            events = self.world.advance(self.now)
            self.sent += events
            self.arrivals += arrivals_of(events)
            self.world.hear(script.get(self.now, []))
        return self

    @property
    def fate(self):
        return self.world.fates.by_order["default", "a"]

    @property
    def truth(self):
        return self.world.fates.truth()

    def of_type(self, kind):
        return [event for event in self.sent if isinstance(event, kind)]
