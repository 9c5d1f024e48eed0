"""What the tracker does, from each stop's chance and the time. An action waits for as much evidence as its price asks.

`review_stops` comes before the routes are retimed:

    stop_done             SURE, and the driver has gone on, signed off there or long been idle there
    plan without it       LIKELY and left or served, or POSSIBLE and left far behind. Published routes keep it

`review_orders` comes after that, and gives each order the first row of `_ACTIONS` that holds. An order is taken back
nowhere else, except by an event. Every such row asks `has_no_food`: the pickup's chance is below POSSIBLE, and the
driver cannot have reached the restaurant unseen. The one exception is an offer that the driver has not accepted.
"""

from collections.abc import Callable
from functools import cached_property

from dispatcher.events.outputs import StopDone
from dispatcher.geometry import metres
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Route, Stop
from dispatcher.values import AlertKind, Reassignment, StopKind
from dispatcher.zone import chances, learning, relief
from dispatcher.zone.chances import CERTAIN, DOUBTFUL, LIKELY, POSSIBLE, SURE
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.state import NOT_YET, DriverState, Evidence, OrderState, ZoneState
from dispatcher.zone.troubles import is_at, is_lost, trouble_of

# A driver has left a stop, or has turned back to it, after this far. A mere pass takes the second.
_LEFT_M, _FAR_BEHIND_M = 100, 400
# At the last door, a driver who is still there after this long is idle.
_IDLE_AT_DOOR_S = 300
# A report may come this long after its stop.
_LATE_REPORT_S = 120
# Beyond the kitchen's time: a driver who may not have seen the offer is asked again, and any other gets an alert.
_UNANSWERED_S, _LONG_WAIT_S = 720, 900
MOST_REMINDERS, _MOST_SKIPS = 2, 3
# The first cool-off. Each further one before a completed stop is twice as long.
_COOL_OFF_S, _LONGEST_COOL_OFF_S = {"stalled": 300, "no_answer": 60}, 3600

_TROUBLES: dict[AlertKind | None, str] = {
    "stalled": "the driver should be on the way, and has not moved",
    "off_route": "the driver is moving, and gets no nearer to the next stop",
    "silent": "nothing has come from the driver's phone",
}


class Case:
    """One order with its driver, at this close."""

    def __init__(
        self, close: Lifecycle, driver: DriverState, state: OrderState, relieved: dict[str, Reassignment]
    ) -> None:
        self.close, self.driver, self.state, self.attempt = close, driver, state, state.tracked
        self.settings, self.rescue, self.relief = close.settings, close.settings.rescue, relieved.get(state.order_id)
        self.is_behind = not any(stop.order_id == state.order_id for stop in driver.route)
        self.trouble = None if self.is_behind else driver.trouble
        self.is_alerted = self.attempt.doubted_at != NOT_YET
        self.alerted_s = close.now - self.attempt.doubted_at if self.is_alerted else -1
        self.is_new = bool(self.trouble) and driver.troubled_at == close.now

    @cached_property
    def has_no_food(self) -> bool:
        return not chances.may_have_food(self.close.zone, self.driver, self.state, self.close.now)

    @property
    def may_be_asked(self) -> bool:
        """The driver may never have taken the order up. To offer it again is safe, whoever has the food."""
        order = self.state.details
        has_set_out = self.is_behind or metres(self.driver.position, order.dropoff) < 0.7 * metres(
            order.pickup, order.dropoff
        )
        is_in_doubt = self.attempt.chance("pickup") < CERTAIN or self.state.status == "assigned" or not has_set_out
        return (
            self.rescue and is_in_doubt and not self.state.pickup_reported and self.attempt.reminders < MOST_REMINDERS
        )

    @property
    def is_passed_over(self) -> bool:
        """The driver has made a later stop instead of this pickup, or has left it behind."""
        return bool(self.attempt.skips) or any(stop.order_id == self.state.order_id for stop in self.driver.unconfirmed)

    @property
    def is_unaccepted(self) -> bool:
        timeout_s, state = self.settings.offer_timeout_s, self.state
        is_open = state.status == "assigned" and not (self.attempt.is_accepted or state.is_operators_choice)
        return self.rescue and is_open and 0 < timeout_s <= self.close.now - state.assigned_at

    @property
    def would_have_accepted(self) -> bool:
        """Later reports have come, so this one is not just late, and the driver has not left with the food."""
        has_left = not any(stop.order_id == self.state.order_id and stop.kind == "pickup" for stop in self.driver.route)
        return (
            not has_left
            and self.close.zone.header.reported_until >= self.state.assigned_at + self.settings.offer_timeout_s
        )

    @property
    def waited_s(self) -> float:
        """At the restaurant, beyond the time that the food is expected."""
        pickup = self.attempt.evidence.get("pickup")
        if (
            self.state.status != "assigned"
            or self.is_behind
            or not (pickup and pickup.present and self.driver.pinned_stops)
        ):
            return 0
        zone, here = self.close.zone, self.driver.route[: self.driver.pinned_stops]
        ready_at = max(learning.as_planned(zone, zone.orders[stop.order_id]).ready_at for stop in here)
        return pickup.present.stay.ended_at - max(pickup.present.stay.began_at, self.state.assigned_at, ready_at)

    @property
    def has_come_for_it(self) -> bool:
        pickup = self.attempt.evidence["pickup"]
        return (
            self.attempt.is_accepted
            or self.attempt.offered_m - pickup.nearest_m > 50
            and not (pickup.present and pickup.present.stay.began_at <= self.driver.last_stop_at)
        )

    @property
    def is_unconfirmed(self) -> bool:
        """The door is behind the driver, and has stayed open for longer than it takes to become sure."""
        if not self.is_behind or self.is_alerted:
            return False
        door = self.attempt.evidence["dropoff"]
        open_s = self.close.now - _made_at(self.close.zone, "dropoff", door)
        if open_s < self.settings.overdue_s and (self.driver.pinned_stops or (self.driver.route and self.is_vouchable)):
            return False
        if (
            door.visit
            and _is_enough(self.close, self.driver, "dropoff", door)
            and not chances.is_at_kitchen(self.state, door.visit.stay)
        ):
            return False
        return open_s >= max(2 * self.settings.stall_s, 2 * _IDLE_AT_DOOR_S * (door.chance >= SURE))

    @property
    def is_vouchable(self) -> bool:
        is_likelier = self.is_behind and self.attempt.chance("dropoff") >= 0.5 and self.settings.progress == "observed"
        return is_likelier and not _would_report(self.close.zone, self.driver, "dropoff")

    @property
    def is_vouched_for(self) -> bool:
        """The door has long been first in the driver's route, and they have gone on to make other stops."""
        return (
            self.is_vouchable
            and self.driver.last_stop_at
            >= _made_at(self.close.zone, "dropoff", self.attempt.evidence["dropoff"]) + 2 * self.settings.stall_s
        )

    @property
    def is_overdue(self) -> bool:
        return self.is_alerted and (self.alerted_s >= self.settings.overdue_s or is_lost(self.close, self.driver))

    @property
    def is_hopeless(self) -> bool:
        overdue_at = max(self.attempt.doubted_at + self.settings.overdue_s, self.state.details.promised_at)
        return self.is_alerted and self.close.now >= overdue_at + self.settings.expire_s

    @property
    def never_got_the_offer(self) -> bool:
        is_unheard = self.driver.last_heard_at <= self.state.assigned_at and self.attempt.chance("pickup") < POSSIBLE
        return is_unheard and self.state.status == "assigned" and is_lost(self.close, self.driver)

    def take_back(self, cause: Reassignment) -> None:
        if cause == "no_answer" and self.is_unaccepted and self.driver.benched_until <= self.close.now:
            _bench(self.close, self.driver, cause)
        self.close.release(self.state, cause)

    def alert(self, kind: AlertKind | None, detail: str) -> None:
        self.close.alert(kind or "unconfirmed", self.driver, detail, self.state)
        if not self.is_alerted:
            self.attempt.doubted_at = self.close.now
            self.close.zone.changed_orders.add(self.state.order_id)

    def ask_again(self, kind: AlertKind | None, detail: str) -> None:
        if self.is_behind:
            self.alert(kind, f"{detail}; the driver is asked again")
        else:
            self.close.alert(kind or "unconfirmed", self.driver, f"{detail}; the driver is asked again", self.state)
        self.close.remind(self.state, self.driver, is_planned=not self.is_behind)

    def presume(self) -> None:
        [door] = [stop for stop in self.driver.stops if stop.order_id == self.state.order_id and stop.kind == "dropoff"]
        _complete(self.close, self.driver, door)


_NO_DOOR = "neither an event nor a stay shows the drop-off"
_ACTIONS: tuple[tuple[Callable[[Case], object], Callable[[Case], None]], ...] = (
    # Take the order back.
    (lambda c: c.rescue and c.trouble and c.has_no_food, lambda c: c.take_back("driver_gone" if c.trouble == "silent" else "stalled")),
    (lambda c: c.rescue and c.never_got_the_offer, lambda c: c.take_back("driver_gone")),
    (lambda c: c.is_unaccepted and (c.has_no_food or c.would_have_accepted), lambda c: c.take_back("no_answer")),
    (lambda c: c.rescue and c.is_passed_over and not c.state.is_operators_choice and c.has_no_food, lambda c: c.take_back("no_answer")),
    (lambda c: c.relief and c.has_no_food, lambda c: c.take_back(c.relief or "driver_gone")),
    (lambda c: c.is_vouched_for, Case.presume),
    # Ask the driver, or else a person.
    (lambda c: c.is_new and (c.trouble != "silent" or c.close.zone.fleet.is_quiet(c.driver.driver_id)) and c.may_be_asked, lambda c: c.ask_again(c.trouble, _TROUBLES[c.trouble])),
    (lambda c: c.is_new, lambda c: c.alert(c.trouble, f"{_TROUBLES[c.trouble]}; they may have the food")),
    (lambda c: c.attempt.skips >= _MOST_SKIPS and not c.driver.pinned_stops and c.may_be_asked, lambda c: c.ask_again("off_route", "the driver makes later stops instead")),
    (lambda c: c.is_unconfirmed and c.may_be_asked, lambda c: c.ask_again("unconfirmed", _NO_DOOR)),
    (lambda c: c.is_unconfirmed, lambda c: c.alert("unconfirmed", _NO_DOOR)),
    (
        lambda c: c.waited_s >= _UNANSWERED_S and c.rescue and not (c.has_come_for_it or c.attempt.reminders),
        lambda c: c.ask_again("unconfirmed", "nothing shows that the driver saw the offer"),
    ),
    (
        lambda c: not c.is_alerted and c.waited_s >= _LONG_WAIT_S,
        lambda c: c.alert("long_wait", f"the driver has waited {c.waited_s // 60:.0f} minutes beyond the kitchen's time"),
    ),
    (
        lambda c: c.is_unaccepted and not c.is_alerted and c.attempt.chance("pickup") >= POSSIBLE and not c.driver.pinned_stops,
        lambda c: c.alert("unconfirmed", "the offer was not accepted, and the driver may have the food"),
    ),
    # Nobody has settled it.
    (lambda c: c.is_hopeless, lambda c: c.close.give_up(c.state, "stranded")),
    (lambda c: c.is_overdue and c.is_behind and c.attempt.chance("dropoff") >= 0.4 and c.settings.progress == "observed", Case.presume),
    (lambda c: c.is_overdue, lambda c: c.close.report(c.state, "stranded")),
)  # fmt: skip


def review_orders(close: Lifecycle, roads: RoadTimes | None) -> None:
    zone, timeout_s = close.zone, close.settings.offer_timeout_s
    drivers = zone.busy_drivers()
    relieved = relief.orders_to_move(close, drivers, roads) if close.settings.rescue else {}
    for driver in drivers:
        if driver.seen_at <= zone.header.feed_silent_since or (
            zone.header.feed_silent_since != NOT_YET and close.now - driver.seen_at > 90
        ):
            _wait_for_feed(close, driver)
            continue
        _note_trouble(close, driver, trouble_of(close, driver, roads) if driver.route else None)
        has_news = driver.trouble or driver.unconfirmed or driver.pinned_stops or relieved or timeout_s
        orders = [
            state
            for state in zone.orders_of(driver)
            if has_news or state.tracked.skips or state.tracked.doubted_at != NOT_YET
        ]
        for state in orders:
            _act(Case(close, driver, state, relieved))
        taken = [state for state in orders if state.status == "waiting"]
        if taken and driver.trouble and driver.troubled_at == close.now:
            detail = f"{_TROUBLES[driver.trouble]}; taken back: {', '.join(state.order_id for state in taken[:10])}"
            close.alert(driver.trouble, driver, detail, taken[0] if len(taken) == 1 else None)


def _act(case: Case) -> None:
    for holds, act in _ACTIONS:
        if holds(case):
            act(case)
            return


def _wait_for_feed(close: Lifecycle, driver: DriverState) -> None:
    """The silence is not this driver's, so nothing is taken back. In the end a person gets each order."""
    if close.now >= close.zone.header.feed_silent_since + close.settings.overdue_s:
        for stop in driver.stops:
            chances.allow(close.zone, stop, POSSIBLE, close.now)
            if (case := Case(close, driver, close.zone.orders[stop.order_id], {})).is_alerted is False:
                case.alert("silent", "the location feed is still silent, and the driver may have the food")
        driver.trouble, driver.troubled_at = "silent", close.now


def _note_trouble(close: Lifecycle, driver: DriverState, trouble: AlertKind | None) -> None:
    if trouble == driver.trouble or not driver.route:
        return
    driver.trouble = trouble
    if trouble:
        driver.troubled_at = close.now
        if trouble != "silent" and close.settings.rescue:
            _bench(close, driver, "stalled")
    for stop in () if trouble else driver.route:
        state = close.zone.orders[stop.order_id]
        state.tracked.doubted_at, state.reason = NOT_YET, None
        close.zone.changed_orders.add(stop.order_id)


def _bench(close: Lifecycle, driver: DriverState, cause: Reassignment) -> None:
    cool_off_s = min(_COOL_OFF_S[cause] << min(driver.strikes, 16), _LONGEST_COOL_OFF_S)
    driver.benched_until, driver.strikes = max(driver.benched_until, close.now + cool_off_s), driver.strikes + 1


def review_stops(close: Lifecycle, driver: DriverState, *, has_signed_off: bool = False) -> None:
    """Completes the stops that were made, and sorts the others into unconfirmed, pinned and still to come."""
    zone = close.zone
    chances.weigh_present(zone, driver, has_signed_off=has_signed_off)
    seen = [
        (stop, found) for stop in driver.stops if (found := zone.orders[stop.order_id].tracked.evidence.get(stop.kind))
    ]
    for stop, evidence in seen:
        if (
            _is_enough(close, driver, stop.kind, evidence)
            and stop in driver.stops
            and _is_made(close, driver, stop, evidence, has_signed_off)
        ):
            _complete(close, driver, stop)
    if seen or driver.unconfirmed:
        stops = driver.stops
        behind = _stops_behind(close, driver)
        if behind != driver.unconfirmed:
            for stop in behind:
                close.note_skips(driver, stop, behind)
            driver.unconfirmed, driver.approach, driver.sets_out_at = behind, None, close.now
            zone.set_route(driver, tuple(stop for stop in stops if stop not in behind))
    # To send a driver elsewhere from the middle of a visit would look just like the end of it.
    driver.pinned_stops = driver.served_s = 0
    for stop in driver.route:
        if not (is_at(zone, driver, stop) or zone.orders[stop.order_id].tracked.chance(stop.kind) >= SURE):
            break
        driver.pinned_stops += 1
    if driver.pinned_stops:
        driver.served_s = _served_s(close, driver)


def _is_enough(close: Lifecycle, driver: DriverState, kind: StopKind, evidence: Evidence) -> bool:
    """Of a driver who reports their stops, the missing report speaks against it. Only its door then shows a pickup."""
    if evidence.chance < SURE or close.settings.progress != "observed":
        return False
    return not _would_report(close.zone, driver, kind) or (
        kind == "dropoff" and evidence.chance >= 0.98 and not (evidence.visit and evidence.visit.is_shared)
    )


def _is_made(close: Lifecycle, driver: DriverState, stop: Stop, evidence: Evidence, has_signed_off: bool) -> bool:
    zone, visit = close.zone, evidence.visit
    assert visit is not None
    distance_m = metres(driver.position, stop.location)
    # With a wrong pin the true place may still lie ahead.
    has_gone_on = distance_m > max(
        evidence.nearest_m + _LEFT_M, chances.PIN_ERROR_M[stop.kind] + 50, close.settings.stop_radius_m
    )
    has_gone_on = (has_gone_on or driver.last_stop_at > visit.stay.ended_at + 25) and not is_at(zone, driver, stop)
    if stop.kind == "pickup":
        return has_gone_on
    if has_gone_on or has_signed_off:
        return (
            has_signed_off
            or not _would_report(zone, driver, "dropoff")
            or close.now >= visit.stay.ended_at + _LATE_REPORT_S
        )
    # A driver who stalls at the door, or waits for a kitchen beside it, may still have the food.
    is_last = all(is_at(zone, driver, other) for other in driver.route) and not visit.stay.is_unheard
    patience_s = max(_IDLE_AT_DOOR_S, 2 * close.settings.dropoff_service_s) * (1 if is_last else 2)
    state = zone.orders[stop.order_id]
    if driver.troubled_at >= visit.stay.began_at or is_lost(close, driver) or (visit.stay.is_unheard and driver.route):
        patience_s = 2 * close.settings.overdue_s
    is_served = close.now >= chances.servable_at(zone, state, visit.stay) + patience_s
    return is_served and not chances.is_at_kitchen(state, visit.stay)


def _stops_behind(close: Lifecycle, driver: DriverState) -> Route:
    """Out of turn, it takes more than a passing chance. A door goes only with its pickup, and a stay at it takes both."""
    behind: list[Stop] = []
    pickups_ahead: dict[str, Stop] = {}
    for index, stop in enumerate(driver.stops):
        evidence = close.zone.orders[stop.order_id].tracked.evidence.get(stop.kind)
        is_in_turn = (
            index == len(behind) or stop in driver.unconfirmed or close.zone.orders[stop.order_id].tracked.skips
        )
        least = POSSIBLE if is_in_turn and stop.order_id not in pickups_ahead else LIKELY
        if _would_report(close.zone, driver, stop.kind):
            least = SURE if stop.kind == "pickup" else DOUBTFUL
        if evidence and evidence.chance >= least and _is_behind(close, driver, stop, evidence):
            behind += [pickups_ahead[stop.order_id], stop] if stop.order_id in pickups_ahead else [stop]
        elif stop.kind == "pickup":
            pickups_ahead[stop.order_id] = stop
    return tuple(behind)


def _is_behind(close: Lifecycle, driver: DriverState, stop: Stop, evidence: Evidence) -> bool:
    zone, present, chance = close.zone, evidence.present, evidence.chance
    state, distance_m = zone.orders[stop.order_id], metres(driver.position, stop.location)
    if present and present.chance >= LIKELY:
        served_s = present.stay.ended_at - chances.servable_at(zone, state, present.stay)
        return stop.kind == "dropoff" and served_s >= learning.service_s(zone, "dropoff") + 50
    if stop in driver.unconfirmed:
        is_back = (
            distance_m < min(evidence.farthest_m - _LEFT_M, chances.NEAR_M)
            or distance_m <= close.settings.stop_radius_m
        )
        if chance >= LIKELY or not is_back:
            return True
        evidence.nearest_m = evidence.farthest_m = round(distance_m)
        zone.changed_orders.add(stop.order_id)
        return False
    visit = evidence.visit
    if chance >= SURE and visit and not present:
        return distance_m > evidence.nearest_m + 30 or (
            driver.stay is None and driver.fix_at > visit.stay.ended_at + 20
        )
    if state.tracked.skips and distance_m > chances.NEAR_M and stop.kind == "dropoff":
        return True
    return distance_m >= evidence.nearest_m + (_LEFT_M if chance >= LIKELY else _FAR_BEHIND_M)


def _served_s(close: Lifecycle, driver: DriverState) -> int:
    half_s = learning.service_s(close.zone, driver.route[0].kind) // 2
    visit, free_at = (
        close.zone.orders[driver.route[0].order_id].tracked.visit(driver.route[0].kind),
        driver.available_at or 0,
    )
    arrived_at = visit.stay.began_at if visit else driver.fix_at
    # A position that was stated ahead of time holds from `available_at`.
    began_at = free_at if driver.standing_since <= free_at else max(arrived_at, driver.last_stop_at + half_s)
    return int(max(0, min(half_s, close.now - began_at)))


def _would_report(zone: ZoneState, driver: DriverState, kind: StopKind) -> bool:
    header = zone.header
    return driver.reports_progress and (
        header.has_reported_pickups if kind == "pickup" else header.has_reported_dropoffs
    )


def _made_at(zone: ZoneState, kind: StopKind, evidence: Evidence) -> float:
    """As in a plan, the hand-over is half the service time from the end of a pickup, and from the start of a drop-off."""
    visit = evidence.visit
    if visit is None or visit.chance < evidence.unseen:
        return evidence.unseen_at
    stay = visit.stay
    if kind == "pickup":
        return max(stay.ended_at - zone.settings.pickup_service_s // 2, (stay.began_at + stay.ended_at) / 2)
    return min(stay.began_at + zone.settings.dropoff_service_s // 2, stay.ended_at)


def _complete(close: Lifecycle, driver: DriverState, stop: Stop) -> None:
    """A door proves its pickup."""
    zone, state = close.zone, close.zone.orders[stop.order_id]
    evidence, was_alerted = state.tracked.evidence, state.tracked.doubted_at != NOT_YET
    at = min(close.now, max(state.assigned_at, _made_at(zone, stop.kind, evidence[stop.kind])))
    if state.status == "assigned":
        picked_up_at = min(
            at, max(state.assigned_at, _made_at(zone, "pickup", evidence.get("pickup", evidence[stop.kind])))
        )
        close.send(StopDone, order_id=stop.order_id, driver_id=driver.driver_id, kind="pickup", at=int(picked_up_at))
        close.pick_up(state, picked_up_at)
    if stop.kind == "dropoff":
        close.send(StopDone, order_id=stop.order_id, driver_id=driver.driver_id, kind="dropoff", at=int(at))
        if _would_report(zone, driver, "dropoff") and not was_alerted:
            close.alert("unconfirmed", driver, "the driver reports their stops, and did not report this one", state)
        close.deliver(state, at, is_reported=False)
