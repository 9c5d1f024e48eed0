"""An order's states, the moves between them, and the events that each move sends.

    unseen     other events about the order overtook its `order_created`
    scheduled  a pre-order, for which no driver need leave in the next half hour
    waiting    no driver has it
    paused     nor may any get it
    assigned   both stops are in a route. After a release, the pickup may be a hand-over from another driver
    on_board   only the drop-off is. After a failure, that is the restaurant
    stranded   the food may have left the restaurant, and is in no route
    presumed   delivered as far as positions or the plan can tell, so that an event may still correct it
    finished   with any other outcome

The rest of the pool decides when a move is due. Every change of state goes through `move`, which knows only the table
below. Only an operator's moves lead from `on_board` to `waiting`: food that has left the restaurant is never given out
again unasked. An order that is `presumed` or `finished` after a close has had its `order_closed`.
"""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, Literal

from msgspec.structs import replace

from dispatcher.events.outputs import (
    Alert,
    Assignment,
    OrderClosed,
    OutputEvent,
    OverrideRefused,
    RouteChanged,
    Unassigned,
)
from dispatcher.geometry import Point, metres
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Driver, Route, Stop, Window, dropoff_of, pickup_of
from dispatcher.planning.overtaking import shielded, unshielded
from dispatcher.planning.planner import Planner
from dispatcher.planning.straight_line import straight_s
from dispatcher.planning.terms import ride_limit_s, ride_over_s
from dispatcher.values import AlertKind, Obstacle, Outcome, Reason, Reassignment, StopKind
from dispatcher.zone import learning
from dispatcher.zone.chances import EVEN
from dispatcher.zone.routes import published_route
from dispatcher.zone.shields import prices_of_change, shields_of, use_up
from dispatcher.zone.state import (
    NOT_YET,
    UNCOLLECTED,
    Attempt,
    DriverState,
    Ending,
    Evidence,
    OrderState,
    PoolState,
    SentAlert,
    Status,
    Visit,
)

# A stay shows a place if it is blurred no more than this, and a hand-over that is this soon after its last fix.
_SHARP_M, _SHARP_S = 80, 60
# The chance that is left of a pickup which is put back.
_PUT_BACK = 0.1

Move = Literal[
    "create", "restore", "schedule", "wake", "pause", "unpause", "assign", "override", "release", "hand_over", "remake",
    "pick_up", "put_back", "resume", "turn_back", "strand", "presume", "end", "correct",
]  # fmt: skip

_ONCE_OUT: set[Status] = {"on_board", "stranded", "presumed"}

MOVES: Mapping[Move, tuple[set[Status], Status]] = {
    "create": ({"unseen"}, "waiting"),
    # It is created again after its cancellation.
    "restore": ({"finished"}, "waiting"),
    "schedule": ({"waiting"}, "scheduled"),
    "wake": ({"scheduled"}, "waiting"),
    "pause": ({"waiting"}, "paused"),
    "unpause": ({"paused"}, "waiting"),
    "assign": ({"waiting"}, "assigned"),
    # An operator chose the driver.
    "override": ({*UNCOLLECTED, *_ONCE_OUT}, "assigned"),
    "release": ({"assigned"}, "waiting"),
    # An operator released it. The next driver collects the food where it is now, or at the restaurant.
    "hand_over": ({*UNCOLLECTED, *_ONCE_OUT, "finished"}, "waiting"),
    "remake": ({*UNCOLLECTED, *_ONCE_OUT, "finished"}, "waiting"),
    "pick_up": ({"assigned"}, "on_board"),
    # The kitchen may still have what positions took for collected.
    "put_back": ({"on_board"}, "assigned"),
    # For an order that was written off, a pickup is reported or the customer names another door.
    "resume": ({"stranded", "presumed"}, "on_board"),
    # The order failed, and the food goes back.
    "turn_back": ({*UNCOLLECTED, *_ONCE_OUT, "finished"}, "on_board"),
    "strand": ({"assigned", "on_board", "presumed"}, "stranded"),
    "presume": ({"on_board"}, "presumed"),
    "end": ({*UNCOLLECTED, *_ONCE_OUT}, "finished"),
    # An event says what became of an order that the dispatcher had given up.
    "correct": ({"finished"}, "finished"),
}


def move(pool: PoolState, state: OrderState, name: Move, deadline: int | None = None) -> None:
    sources, target = MOVES[name]
    assert state.status in sources, f"an order that is {state.status} cannot {name}"
    state.ending = state.hold = None
    pool.set_status(state, target, deadline)


def carrier_of(state: OrderState, driver: DriverState | None) -> str | None:
    """Who most likely has the food, if it has left the restaurant."""
    if state.status in ("stranded", "finished"):
        # The pickup may be reported afterwards, and state from before version 3 has only the driver.
        return state.left_with or ((state.may_be_with or state.driver_id) if state.pickup_reported else None)
    if state.status in ("on_board", "presumed"):
        return state.driver_id
    if driver and state.progress and state.progress.chance("pickup") >= EVEN:
        is_ahead = any((stop.order_id, stop.kind) == (state.order_id, "pickup") for stop in driver.route)
        if not is_ahead:
            return driver.driver_id
    return state.handover.holder_id if state.handover else None


class Lifecycle:
    """Makes the moves of one close of one pool, and gathers their events."""

    def __init__(
        self, pool: PoolState, planner: Planner, now: int, fetch_roads: Callable[[Window], RoadTimes | None]
    ) -> None:
        self.pool = pool
        self.settings = pool.settings
        self.planner = planner
        self.now = now
        self.fetch_roads = fetch_roads
        self.outputs: list[OutputEvent] = []
        self._ended: dict[str, OrderState] = {}
        self._last_outputs: list[OutputEvent] = []
        # Drivers who have yet to hear of a change to their route.
        self.rerouted: set[str] = set()
        self.has_heard = bool(pool.fleet.unread)

    def time_of(self, ts: float) -> float:
        """When a change counts. Whatever its sender's clock says, it did not happen after its close."""
        return min(ts, self.now) if self.pool.is_tracked else ts

    def driver_of(self, state: OrderState) -> DriverState | None:
        return None if state.driver_id is None else self.pool.drivers.get(state.driver_id)

    def carrier_of(self, state: OrderState) -> str | None:
        return carrier_of(state, self.driver_of(state))

    def assign(
        self, state: OrderState, driver: DriverState, override: Reassignment | None = None, **waived: int
    ) -> None:
        """Gives out an order whose stops are already in the driver's route. `waived` are fields of the assignment."""
        move(self.pool, state, "override" if override else "assign")
        state.driver_id, state.assigned_at, state.cause = driver.driver_id, self.now, override or state.cause
        state.attempt, state.is_planners_choice = state.attempt + 1, state.cause == "operator" and not override
        state.left_with = None
        state.reason, state.pickup_reported, driver.advised_to = None, False, None
        if self.pool.is_tracked:
            pickup_at = next(stop.at for stop in driver.route if stop.order_id == state.order_id)
            offered_m = round(metres(driver.position, state.details.pickup))
            state.progress, driver.trouble = Attempt(pickup_at, state.details.ready_at, offered_m=offered_m), None
            # To have stood about before the offer is no stall.
            if driver.sets_out_at == NOT_YET or override or driver.route[0].order_id == state.order_id:
                driver.sets_out_at = self.now
        self._offer(state, driver, state.cause if state.attempt > 1 else None, **waived)

    def remind(self, state: OrderState, driver: DriverState, *, is_planned: bool) -> None:
        """Offers the order to its driver once more, with both stops. Unless `is_planned`, plans go on without them."""
        self.publish_routes()
        self.put_back(state, driver, is_planned=is_planned)
        if is_planned:
            self.retime([driver])
            driver.trouble, driver.sets_out_at = None, self.now
        state.attempt += 1
        state.tracked.reminders, state.tracked.skips = state.tracked.reminders + 1, 0
        self._offer(state, driver, "no_answer")

    def put_back(self, state: OrderState, driver: DriverState, *, is_planned: bool) -> None:
        """The pickup is open again. What was seen of it still bars a second driver, and says no more than that."""
        if state.status == "on_board":
            move(self.pool, state, "put_back")
            state.tracked.picked_up_at = NOT_YET
            driver.unconfirmed = (pickup_of(state.details, self.now), *driver.unconfirmed)
        if is_planned and (own := tuple(stop for stop in driver.unconfirmed if stop.order_id == state.order_id)):
            driver.unconfirmed = tuple(stop for stop in driver.unconfirmed if stop not in own)
            self.pool.set_route(driver, own + driver.route)
        driver.approach = None if is_planned else driver.approach
        if pickup := state.tracked.evidence.get("pickup"):
            seen = max(pickup.unseen, pickup.past.chance if pickup.past else 0)
            pickup.unseen, pickup.past = min(seen, _PUT_BACK), None
            pickup.measure_from(metres(driver.position, state.details.pickup))

    def _offer(self, state: OrderState, driver: DriverState, cause: Reassignment | None, **waived: int) -> None:
        pickup_at, dropoff_at = [max(stop.at, self.now) for stop in driver.stops if stop.order_id == state.order_id]
        if state.progress:
            state.progress.dropoff_at = dropoff_at
            self.pool.changed_orders.add(state.order_id)
        self.send(
            Assignment,
            order_id=state.order_id,
            tier=driver.tier,
            attempt=state.attempt,
            pickup_at=pickup_at,
            dropoff_at=dropoff_at,
            late_s=max(0, dropoff_at - state.details.promised_at),
            wait_s=max(0, self.now - state.created_at),
            cause=cause,
            distance_m=self._added_m(state, driver),
            **waived,
            **self._next_route_version(driver),
        )

    def _added_m(self, state: OrderState, driver: DriverState) -> int:
        """Orders whose turn in this close is still to come are left out, so that the shares add up."""
        stops = [stop for stop in driver.route if stop.order_id not in self.pool.waiting]
        others = [stop.location for stop in stops if stop.order_id != state.order_id]
        added_m = _way_m([driver.position, *(stop.location for stop in stops)]) - _way_m([driver.position, *others])
        return round(added_m * self.pool.settings_in(state.zone).detour)

    def give_by_force(self, state: OrderState, driver: DriverState, cause: Reassignment) -> None:
        """Gives an order that is in no route to this driver, at the place where it does least harm."""
        self.publish_routes()
        learning.with_slowness(self.pool, [driver])
        order = replace(learning.as_planned(self.pool, state), rejected_by=())
        willing = replace(driver, restaurant_id=None, restaurant_ids=None, shift_ends_at=None)
        roads = self.fetch_roads(Window(now=self.now, orders=[order], drivers=[willing]))
        shields = shields_of(self.pool, [driver])
        before = self.planner.retime(self.now, driver, roads) if shields else driver.route
        guarded = replace(driver, route=shielded(before, shields, order.priority))
        route = unshielded(self.planner.force(self.now, order, guarded, roads), before)
        use_up(self.pool, prices_of_change(self.pool, before, route) or {})
        self.pool.set_route(driver, route)
        pickup_at, dropoff_at = [stop.at for stop in driver.route if stop.order_id == state.order_id]
        self.assign(state, driver, cause, ride_over_s=ride_over_s(order, dropoff_at - pickup_at, self.settings))

    def pick_up(self, state: OrderState, at: float) -> None:
        driver = self.driver_of(state)
        if driver and state.progress:
            visit = self._visit_at(state, "pickup", at)
            if state.pickup_reported:
                past = state.tracked.evidence.get("pickup", Evidence()).past
                self._note_report(is_missed=not visit and past is not None and past.chance >= 0.5)
            if visit and visit.stay.blur_m <= _SHARP_M and not state.handover:
                learning.learn_place(self.pool, state, visit.stay.place)
            if self.pool.learns and not state.handover:
                learning.learn_pickup(self.pool, driver, state, visit, at)
            state.progress.picked_up_at, state.progress.dropoff_at_pickup = at, state.progress.dropoff_at
        self._complete(state, "pickup", at)
        move(self.pool, state, "pick_up")
        state.may_be_with = None
        if driver and ride_limit_s(state.details, self.pool.settings_in(state.zone)):
            route = (
                replace(stop, picked_up_at=int(at)) if stop.order_id == state.order_id else stop
                for stop in driver.route
            )
            self.pool.set_route(driver, tuple(route))

    def resume(self, state: OrderState, driver: DriverState) -> None:
        """The order was written off, and its driver still has the food."""
        self.reroute(driver, (dropoff_of(learning.as_planned(self.pool, state), self.now), *driver.route))
        self.put_on_board(state, driver, "resume")

    def put_on_board(self, state: OrderState, driver: DriverState, name: Move) -> None:
        """Its drop-off is in the driver's route already."""
        move(self.pool, state, name)
        seen = state.progress.evidence if state.progress else {}
        state.driver_id, state.reason, state.left_with, state.may_be_with = driver.driver_id, None, None, None
        if self.pool.is_tracked:
            state.progress = Attempt(
                is_accepted=True, picked_up_at=self.now, evidence={"pickup": seen["pickup"]} if "pickup" in seen else {}
            )
            if driver.route[0].order_id == state.order_id:
                driver.sets_out_at, driver.trouble, driver.leg_from = self.now, None, None

    def deliver(self, state: OrderState, at: float, *, is_reported: bool, stated_at: float | None = None) -> None:
        """`stated_at` is the report's own time, where that may be earlier."""
        if state.returning:
            self._complete(state, "dropoff", at)
            self.end(state, "failed", at)
            state.left_with = None
            return
        if (driver := self.driver_of(state)) and state.progress and state.status == "on_board":
            if state.progress.dropoff_at_pickup:
                self.pool.eta_errors_s.append(at - state.progress.dropoff_at_pickup)
            if self.pool.learns:
                self._learn_delivery(driver, state, at, is_reported)
        if state.progress and state.status == "assigned":
            self._note_report(is_missed=True)
        self._complete(state, "dropoff", at)
        if is_reported:
            self.end(state, "delivered", at if stated_at is None else stated_at)
        else:
            move(self.pool, state, "presume", self._forget_at(state))
            self._note_ending(state, Ending("presumed", int(min(at, self.now)), state.driver_id))

    def _note_report(self, *, is_missed: bool) -> None:
        header = self.pool.header
        header.missed_reports, self.pool.header_changed = (
            round(0.99 * header.missed_reports + 0.02 * is_missed, 5),
            True,
        )

    def _visit_at(self, state: OrderState, kind: StopKind, at: float) -> Visit | None:
        """The stay in which a hand-over at that time was made, if one was seen."""
        evidence = state.tracked.evidence.get(kind, Evidence())
        visits = (each for each in (evidence.present, evidence.past) if each and not each.stay.is_unheard)
        return next((each for each in visits if each.stay.began_at <= at <= each.stay.ended_at + _SHARP_S), None)

    def _learn_delivery(self, driver: DriverState, state: OrderState, at: float, is_reported: bool) -> None:
        pool, order, visit = self.pool, state.details, self._visit_at(state, "dropoff", at)
        is_seen = is_reported or visit is not None
        if driver.leg_from is None or not is_seen or driver.troubled_at > driver.leg_from[2] or order.deliver_after:
            return
        kind, origin, left_at = driver.leg_from
        if metres(origin, order.dropoff) > learning.IMPOSSIBLE_MPS * (at - left_at):
            return  # Both taps came at once.
        # A driver with nowhere to go next lingers.
        has_next = any(each is not state and each.assigned_at < left_at for each in pool.orders_of(driver))
        if visit and (is_reported or (has_next and not state.pickup_reported)):
            learning.learn_service(pool, state, "dropoff", visit, at)
        leg = Driver(driver_id=driver.driver_id, position=origin, vehicle=driver.vehicle, route=(dropoff_of(order),))
        roads = self.fetch_roads(Window(now=self.now, orders=[], drivers=[leg]))
        usual_s = roads.seconds(origin, order.dropoff, driver.vehicle) if roads else None
        if usual_s is None or usual_s == math.inf:
            usual_s = straight_s(origin, order.dropoff, pool.settings_in(state.zone), driver.speed_mps)
        stops_s = pool.service_s(state.zone, kind) // 2 + pool.service_s(state.zone, "dropoff") // 2
        learning.learn_leg(pool, driver, state.zone, usual_s, at - left_at - stops_s)

    def release(self, state: OrderState, cause: Reassignment, *, is_voluntary: bool = False) -> None:
        """The driver does not have the food and will not fetch it, so the order waits again."""
        self.drop_from_route(state)
        move(self.pool, state, "release")
        state.taken_from = None if is_voluntary else state.driver_id
        state.driver_id = state.progress = state.reason = None
        state.cause, state.released_at = cause, self.now

    def strand(self, state: OrderState) -> None:
        state.left_with = self.carrier_of(state)
        state.may_be_with = None if state.left_with == state.driver_id else state.driver_id
        self.drop_from_route(state)
        expire_s = self.pool.settings_in(state.zone).expire_s
        move(self.pool, state, "strand", max(self.now, state.details.promised_at) + expire_s)
        self.report(state, "stranded")

    def end(self, state: OrderState, outcome: Outcome, at: float) -> None:
        """However a return ends, the order has failed."""
        state.left_with = self.carrier_of(state)
        self.drop_from_route(state)
        move(self.pool, state, "end", self._forget_at(state))
        outcome, driver_id = "failed" if state.returning else outcome, state.driver_id or state.left_with
        driver_id = driver_id or (state.may_be_with if outcome == "stranded" else None)
        self._note_ending(state, Ending(outcome, int(min(at, self.now)), driver_id, state.stated))
        state.order = state.driver_id = state.reason = state.progress = state.cause = state.taken_from = None
        state.returning = None

    def correct(self, state: OrderState, outcome: Outcome, at: float) -> None:
        if ending := state.ending:
            move(self.pool, state, "correct", state.deadline)
            self._note_ending(state, replace(ending, outcome=outcome, at=int(min(at, self.now))))

    def _note_ending(self, state: OrderState, ending: Ending) -> None:
        state.ending, self._ended[state.order_id] = ending, state

    def give_up(self, state: OrderState, reason: Reason) -> None:
        self.send(Unassigned, order_id=state.order_id, reason=reason, final=True)
        self.end(state, "stranded" if reason == "stranded" else "expired", self.now)

    def drop_from_route(self, state: OrderState) -> None:
        """Takes the order out of the route that holds it, if any."""
        driver = self.driver_of(state)
        if driver and state.is_in_route and self._drop_stops(driver, state.order_id, ("pickup", "dropoff")):
            self.rerouted.add(driver.driver_id)

    def reroute(self, driver: DriverState, route: Route) -> None:
        self.pool.set_route(driver, route)
        self.rerouted.add(driver.driver_id)

    def publish_routes(self, roads: RoadTimes | None = None) -> None:
        """Comes before any assignment, so that no reader sees an order in two routes at once."""
        drivers = [self.pool.drivers[driver_id] for driver_id in sorted(self.rerouted)]
        self.retime([driver for driver in drivers if driver.route], roads)
        for driver in drivers:
            self.send(RouteChanged, **self._next_route_version(driver))
        self.rerouted.clear()

    def retime(self, drivers: list[DriverState], roads: RoadTimes | None = None) -> None:
        for driver, route in zip(drivers, self.timed_routes(drivers, roads), strict=True):
            self.pool.set_route(driver, route)

    def timed_routes(self, drivers: list[DriverState], roads: RoadTimes | None = None) -> list[Route]:
        """Road times that were fetched for other routes are not good enough, and are fetched anew."""
        if drivers and not (roads and all(map(roads.covers, drivers))):
            roads = self.fetch_roads(Window(now=self.now, orders=[], drivers=drivers))
        return self.planner.retime_all(
            self.now, [self._held_up(each) if each.trouble else each for each in drivers], roads
        )

    def _held_up(self, driver: DriverState) -> DriverState:
        """A stall is expected to last about as long again. The guess moves in steps, so that few `eta`s go out."""
        if driver.trouble != "stalled":
            return driver
        since = driver.troubled_at - self.settings.stall_s
        lasts_s = self.settings.stall_s * 2 ** math.ceil(
            math.log2(1.5 * max(1, (self.now - since) / self.settings.stall_s))
        )
        return replace(driver, available_at=max(driver.available_at or 0, int(since + lasts_s)))

    def report(self, state: OrderState, reason: Reason, detail: str | None = None) -> None:
        if state.reason != reason:
            state.reason = reason
            self.pool.changed_orders.add(state.order_id)
            self.send(Unassigned, order_id=state.order_id, reason=reason, final=False, detail=detail)

    def alert(self, kind: AlertKind, driver: DriverState | None, detail: str, state: OrderState | None = None) -> None:
        driver_id, order_id = driver.driver_id if driver else None, state.order_id if state else None
        self.send(Alert, kind=kind, detail=detail, driver_id=driver_id, order_id=order_id)
        self.pool.add_alert(SentAlert(self.outputs[-1].event_id, self.now, order_id))

    def refuse(self, command: str, cause: Obstacle, *, is_last: bool = False, **names: str | None) -> None:
        fields = {"order_id": None, "driver_id": None, "command": None if command == "order_assigned" else command}
        event = self._event(OverrideRefused, fields | names | {"cause": cause})
        (self._last_outputs if is_last else self.outputs).append(event)

    def send(self, event_type: type[OutputEvent], /, **fields: Any) -> None:
        self.outputs.append(self._event(event_type, fields))

    def send_last(self) -> None:
        """Endings wait until they stand. Coming last, they leave the ids of the other events as they always were."""
        for order_id, state in sorted(self._ended.items()):
            if (ending := state.ending) and not state.is_history:
                fields = {"order_id": order_id, "zone": state.zone, "driver_id": ending.driver_id, "at": ending.at}
                if ending.outcome in ("delivered", "presumed"):
                    fields["click_to_door_s"] = max(0, ending.at - state.created_at)
                    fields["late_s"] = max(0, ending.at - (ending.order or state.details).promised_at)
                self.send(OrderClosed, outcome=ending.outcome, corrects=state.closed_as, **fields)
                state.closed_as = ending.outcome
            state.is_history = False
        for event in self._last_outputs:
            self.outputs.append(replace(event, event_id=self._next_id))

    @property
    def _next_id(self) -> str:
        return f"{self.pool.name}:{self.now}:{len(self.outputs)}"

    def _event(self, event_type: type[OutputEvent], fields: dict[str, Any]) -> OutputEvent:
        pool, zone = self.pool, fields.pop("zone", None)
        if pool.has_zones:
            subject = pool.orders.get(fields.get("order_id") or "") or pool.drivers.get(fields.get("driver_id") or "")
            zone, fields["pool"] = (subject and subject.zone) or zone, pool.name
        return event_type(event_id=self._next_id, zone=zone or pool.name, window_end=self.now, **fields)

    def _complete(self, state: OrderState, kind: StopKind, at: float) -> None:
        """The driver did what the route said, so there is nothing to tell them."""
        driver = self.driver_of(state)
        if driver is None:
            return
        for stop in driver.route[1:] if state.progress else ():
            if (stop.order_id, stop.kind) == (state.order_id, kind):
                self.note_skips(driver, stop, ())
        self._drop_stops(driver, state.order_id, ("pickup", kind))
        if state.progress:
            state.reason, state.progress.doubted_at = None, NOT_YET
            driver.last_stop_at = max(driver.last_stop_at, at)
            # After a drop-off that ends the route, the driver may stand about for any time.
            is_timed = driver.route and (state.pickup_reported or self._visit_at(state, kind, at))
            place = state.details.pickup if kind == "pickup" else state.details.dropoff
            driver.leg_from = (kind, place, at) if is_timed else None
            driver.trouble, driver.strikes, driver.benched_until, driver.approach = None, 0, 0, None

    def note_skips(self, driver: DriverState, made: Stop, others: Route) -> None:
        """That stop leaves the plan, and so do the `others`."""
        earlier = driver.route[: driver.route.index(made)] if made in driver.route else ()
        skipped = {stop.order_id for stop in earlier if stop not in others and stop.location != made.location}
        for order_id in skipped - {made.order_id}:
            attempt = self.pool.orders[order_id].tracked
            # Several pickups may be one visit.
            attempt.skips = attempt.skips + 1 if made.kind == "dropoff" else max(attempt.skips, 1)
            self.pool.changed_orders.add(order_id)

    def _drop_stops(self, driver: DriverState, order_id: str, kinds: tuple[StopKind, ...]) -> bool:
        def without(route: Route) -> Route:
            return route and tuple([stop for stop in route if stop.order_id != order_id or stop.kind not in kinds])

        before = len(driver.stops)
        if driver.route[:1] != without(driver.route[:1]):
            driver.served_s = 0
        driver.pinned_stops = len(without(driver.route[: driver.pinned_stops]))
        driver.unconfirmed = without(driver.unconfirmed)
        self.pool.set_route(driver, without(driver.route))
        return len(driver.stops) < before

    def _next_route_version(self, driver: DriverState) -> dict[str, object]:
        driver.route_version += 1
        route = published_route(self.pool, driver, self.now)
        return {"driver_id": driver.driver_id, "route_version": driver.route_version, "route": route}

    def _forget_at(self, state: OrderState) -> int:
        # Never before it would expire, so that a duplicate which comes later still cannot be given out.
        return max(self.now + self.settings.forget_order_s, state.due_at + self.pool.settings_in(state.zone).expire_s)


def _way_m(points: list[Point]) -> float:
    return sum([metres(origin, target) for origin, target in pairwise(points)])
