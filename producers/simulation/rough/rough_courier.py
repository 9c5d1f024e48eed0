"""A driver on a rough day, who does what the newest route shows and nothing else. Its times mean nothing to them."""

import math
from collections.abc import Sequence
from random import Random
from typing import NamedTuple

from msgspec.structs import replace

from dispatcher.events.inputs import (
    DriverLocation,
    DriverOffline,
    InputEvent,
    OrderAccepted,
    OrderDelivered,
    OrderPickedUp,
    OrderRejected,
)
from dispatcher.events.outputs import RouteStop
from dispatcher.geometry import Point, metres
from dispatcher.settings import Settings
from producers.days.day import INSTANT_S, Shift
from producers.days.noise import dice_for
from producers.days.troubles import Rough
from producers.simulation.orders import Key
from producers.simulation.phone import sign_on
from producers.simulation.rough.fates import Fate
from producers.simulation.rough.gps import Phone
from producers.simulation.rough.streets import Streets
from producers.simulation.rough.ways import Way

# A driver who stalls does so on one of this many first offers, so that even a short shift has it.
_EARLY_OFFERS = 3


class Surroundings(NamedTuple):
    """What all couriers share. They add what the dispatcher is told to `sent`, and what truly happens to `happened`."""

    rough: Rough
    fates: dict[Key, Fate]
    streets: Streets | None
    sent: list[InputEvent]
    happened: list[InputEvent]


class Courier:
    """`usual` holds the day's own speed, detour and service times, whatever the dispatcher is set to believe."""

    def __init__(self, shift: Shift, usual: Settings, surroundings: Surroundings) -> None:
        self._shift, self._usual = shift, usual
        self._rough, self._fates, self._streets, self._sent, self._happened = surroundings
        self._troubles = self._rough.troubles
        self._route: Sequence[tuple[RouteStop, Fate]] = ()
        self._advice: Point | None = None
        self._way = Way.standing(shift.position, shift.starts_at)
        # The arrival, or the end of the latest service or stall.
        self._free_at = shift.starts_at
        # Nothing is done about an instruction before it was given.
        self._told_at = shift.starts_at
        # The latest pickup, for as long as the courier stays there.
        self._picked_up_at: float | None = None
        self._is_arrival_noted = True
        self._stalled_until = -math.inf
        dice = self._dice("stall", shift.driver_id, str(shift.starts_at))
        self._offers_to_stall = dice.randint(1, _EARLY_OFFERS) if dice.random() < self._troubles.stall_share else 0
        self._stall_s = dice.randint(*self._troubles.stall_s)
        self.is_offline = False
        self.sign_on(shift)

    @property
    def is_busy(self) -> bool:
        return self._next_stop() is not None

    def sign_on(self, shift: Shift) -> None:
        """A shift that begins while the last one is being finished takes over where the courier is."""
        self._shift, self._phone = shift, Phone(shift, self._rough)
        event = sign_on(shift, shift.starts_at, self._way.point_at(shift.starts_at))
        self._sent.append(event)
        self._happened.append(event)

    def answer(self, order_id: str, now: int) -> None:
        """Accepts, rejects or ignores an offer."""
        zone, driver_id, troubles, feed = self._shift.zone, self._shift.driver_id, self._troubles, self._rough.feed
        fate = self._fates.setdefault((zone, order_id), Fate())
        dice = self._dice("offer", order_id, driver_id, str(fate.offered_to.count(driver_id)))
        fate.offered_to.append(driver_id)
        draw, ts = dice.random(), now + dice.randint(*troubles.answer_s)
        may_decline = fate.carrier != driver_id
        if may_decline and draw < troubles.ignored_share:
            fate.declined_by.add(driver_id)
        elif may_decline and feed != "bare" and draw < troubles.ignored_share + troubles.rejected_share:
            fate.declined_by.add(driver_id)
            self._sent.append(OrderRejected(ts=ts, zone=zone, order_id=order_id, driver_id=driver_id))
        else:
            fate.declined_by.discard(driver_id)
            if feed == "full":
                self._sent.append(OrderAccepted(ts=ts, zone=zone, order_id=order_id, driver_id=driver_id))
            self._offers_to_stall -= 1
            if self._offers_to_stall == 0:
                self._halt(now)
                self._stalled_until = now + self._stall_s

    def follow(self, route: Sequence[RouteStop], now: int) -> None:
        self._route, self._advice = [(stop, self._fate_of(stop)) for stop in route], None
        self._reconsider(now)

    def wait_at(self, point: Point, now: int) -> None:
        self._advice = point
        self._reconsider(now)

    def advance(self, until: int) -> None:
        """Does everything that is due before `until`."""
        shift = self._shift
        while (ts := self._phone.next_fix_at) < until:
            self._work(ts)
            if shift.ends_at is not None and ts > shift.ends_at and not self.is_busy and self._may_stop(ts):
                self._sign_off(ts)
                return
            if fix := self._phone.fix(self._way.point_at(ts)):
                # Any one fix may be ignored, so each says whether the driver is on a break.
                self._sent.append(replace(fix, paused=shift.is_paused(ts)) if shift.pauses else fix)
        self._work(until)
        self._note_position(until - INSTANT_S)

    def _may_stop(self, ts: float) -> bool:
        return ts >= self._free_at or ts < self._way.arrives_at

    def _sign_off(self, ts: float) -> None:
        self._note_position(ts)
        event = DriverOffline(ts=ts, zone=self._shift.zone, driver_id=self._shift.driver_id)
        self._sent.append(event)
        self._happened.append(event)
        self.is_offline = True

    def _fate_of(self, stop: RouteStop) -> Fate:
        """A live service may route orders of an earlier feed. Those are ready, or on board if no pickup comes first."""
        key = (self._shift.zone, stop.order_id)
        if key not in self._fates:
            self._fates[key] = Fate(carrier=self._shift.driver_id if stop.kind == "dropoff" else None)
        return self._fates[key]

    def _next_stop(self) -> tuple[RouteStop, Fate] | None:
        me = self._shift.driver_id
        for stop, fate in self._route:
            if me in fate.missed_by:
                continue
            if stop.kind == "pickup":
                if fate.carrier != me and me not in fate.declined_by:
                    return stop, fate
            elif fate.carrier == me and fate.delivered_at is None:
                return stop, fate
        return None

    def _reconsider(self, now: int) -> None:
        self._told_at = now
        visit = self._next_stop()
        if (visit[0].location if visit else self._advice) != self._way.destination:
            self._halt(now)

    def _halt(self, now: int) -> None:
        if now < self._way.arrives_at:
            self._way, self._free_at = Way.standing(self._way.point_at(now), now), now

    def _work(self, until: float) -> None:
        while True:
            if not self._is_arrival_noted and self._way.arrives_at < until:
                self._is_arrival_noted = True
                self._note_position(self._way.arrives_at)
            visit = self._next_stop()
            target = visit[0].location if visit else self._advice
            if target is None or (earliest := max(self._told_at, self._stalled_until)) >= until:
                return
            if target != self._way.destination:
                if (leaves_at := max(self._free_at, earliest)) >= until:
                    return
                self._leave_for(target, leaves_at)
            elif visit and self._way.arrives_at < until and (ts := max(self._hand_over_at(*visit), earliest)) < until:
                self._hand_over(*visit, ts)
            else:
                return

    def _leave_for(self, target: Point, ts: float) -> None:
        shift, usual, troubles, origin = self._shift, self._usual, self._troubles, self._way.destination
        if self._streets and (route := self._streets.route(origin, target, shift.vehicle)):
            points, usual_s = route
        else:
            points = [origin, target]
            usual_s = metres(origin, target) * usual.detour / (shift.speed_mps or usual.speed_mps)
        luck = self._dice("leg", shift.driver_id, str(target.east_north)).lognormvariate(0, troubles.leg_spread)
        way = Way.through(points, ts, usual_s * shift.slowness * luck)
        self._way = way.slowed(troubles.storm_at, troubles.storm_slowness)
        self._free_at, self._picked_up_at, self._is_arrival_noted = self._way.arrives_at, None, False

    def _half_service_s(self, stop: RouteStop) -> float:
        """Half of a stop's time is spent before the hand-over, and half after."""
        usual_s = self._usual.pickup_service_s if stop.kind == "pickup" else self._usual.dropoff_service_s
        return usual_s * self._dice(stop.kind, stop.order_id).lognormvariate(0, self._troubles.service_spread) / 2

    def _hand_over_at(self, stop: RouteStop, fate: Fate) -> float:
        if stop.kind == "dropoff":
            return max(self._free_at + self._half_service_s(stop), fate.deliver_after)
        at_counter = self._picked_up_at or self._free_at + self._half_service_s(stop)
        return max(at_counter, fate.ready_at)

    def _hand_over(self, stop: RouteStop, fate: Fate, ts: float) -> None:
        zone, me = self._shift.zone, self._shift.driver_id
        self._told_at, self._free_at = ts, ts + self._half_service_s(stop)
        self._picked_up_at = ts if stop.kind == "pickup" else None
        event: InputEvent
        if not fate.is_wanted(ts) or fate.carrier not in (None, me):
            fate.missed_by.add(me)
            return
        if stop.kind == "pickup":
            fate.carrier, fate.picked_up_at, fate.eta_at_pickup = me, ts, fate.eta
            event = OrderPickedUp(ts=math.floor(ts), zone=zone, order_id=stop.order_id)
        else:
            fate.delivered_at = ts
            event = OrderDelivered(ts=math.floor(ts), zone=zone, order_id=stop.order_id)
        self._happened.append(event)
        if self._rough.feed != "bare":
            self._sent.append(event)

    def _note_position(self, ts: float) -> None:
        zone, driver_id = self._shift.zone, self._shift.driver_id
        self._happened.append(DriverLocation(ts=ts, zone=zone, driver_id=driver_id, position=self._way.point_at(ts)))

    def _dice(self, *subject: str) -> Random:
        return dice_for(self._rough.seed, self._shift.zone, *subject)
