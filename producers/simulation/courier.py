"""One simulated driver, who follows routes and advice and reports what happens."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from dispatcher.events.inputs import DriverOffline, InputEvent, OrderDelivered, OrderPickedUp, OrderRejected
from dispatcher.events.outputs import RouteStop
from dispatcher.geometry import Point
from dispatcher.settings import Config, Settings
from dispatcher.values import StopKind
from producers.days.day import INSTANT_S, Shift
from producers.simulation.itinerary import Itinerary
from producers.simulation.orders import OrderBook
from producers.simulation.phone import Phone
from producers.simulation.travel import Leg, Place, Travel


class Surroundings(NamedTuple):
    """What all couriers share. `on_leg` hears the driver's id and each leg as it begins."""

    book: OrderBook
    travel: Travel
    config: Config
    is_benchmark: bool
    on_leg: Callable[[str, Leg], None] | None


class Courier:
    def __init__(self, shift: Shift, settings: Settings, surroundings: Surroundings) -> None:
        self._shift, self._settings = shift, settings
        self._book, self._travel, self._config, self._is_benchmark, self._on_leg = surroundings
        self._phone = Phone(shift, settings)
        self._itinerary = Itinerary()
        self._advice: Place | None = None
        # The arrival from the latest leg, or the end of the latest service.
        self._free_at = math.ceil(shift.starts_at)
        # Nothing is done about an instruction before it was given.
        self._told_at = self._free_at
        self._leg = Leg.standing(shift.position, self._free_at)
        # The latest hand-over, for as long as another of its kind would be part of the same visit.
        self._served_at: dict[StopKind, int] = {}
        self.is_offline = False
        # Until then `advance` has nothing to do or to report.
        self.rests_until = -math.inf

    def sign_on(self, shift: Shift) -> InputEvent:
        """A shift that begins while the last one is being finished takes over where the courier is."""
        self._shift, self._phone, self.rests_until = shift, Phone(shift, self._settings), -math.inf
        return self._phone.sign_on(shift.starts_at, self._whereabouts(shift.starts_at)[0])

    def follow(self, route: Sequence[RouteStop], now: int) -> None:
        zone, driver_id = self._shift.zone, self._shift.driver_id
        is_planned = self._settings.progress == "planned"
        self._itinerary.adopt(route, lambda order_id: is_planned and self._book.driver_of(zone, order_id) == driver_id)
        self._advice = None
        self._reconsider(now)

    def wait_at(self, place: Place, now: int) -> None:
        self._advice = place
        self._reconsider(now)

    def reject(self, order_id: str, ts: int) -> InputEvent:
        self._itinerary.drop(order_id)
        self._book.withdraw(self._shift.zone, order_id)
        return OrderRejected(ts=ts, zone=self._shift.zone, order_id=order_id, driver_id=self._shift.driver_id)

    def advance(self, until: int) -> list[InputEvent]:
        """Does everything that is due before `until`, and reports where that leaves the courier."""
        has_errand = self._itinerary.stops or self._advice
        # Before the end of a leg or a service, only a further hand-over on the spot can be due.
        events = self._work(until) if has_errand and (self._free_at < until or self._served_at) else []
        ts, shift = until - INSTANT_S, self._shift
        # Also before a sign-off, or the last move on advice would be missing from the kilometres.
        position, available_at = self._whereabouts(until)
        if location := self._phone.report(ts, position, available_at):
            events.append(location)
        if self._itinerary.stops:
            return events
        ends_at = math.inf if shift.ends_at is None else shift.ends_at
        if ts > ends_at:
            self.is_offline = True
            events.append(DriverOffline(ts=ts, zone=shift.zone, driver_id=shift.driver_id))
        elif self._free_at <= ts and (self._advice is None or self._advice == self._leg.destination):
            quiet_until = self._phone.quiet_until
            self.rests_until = quiet_until if quiet_until < ends_at else ends_at
        return events

    def _work(self, until: int) -> list[InputEvent]:
        events: list[InputEvent] = []
        while target := self._target():
            if target != self._leg.destination and not self._is_same_visit(target):
                if (leaves_at := max(self._free_at, self._told_at)) >= until:
                    break
                self._leave_for(target, leaves_at)
            visit = self._next_visit()
            if not visit or (hand_over_at := self._hand_over_at(visit)) >= until:
                break
            events += self._serve(visit, hand_over_at)
        return events

    def _is_same_visit(self, target: Place) -> bool:
        stops = self._itinerary.stops
        return bool(stops) and stops[0].kind in self._served_at and target.point == self._leg.destination.point

    def _whereabouts(self, ts: float) -> tuple[Point, int]:
        """Where and when the courier can next take a new direction."""
        leg = self._leg
        if ts < leg.arrives_at and not self._settings.no_diversion:
            return leg.point_at(ts), leg.left_at
        return leg.destination.point, self._free_at

    def _target(self) -> Place | None:
        stops = self._itinerary.stops
        return self._book.place_of(self._shift.zone, stops[0]) if stops else self._advice

    def _reconsider(self, now: int) -> None:
        self._told_at, self.rests_until = now, -math.inf
        if now < self._leg.arrives_at and not self._settings.no_diversion and self._target() != self._leg.destination:
            self._leg, self._free_at = Leg.standing(self._leg.point_at(now), now), now

    def _leave_for(self, target: Place, ts: int) -> None:
        origin = self._leg.destination
        settings = self._settings_at(self._itinerary.stops[0]) if self._itinerary.stops else self._settings
        self._free_at = ts + self._travel.seconds(self._shift, settings, origin.point, target.point)
        self._leg = Leg(origin, target, ts, self._free_at)
        if target.point != origin.point:
            self._served_at = {}
        if self._on_leg:
            self._on_leg(self._shift.driver_id, self._leg)

    def _next_visit(self) -> list[RouteStop]:
        """The stops with the next hand-over. The benchmark has a single one for all pickups of a trip."""
        together = self._itinerary.next_pickups() if self._is_benchmark else None
        return together or self._itinerary.stops[:1]

    def _settings_at(self, stop: RouteStop) -> Settings:
        """Those of its order's zone, for the stop and the leg that leads to it."""
        zone = self._book.zone_of(self._shift.zone, stop.order_id)
        return self._config.for_zone(zone) if zone else self._settings

    def _half_service_s(self, stop: RouteStop) -> int:
        settings = self._settings_at(stop)
        return (settings.pickup_service_s if stop.kind == "pickup" else settings.dropoff_service_s) // 2

    def _hand_over_at(self, visit: list[RouteStop]) -> int:
        # The first half of the service runs from the arrival, so a courier who has been waiting has served it.
        served_at = self._free_at + self._half_service_s(visit[0])
        if visit[0].is_return or visit[0].is_handover:
            return max(served_at, self._told_at)
        served_at = self._served_at.get(visit[0].kind, served_at)
        if visit[0].kind == "dropoff":
            wanted_at = self._book.deliver_after(self._shift.zone, visit[0].order_id, max(served_at, self._told_at))
            return max(served_at, self._told_at, wanted_at)
        ready_at = max(self._book.ready_at(self._shift.zone, stop.order_id) for stop in visit)
        return max(served_at, ready_at, self._told_at)

    def _serve(self, visit: list[RouteStop], ts: int) -> Iterator[InputEvent]:
        zone, is_pickup = self._shift.zone, visit[0].kind == "pickup"
        is_forbidden = is_pickup and self._benchmark_forbids_pickup(ts)
        self._told_at = ts
        for stop in visit:
            if not stop.is_return and self._book.is_cancelled(zone, stop.order_id, ts):
                self._itinerary.drop(stop.order_id)
            elif is_forbidden:
                yield self.reject(stop.order_id, ts)
            else:
                yield self._hand_over(stop, ts)
        if location := self._phone.report(ts, visit[0].location, self._free_at):
            yield location

    def _hand_over(self, stop: RouteStop, ts: int) -> InputEvent:
        self._itinerary.complete(stop)
        self._free_at = ts + self._half_service_s(stop)
        self._served_at = {stop.kind: ts} if stop.kind == "pickup" or not self._is_benchmark else {}
        if stop.kind == "pickup":
            return OrderPickedUp(ts=ts, zone=self._shift.zone, order_id=stop.order_id)
        self._book.finish(self._shift.zone, stop.order_id)
        return OrderDelivered(ts=ts, zone=self._shift.zone, order_id=stop.order_id)

    def _benchmark_forbids_pickup(self, ts: int) -> bool:
        return self._is_benchmark and (ts > (self._shift.ends_at or ts) or self._itinerary.carries_food)
