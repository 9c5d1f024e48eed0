"""Restaurants and doors: where their pins lie, where they truly are, and what it is like to stop there."""

from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from dispatcher.events.inputs import OrderCreated, OrderUpdated
from dispatcher.events.outputs import RouteStop
from dispatcher.geometry import Point
from producers.days.noise import among
from producers.days.troubles import Rough
from producers.simulation.orders import Key
from producers.simulation.rough.fates import Fate
from producers.simulation.rough.ways import scattered

_Told = TypeVar("_Told", OrderCreated, OrderUpdated)


class Place(NamedTuple):
    point: Point
    # A phone has no fix there.
    is_indoors: bool = False
    # Where the last stretch on foot begins, if there is one.
    parking: Point | None = None


class Places:
    """The day's script holds the true places, so a day with wrong pins differs only in what the dispatcher is told."""

    def __init__(self, rough: Rough) -> None:
        self._seed, self._troubles = rough.seed, rough.troubles
        # The true place behind each wrong pin of a restaurant. Those of a door are in its order's fate.
        self._restaurants: dict[Key, dict[Point, Point]] = {}

    def pinned(self, event: _Told, fate: Fate) -> _Told:
        """The event as the dispatcher gets it."""
        seed, troubles, zone = self._seed, self._troubles, event.zone
        fate.restaurant_id = name = event.restaurant_id or fate.restaurant_id
        if event.pickup and (dice := among(troubles.wrong_restaurant_share, seed, "pin", zone, "pickup", name)):
            pin = scattered(event.pickup, troubles.wrong_restaurant_m, dice)
            self._restaurants.setdefault((zone, name), {})[pin] = event.pickup
            event = replace(event, pickup=pin)
        fate.pickup = event.pickup or fate.pickup
        if event.dropoff and (dice := among(troubles.wrong_door_share, seed, "pin", zone, "dropoff", event.order_id)):
            pin = scattered(event.dropoff, troubles.wrong_door_m, dice)
            fate.doors[pin] = event.dropoff
            event = replace(event, dropoff=pin)
        return event

    def restaurant(self, zone: str, restaurant_id: str, pin: Point) -> Point:
        return _behind(pin, self._restaurants.get((zone, restaurant_id)))

    def door(self, pin: Point, fate: Fate) -> Point:
        return _behind(pin, fate.doors)

    def of_stop(self, zone: str, stop: RouteStop, fate: Fate) -> Place:
        seed, troubles = self._seed, self._troubles
        if stop.is_handover:
            return Place(stop.location)
        kind = "pickup" if stop.is_return else stop.kind
        if kind == "pickup":
            name, indoor_share = stop.restaurant_id or fate.restaurant_id, troubles.indoor_restaurant_share
            point = self.restaurant(zone, name, stop.location)
        else:
            name, indoor_share = stop.order_id, troubles.indoor_door_share
            point = self.door(stop.location, fate)
        walk = among(troubles.walk_share, seed, "walk", zone, kind, name)
        is_indoors = among(indoor_share, seed, "indoors", zone, kind, name) is not None
        return Place(point, is_indoors, scattered(point, troubles.walk_m, walk) if walk else None)


def _behind(pin: Point, truths: dict[Point, Point] | None) -> Point:
    """A driver finds the place even if the dispatcher has moved its wrong pin."""
    return (truths.get(pin) or next(reversed(truths.values()))) if truths else pin
