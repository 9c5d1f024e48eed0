"""A driver on a rough day, who does what the newest route shows and nothing else. Its times mean nothing to them."""

import math
from collections.abc import Callable, Iterator, Sequence
from random import Random
from typing import NamedTuple

from msgspec.structs import replace

from dispatcher.events.inputs import (
    DriverLocation,
    DriverOffline,
    InputEvent,
    OrderAccepted,
    OrderDelivered,
    OrderFailed,
    OrderPickedUp,
    OrderRejected,
)
from dispatcher.events.outputs import RouteStop
from dispatcher.geometry import Point, metres
from dispatcher.settings import Settings
from dispatcher.values import StopKind
from producers.days.day import INSTANT_S, Shift
from producers.days.noise import among, dice_for
from producers.days.troubles import Rough
from producers.simulation.loop import Sent
from producers.simulation.orders import Key
from producers.simulation.phone import sign_on
from producers.simulation.rough.fates import Fate
from producers.simulation.rough.gps import Phone, SecondPhone, habit_of
from producers.simulation.rough.mishaps import Accident, Call, Closure, accident_on, closure_at, knock_s
from producers.simulation.rough.places import Place, Places
from producers.simulation.rough.streets import Streets
from producers.simulation.rough.ways import Way, scattered, with_red_lights

# A driver who stalls does so on one of this many first offers, so that even a short shift has it.
_EARLY_OFFERS = 3
# A driver with a sequence of their own goes out of turn only to a stop that is said to be ready within this.
_SOON_S = 300
# A driver who comes for a hand-over finds its holder within this of the pin, and takes a bag from within this.
_FINDS_M, _REACH_M = 300, 30


class Surroundings(NamedTuple):
    """What all couriers share. They add what the dispatcher is told to `sent`, and what truly happens to `happened`."""

    rough: Rough
    fates: dict[Key, Fate]
    places: Places
    streets: Streets | None
    # The true settings of an order's zone, where its city has several.
    usual_for: Callable[[str, str], Settings | None]
    sent: list[Sent]
    happened: list[InputEvent]
    # Those who are online, and their calls that the operator has yet to take.
    couriers: dict[Key, "Courier"]
    calls: list[Call]


class _Visit(NamedTuple):
    stop: RouteStop
    fate: Fate
    place: Place
    # Half of a stop's time is spent before the hand-over, and half after.
    half_service_s: float
    # Of the order's zone, also for the leg that leads to it.
    usual: Settings
    # How long the courier tries in vain, where nobody is at home.
    knock_s: int


class Courier:
    """`usual` holds the day's own speed, detour and service times, whatever the dispatcher is set to believe."""

    def __init__(self, shift: Shift, usual: Settings, surroundings: Surroundings) -> None:
        self._shift, self._usual = shift, usual
        self._rough, self._fates, self._places, self._streets, self._usual_for = surroundings[:5]
        self._sent, self._happened, self._couriers, self._calls = surroundings[5:]
        self._troubles = self._rough.troubles
        self._route: Sequence[tuple[RouteStop, Fate]] = ()
        self._visit: _Visit | None = None
        # Where to go with no stop to make: on advice, or else of the courier's own accord.
        self._advice: Place | None = None
        self._haunt: Place | None = None
        self._last_restaurant = shift.position
        # Where the vehicle stands while the courier is on foot, and since when.
        self._parked: tuple[Point, float] | None = None
        self._indoors_until = -math.inf
        self._has_own_sequence = bool(habit_of(shift, self._rough, "sequence", self._troubles.own_sequence_share))
        self._drifts = bool(habit_of(shift, self._rough, "drift", self._troubles.drift_share))
        self._way = Way.standing(shift.position, shift.starts_at)
        # The arrival, or the end of the latest service or stall.
        self._free_at = shift.starts_at
        # Nothing is done about an instruction before it was given.
        self._told_at = shift.starts_at
        # The latest hand-over, for as long as another of its kind would be part of the same visit.
        self._served_at: dict[StopKind, float] = {}
        self._is_arrival_noted = True
        self._stalled_until = -math.inf
        dice = self._dice("stall", shift.driver_id, str(shift.starts_at))
        self._offers_to_stall = dice.randint(1, _EARLY_OFFERS) if dice.random() < self._troubles.stall_share else 0
        self._stall_s = dice.randint(*self._troubles.stall_s)
        self._bag: dict[str, Fate] = {}
        # The one that lies ahead on this ride, and the one that has the courier out of action.
        self._coming_accident: Accident | None = None
        self.accident: Accident | None = None
        # Of the restaurant at which the courier last stood before a locked door.
        self.closure: Closure | None = None
        self.is_offline = False
        self._begin(shift)

    @property
    def is_busy(self) -> bool:
        return self._visit is not None

    @property
    def order_ids(self) -> list[str]:
        """Those in the app, and those in the bag."""
        return list(dict.fromkeys([*(stop.order_id for stop, _ in self._route), *self._bag]))

    def door_in_app(self, order_id: str) -> Point | None:
        return next((s.location for s, _ in self._route if (s.kind, s.order_id) == ("dropoff", order_id)), None)

    def position_at(self, ts: float) -> Point:
        return self._way.point_at(ts)

    def sign_on(self, shift: Shift) -> None:
        """A shift that begins while the last one is being finished takes over where the courier is."""
        self._phone.send(shift.starts_at)
        self._begin(shift)

    def _begin(self, shift: Shift) -> None:
        rough, here = self._rough, self._way.point_at(shift.starts_at)
        self._shift, self._phone = shift, Phone(shift, rough, self._sent)
        self._second_phone = None
        if dice := habit_of(shift, rough, "second phone", self._troubles.second_phone_share):
            interval_s = dice.randint(*self._troubles.second_phone_interval_s)
            self._second_phone = SecondPhone(shift, rough, self._sent, here, interval_s)
        event = sign_on(shift, shift.starts_at, here)
        self._send(event)
        self._happened.append(event)

    def answer(self, order_id: str, now: int) -> None:
        """Accepts, rejects or ignores an offer."""
        zone, driver_id, troubles, feed = self._shift.zone, self._shift.driver_id, self._troubles, self._rough.feed
        fate = self._fates.setdefault((zone, order_id), Fate())
        dice = self._dice("offer", order_id, driver_id, str(fate.offered_to.count(driver_id)))
        fate.offered_to.append(driver_id)
        draw, ts = dice.random(), now + dice.randint(*troubles.answer_s)
        may_decline = fate.carrier != driver_id
        if may_decline and (draw < troubles.ignored_share or self.accident):
            fate.declined_by.add(driver_id)
        elif may_decline and feed != "bare" and draw < troubles.ignored_share + troubles.rejected_share:
            fate.declined_by.add(driver_id)
            self._send(OrderRejected(ts=ts, zone=zone, order_id=order_id, driver_id=driver_id))
        else:
            fate.declined_by.discard(driver_id)
            if feed == "full":
                self._send(OrderAccepted(ts=ts, zone=zone, order_id=order_id, driver_id=driver_id))
            self._offers_to_stall -= 1
            if self._offers_to_stall == 0:
                self._halt(now)
                self._stalled_until = max(self._stalled_until, now + self._stall_s)

    def follow(self, route: Sequence[RouteStop], now: int) -> None:
        self._route, self._advice = [(stop, self._fate_of(stop)) for stop in route], None
        self._choose_visit(now)
        self._reconsider(now)

    def wait_at(self, point: Point, now: int) -> None:
        self._advice, self._haunt = Place(point), None
        self._reconsider(now)

    def advance(self, until: int) -> None:
        """Does everything that is due before `until`."""
        shift, phone, rests_until = self._shift, self._phone, -math.inf
        if self.accident and self.accident.ends_at < until:
            self._recover(self.accident.ends_at)
        while (ts := phone.receiver.next_at) < until:
            if ts > rests_until:
                self._work(ts)
                rests_until = self._rests_until()
            if shift.ends_at is not None and ts > shift.ends_at and not self.is_busy and self._may_stop(ts):
                self._sign_off(ts)
                return
            phone.look(self._way.point_at(ts), self._is_indoors(ts))
        if self._second_phone:
            self._second_phone.report(until)
        if until > rests_until:
            self._work(until)
        if self._troubles.closure_share:
            self._try_the_door(until - INSTANT_S)
        self._note_position(until - INSTANT_S)

    def _rests_until(self) -> float:
        """With no new instruction, `_work` has nothing to do while the courier rides or has no stop to make."""
        if not self._is_arrival_noted:
            return self._coming_accident.at if self._coming_accident else self._way.arrives_at
        return -math.inf if self._target else math.inf

    def _is_indoors(self, ts: float) -> bool:
        if ts < self._indoors_until:
            return True
        visit, way = self._visit, self._way
        return bool(visit and visit.place.is_indoors and ts >= way.arrives_at and way.destination == visit.place.point)

    def _may_stop(self, ts: float) -> bool:
        return ts >= self._free_at or ts < self._way.arrives_at

    def _sign_off(self, ts: float) -> None:
        self._note_position(ts)
        self._phone.send(ts)
        if self._second_phone:
            self._second_phone.report(ts)
        event = DriverOffline(ts=ts, zone=self._shift.zone, driver_id=self._shift.driver_id)
        self._send(event)
        self._happened.append(event)
        self.is_offline = True

    def _fate_of(self, stop: RouteStop) -> Fate:
        """A live service may route orders of an earlier feed. Those are ready, or on board if no pickup comes first."""
        key = (self._shift.zone, stop.order_id)
        if key not in self._fates:
            self._fates[key] = Fate(carrier=self._shift.driver_id if stop.kind == "dropoff" else None)
        return self._fates[key]

    def _open_stops(self) -> Iterator[tuple[RouteStop, Fate]]:
        me = self._shift.driver_id
        for stop, fate in self._route:
            if stop.is_return:
                if fate.carrier == me and fate.delivered_at is None and fate.returned_at is None:
                    yield stop, fate
            elif me in fate.missed_by:
                continue
            elif stop.kind == "pickup":
                if fate.carrier != me and me not in fate.declined_by:
                    yield stop, fate
            elif fate.carrier == me and fate.may_be_served_at(stop.location):
                yield stop, fate

    def _choose_visit(self, now: float) -> None:
        stops = self._open_stops()
        if not (chosen := next(stops, None)):
            self._visit = None
            return
        if self._has_own_sequence:
            here = self._way.point_at(now)
            choices = [chosen, *(each for each in stops if self._may_go_first(*each, now))]
            chosen = min(choices, key=lambda each: metres(here, self._places.of_stop(self._shift.zone, *each).point))
        stop, fate = chosen
        usual = self._usual_for(self._shift.zone, stop.order_id) or self._usual
        usual_s = usual.pickup_service_s if stop.kind == "pickup" else usual.dropoff_service_s
        service_s = usual_s * self._dice(stop.kind, stop.order_id).lognormvariate(0, self._troubles.service_spread)
        place = self._places.of_stop(self._shift.zone, stop, fate)
        if stop.is_handover and (holder_at := self._holder_near(stop.location, _FINDS_M, fate, now)):
            place = Place(holder_at)
        is_first_door = stop.kind == "dropoff" and not (stop.is_return or fate.vain_door)
        tries_s = knock_s(self._rough, self._shift.zone, stop.order_id) if is_first_door else 0
        self._visit, self._haunt = _Visit(stop, fate, place, service_s / 2, usual, tries_s), None

    def _holder_near(self, point: Point, within_m: int, fate: Fate, ts: float) -> Point | None:
        holder = self._couriers.get((self._shift.zone, fate.carrier or ""))
        position = holder.position_at(ts) if holder else None
        return position if position and metres(position, point) <= within_m else None

    def _may_go_first(self, stop: RouteStop, fate: Fate, now: float) -> bool:
        if stop.kind == "dropoff":
            return fate.deliver_after <= now + _SOON_S
        load = sum(other.size or 1 for other, _ in self._open_stops() if other.kind == "dropoff")
        has_room = load + (stop.size or 1) <= (self._shift.capacity or self._usual.capacity)
        return has_room and (stop.ready_at or 0) <= now + _SOON_S

    @property
    def _target(self) -> Place | None:
        return self._visit.place if self._visit else self._advice or self._haunt

    def _reconsider(self, now: int) -> None:
        self._told_at = now
        if not (target := self._target) or target.point != self._way.destination:
            self._halt(now)

    def _halt(self, now: float) -> None:
        if now < self._way.arrives_at:
            self._way, self._free_at = Way.standing(self._way.point_at(now), now), now
            self._coming_accident = None
            if self._parked and now < self._parked[1]:
                self._parked = None

    def _work(self, until: float) -> None:
        while True:
            if self._coming_accident and self._coming_accident.at < until:
                self._crash(self._coming_accident)
            if not self._is_arrival_noted and self._way.arrives_at < until:
                self._is_arrival_noted = True
                self._note_position(self._way.arrives_at)
            visit, target = self._visit, self._target
            if target is None or (earliest := max(self._told_at, self._stalled_until)) >= until:
                return
            if target.point != self._way.destination:
                if (leaves_at := max(self._free_at, earliest)) >= until:
                    return
                self._leave_for(target, leaves_at)
            elif visit and self._way.arrives_at < until and (ts := self._hand_over_at(visit, earliest)) < until:
                self._hand_over(visit, ts)
            else:
                return

    def _leave_for(self, target: Place, ts: float) -> None:
        troubles, start = self._troubles, Way.standing(self._way.destination, ts)
        if self._parked:
            start = start.then(self._parked[0], troubles.walk_mps)
        ride = self._ride(start.destination, target.parking or target.point, start.arrives_at, target.point)
        ride = ride.slowed(troubles.storm_at, troubles.storm_slowness)
        self._way = Way([*start.points[:-1], *ride.points], [*start.times[:-1], *ride.times])
        self._parked = (target.parking, ride.arrives_at) if target.parking else None
        if target.parking:
            self._way = self._way.then(target.point, troubles.walk_mps)
        self._free_at, self._served_at, self._is_arrival_noted = self._way.arrives_at, {}, False
        visit, shift = self._visit, self._shift
        if visit and visit.stop.kind == "dropoff" and not visit.stop.is_return:
            self._coming_accident = accident_on(self._rough, shift.zone, shift.driver_id, visit.stop.order_id, ride)

    def _ride(self, origin: Point, end: Point, ts: float, goal: Point) -> Way:
        """The luck of a leg hangs on its `goal`, wherever the courier parks."""
        shift, usual, troubles = self._shift, self._visit.usual if self._visit else self._usual, self._troubles
        if self._streets and (route := self._streets.route(origin, end, shift.vehicle)):
            points, usual_s = route
        else:
            points = [origin, end]
            usual_s = metres(origin, end) * usual.detour / (shift.speed_mps or usual.speed_mps)
        dice = self._dice("leg", shift.driver_id, str(goal.east_north))
        way = Way.through(points, ts, usual_s * shift.slowness * dice.lognormvariate(0, troubles.leg_spread))
        return (
            with_red_lights(way, troubles.red_light_share, troubles.red_light_s, dice)
            if troubles.red_light_share
            else way
        )

    def _hand_over_at(self, visit: _Visit, earliest: float) -> float:
        served_at = self._free_at + visit.half_service_s
        if visit.stop.is_return or visit.stop.is_handover:
            return max(served_at, earliest)
        served_at = self._served_at.get(visit.stop.kind, served_at)
        if visit.stop.kind == "dropoff":
            return max(max(served_at, visit.fate.deliver_after) + visit.knock_s, earliest)
        ts = max(served_at, visit.fate.ready_at, earliest)
        while closure := self._closure_of(visit, ts):
            ts = closure.reopens_at
        return ts

    def _hand_over(self, visit: _Visit, ts: float) -> None:
        stop, fate, me = visit.stop, visit.fate, self._shift.driver_id
        self._told_at, self._free_at = ts, ts + visit.half_service_s
        self._served_at = {stop.kind: ts}
        if visit.place.is_indoors:
            self._indoors_until = self._free_at
        if stop.is_return:
            fate.returned_at = ts
            self._tap(OrderDelivered(ts=math.floor(ts), zone=self._shift.zone, order_id=stop.order_id), fate)
        elif not (fate.is_wanted(ts) and self._is_there(visit, ts)):
            fate.missed_by.add(me)
            if stop.is_handover:
                self._call(ts)
        elif stop.kind == "pickup":
            self._pick_up(visit, ts)
        elif visit.knock_s:
            fate.vain_door = stop.location
            if not self._phone_in(ts, stop.order_id):
                self._give_up(stop.order_id, fate, ts)
        else:
            self._deliver(visit, ts)
        self._choose_visit(ts)

    def _pick_up(self, visit: _Visit, ts: float) -> None:
        fate, order_id = visit.fate, visit.stop.order_id
        fate.carrier, fate.picked_up_at, fate.eta_at_pickup = self._shift.driver_id, ts, fate.eta
        fate.handover_at, fate.tapped_at = None, 0
        self._food(ts)[order_id] = fate
        if not visit.stop.is_handover:
            self._last_restaurant = visit.place.point
        self._happened.append(event := OrderPickedUp(ts=math.floor(ts), zone=self._shift.zone, order_id=order_id))
        self._tap(event, fate)

    def _deliver(self, visit: _Visit, ts: float) -> None:
        fate, order_id = visit.fate, visit.stop.order_id
        fate.delivered_at = ts
        self._happened.append(event := OrderDelivered(ts=math.floor(ts), zone=self._shift.zone, order_id=order_id))
        self._tap(event, fate)
        if self._drifts:
            self._haunt = Place(scattered(self._last_restaurant, self._troubles.drift_m, self._dice("haunt", order_id)))

    def _is_there(self, visit: _Visit, ts: float) -> bool:
        """Whether the food is where the route says that it is."""
        fate = visit.fate
        if not visit.stop.is_handover:
            return fate.carrier in (None, self._shift.driver_id)
        is_fit = fate.delivered_at is None and not fate.is_spoiled
        return is_fit and self._holder_near(visit.place.point, _REACH_M, fate, ts) is not None

    def _crash(self, accident: Accident) -> None:
        self._halt(accident.at)
        self.accident, self._stalled_until = accident, max(self._stalled_until, accident.ends_at)
        for fate in self._food(accident.at).values():
            fate.is_spoiled |= accident.spoils_food
        self._phone_in(accident.at, "accident", str(accident.at))

    def _recover(self, ts: float) -> None:
        """Food that nobody came for is cold by now."""
        self.accident = None
        for order_id, fate in self._food(ts).items():
            fate.is_spoiled = True
            if not self._troubles.has_operator:
                self._give_up(order_id, fate, ts)
        self._call(ts)
        self._choose_visit(ts)

    def _food(self, ts: float) -> dict[str, Fate]:
        self._bag = {key: fate for key, fate in self._bag.items() if fate.is_in_bag_of(self._shift.driver_id, ts)}
        return self._bag

    def _try_the_door(self, ts: float) -> None:
        visit, way = self._visit, self._way
        is_there = visit and way.arrives_at <= ts and way.destination == visit.place.point
        closure = self._closure_of(visit, ts) if visit and is_there else None
        if closure and closure != self.closure:
            self._phone_in(ts, closure.restaurant_id, str(closure.reopens_at))
        self.closure = closure

    def _closure_of(self, visit: _Visit, ts: float) -> Closure | None:
        if visit.stop.kind != "pickup" or visit.stop.is_handover:
            return None
        return closure_at(self._rough, self._shift.zone, visit.stop.restaurant_id or visit.fate.restaurant_id, ts)

    def _phone_in(self, ts: float, *subject: str) -> bool:
        """Whether the courier tells the operator of this mishap."""
        troubles = self._troubles
        if (
            does := troubles.has_operator
            and self._dice("call", self._shift.driver_id, *subject).random() < troubles.call_share
        ):
            self._call(ts)
        return does

    def _call(self, ts: float) -> None:
        if self._troubles.has_operator:
            self._calls.append(Call(ts, self._shift.zone, self._shift.driver_id, self.order_ids))

    def _give_up(self, order_id: str, fate: Fate, ts: float) -> None:
        """On the courier's own: the food is thrown away, and at most the app is told."""
        fate.fail(ts)
        event = OrderFailed(ts=math.floor(ts), zone=self._shift.zone, order_id=order_id)
        self._happened.append(event)
        self._tap(event, fate)

    def _tap(self, event: OrderPickedUp | OrderDelivered | OrderFailed, fate: Fate) -> None:
        """A late report bears the time of the tap, and the app takes no delivery before its pickup."""
        kind = "pickup" if isinstance(event, OrderPickedUp) else "dropoff"
        troubles, subject = self._troubles, (event.zone, kind, event.order_id)
        if self._rough.feed == "bare" or among(troubles.missing_tap_share, self._rough.seed, "no tap", *subject):
            return
        late = among(troubles.late_tap_share, self._rough.seed, "late tap", *subject)
        ts = int(event.ts) + (late.randint(*troubles.late_tap_s) if late else 0)
        fate.tapped_at = max(ts, fate.tapped_at)
        self._send(replace(event, ts=fate.tapped_at))

    def _send(self, event: InputEvent) -> None:
        self._sent.append((event.ts, event))

    def _note_position(self, ts: float) -> None:
        zone, driver_id = self._shift.zone, self._shift.driver_id
        self._happened.append(DriverLocation(ts=ts, zone=zone, driver_id=driver_id, position=self._way.point_at(ts)))

    def _dice(self, *subject: str) -> Random:
        return dice_for(self._rough.seed, self._shift.zone, *subject)
