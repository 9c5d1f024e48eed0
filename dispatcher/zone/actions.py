"""What becomes of an order that a driver has. Each action waits for as much evidence as its price calls for.

At each close an order gets the first row of `_ACTIONS` that holds, unless the location feed is out: then it waits.
The tracker takes an order back in the first rows alone. Elsewhere only an event does (a rejection, a sign-off, an edit,
an operator), or `reassign`.

    is_free   `chances.may_have_food` says no: the pickup's chance is under 4%, or the food is not yet due, or the
              driver's report would have come; and they cannot have reached the restaurant since their last fix
    trouble   from `troubles`: "stalled" or "off_route" for `stall_s`, or "silent" for 1.5 times that
    relief    from `relief`: the driver takes a break or ends their shift, or a late kitchen holds up other orders
    skips     the later stops that the driver has made instead of this order's

The cheaper verdicts, on single stops, are in `stops`.
"""

from collections.abc import Callable

from dispatcher.geometry import metres
from dispatcher.planning.matrix import RoadTimes
from dispatcher.values import AlertKind, Reassignment
from dispatcher.zone import chances, learning, relief, stops
from dispatcher.zone.chances import CERTAIN, EVEN, POSSIBLE, SURE
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.state import NOT_YET, DriverState, OrderState
from dispatcher.zone.troubles import LONG_WAIT_S, is_in_outage, is_lost, trouble_of

MOST_REMINDERS, _MOST_SKIPS, _STRAGGLING_S = 2, 3, 10
# Beyond the kitchen's time: a driver who may not have seen the offer is asked again.
_UNANSWERED_S = 720
# The first cool-off. Each further one before a completed stop is twice as long.
_COOL_OFF_S, _LONGEST_COOL_OFF_S = {"stalled": 300, "no_answer": 60}, 3600
_TROUBLES = {
    "stalled": "the driver should be on the way, and has not moved",
    "off_route": "the driver is moving, and gets no nearer to the next stop",
    "silent": "nothing has come from the driver's phone",
}
_SKIPPED = "the driver makes later stops instead"
_UNSEEN = "nothing shows that the driver saw the offer"
_WAITING = f"the driver has waited {LONG_WAIT_S // 60} minutes beyond the kitchen's time"
_UNACCEPTED = "the offer was not accepted, and the driver may have the food"
_NO_DOOR = "neither an event nor a stay shows the drop-off"

Action = Callable[["Case"], None]


def take_back(cause: Reassignment) -> Action:
    return lambda case: case.take_back(cause)


def ask_again(kind: AlertKind, detail: str) -> Action:
    return lambda case: case.ask_again(kind, detail)


def alert(kind: AlertKind, detail: str) -> Action:
    return lambda case: case.alert(kind, detail)


def ask_about_trouble(case: "Case") -> None:
    assert case.trouble
    case.ask_again(case.trouble, _TROUBLES[case.trouble])


def alert_of_trouble(case: "Case") -> None:
    assert case.trouble
    case.alert(case.trouble, f"{_TROUBLES[case.trouble]}; they may have the food")


def presume(case: "Case") -> None:
    stops.complete(case.close, case.driver, case.state, "dropoff")


def strand(case: "Case") -> None:
    case.close.report(case.state, "stranded")


def give_up(case: "Case") -> None:
    case.close.give_up(case.state, "stranded")


# fmt: off
_ACTIONS: tuple[tuple[Callable[["Case"], object], Action], ...] = (
    (lambda c: c.trouble == "silent" and c.is_free,                       take_back("driver_gone")),
    (lambda c: c.trouble in ("stalled", "off_route") and c.is_free,       take_back("stalled")),
    (lambda c: c.is_passed_over and c.is_free,                            take_back("no_answer")),
    (lambda c: c.is_unaccepted and c.is_free,                             take_back("no_answer")),
    (lambda c: c.relief == "driver_gone" and c.is_free,                   take_back("driver_gone")),
    (lambda c: c.relief == "order_changed" and c.is_free,                 take_back("order_changed")),
    (lambda c: c.never_got_the_offer,                                     take_back("driver_gone")),

    (lambda c: c.is_trouble_new and c.is_reachable and c.may_be_asked,    ask_about_trouble),
    (lambda c: c.is_trouble_new,                                          alert_of_trouble),
    (lambda c: c.keeps_skipping and c.may_be_asked,                       ask_again("off_route", _SKIPPED)),
    (lambda c: c.would_have_accepted and c.may_be_asked,                  ask_again("unconfirmed", _UNACCEPTED)),
    (lambda c: c.is_unaccepted and c.is_past_pickup and not c.is_alerted, alert("unconfirmed", _UNACCEPTED)),
    (lambda c: c.is_unanswered and c.may_be_asked,                        ask_again("unconfirmed", _UNSEEN)),
    (lambda c: c.waited_s >= LONG_WAIT_S and not c.is_alerted,            alert("long_wait", _WAITING)),

    (lambda c: c.is_behind and c.is_vouched_for,                          presume),
    (lambda c: c.is_behind and c.is_unconfirmed and c.may_be_asked,       ask_again("unconfirmed", _NO_DOOR)),
    (lambda c: c.is_behind and c.is_unconfirmed,                          alert("unconfirmed", _NO_DOOR)),

    (lambda c: c.is_alerted and c.is_hopeless,                            give_up),
    (lambda c: c.is_overdue and c.seems_delivered,                        presume),
    (lambda c: c.is_overdue,                                              strand),
)
# fmt: on


class Case:
    """One order with its driver, at this close."""

    is_past_pickup: bool
    is_behind: bool
    is_alerted: bool
    is_trouble_new: bool
    trouble: AlertKind | None
    relief: Reassignment | None

    def __init__(self, close: Lifecycle, driver: DriverState, state: OrderState, relief: Reassignment | None) -> None:
        self.close, self.pool, self.settings, self.relief = close, close.pool, close.settings, relief
        self.driver, self.state, self.attempt = driver, state, state.tracked
        ahead = [stop.kind for stop in driver.route if stop.order_id == state.order_id]
        # Plans go on without its pickup, and without both of its stops.
        self.is_past_pickup, self.is_behind = "pickup" not in ahead, not ahead
        self.trouble = driver.trouble if ahead else None
        self.is_trouble_new = bool(self.trouble) and driver.troubled_at == close.now
        self.is_alerted = self.attempt.doubted_at != NOT_YET

    @property
    def is_free(self) -> bool:
        return self.settings.rescue and not chances.may_have_food(self.pool, self.driver, self.state, self.close.now)

    @property
    def _skips(self) -> int:
        """None count while reports are still coming: taps in a row, or on two partitions, may straddle a close."""
        return self.attempt.skips if self.pool.heard_until >= self.driver.progress_at + _STRAGGLING_S else 0

    @property
    def is_passed_over(self) -> bool:
        return bool(self._skips or self.is_past_pickup) and not self.state.is_operators_choice

    @property
    def keeps_skipping(self) -> bool:
        return self._skips >= _MOST_SKIPS and not self.driver.pinned_stops

    @property
    def is_unaccepted(self) -> bool:
        is_late = self.settings.offer_timeout_s > 0 and self.pool.heard_until >= self._answer_due_at
        is_answered = self.state.status != "assigned" or self.attempt.is_accepted or self.state.is_operators_choice
        return is_late and self.settings.rescue and not is_answered

    @property
    def _answer_due_at(self) -> int:
        return self.state.assigned_at + self.settings.offer_timeout_s * (self.attempt.reminders + 1)

    @property
    def would_have_accepted(self) -> bool:
        """Later reports have come, so this one is not just late."""
        return self.is_unaccepted and self.pool.header.reported_until >= self._answer_due_at

    @property
    def never_got_the_offer(self) -> bool:
        is_unheard = self.driver.last_heard_at <= self.state.assigned_at and self.attempt.chance("pickup") < POSSIBLE
        is_unheard = is_unheard and not self.pool.header.input_delay_s
        return is_unheard and self.settings.rescue and not self.is_past_pickup and is_lost(self.close, self.driver)

    @property
    def is_reachable(self) -> bool:
        return self.trouble != "silent" or self.pool.fleet.is_quiet(self.driver.driver_id)

    @property
    def may_be_asked(self) -> bool:
        """The driver may never have taken the order up. To offer it to them again is safe, whoever has the food."""
        if not self.settings.rescue or self.state.pickup_reported or self.attempt.reminders >= MOST_REMINDERS:
            return False
        order = self.state.details
        is_on_the_way = metres(self.driver.position, order.dropoff) < 0.7 * metres(order.pickup, order.dropoff)
        is_collected = self.state.status == "on_board" and self.attempt.chance("pickup") >= CERTAIN
        return not (is_collected and (is_on_the_way or self.is_behind))

    @property
    def waited_s(self) -> float:
        """At the restaurant, beyond the time at which all the food there is expected."""
        visit, here = self.attempt.present("pickup"), self.driver.route[: self.driver.pinned_stops]
        if self.is_past_pickup or not (visit and here) or visit.stay.ended_at - visit.stay.began_at < _UNANSWERED_S:
            return 0
        ready_at = max(learning.as_planned(self.pool, self.pool.orders[stop.order_id]).ready_at for stop in here)
        return visit.stay.ended_at - max(visit.stay.began_at, self.state.assigned_at, ready_at)

    @property
    def is_unanswered(self) -> bool:
        """The driver has long been at the restaurant, and did not come there for this order."""
        visit = self.attempt.present("pickup")
        if visit is None or self.attempt.is_accepted or self.waited_s < _UNANSWERED_S * (self.attempt.reminders + 1):
            return False
        return self.attempt.offered_m - visit.off_m <= 50 or visit.stay.began_at <= self.driver.last_stop_at

    @property
    def seems_delivered(self) -> bool:
        return self.is_behind and self.settings.progress == "observed" and self.attempt.chance("dropoff") >= EVEN

    @property
    def _may_be_vouched_for(self) -> bool:
        is_collected = self.state.pickup_reported or self.attempt.chance("pickup") >= SURE
        return is_collected and self.seems_delivered and not stops.would_report(self.pool, self.driver, "dropoff")

    @property
    def is_vouched_for(self) -> bool:
        """The door has long been first in the driver's route, and they have gone on to make other stops."""
        later_s = self.driver.last_stop_at - stops.made_at(self.pool, self.state, "dropoff")
        return self._may_be_vouched_for and later_s >= 2 * self.settings.stall_s

    @property
    def is_unconfirmed(self) -> bool:
        """The door has stayed open for longer than it takes to settle, and nothing is about to settle it."""
        driver, open_s = self.driver, self.pool.heard_until - stops.made_at(self.pool, self.state, "dropoff")
        if self.is_alerted or open_s < 2 * max(
            self.settings.stall_s, stops.IDLE_S * (self.attempt.chance("dropoff") >= SURE)
        ):
            return False
        # A reminder would send the driver away from the middle of a visit.
        if open_s < self.settings.overdue_s and (driver.pinned_stops or (driver.route and self._may_be_vouched_for)):
            return False
        return is_lost(self.close, driver) or not stops.will_be_done(self.close, driver, self.state)

    @property
    def is_overdue(self) -> bool:
        due_at = self.attempt.doubted_at + self.settings.overdue_s
        return self.is_alerted and (self.pool.heard_until >= due_at or is_lost(self.close, self.driver))

    @property
    def is_hopeless(self) -> bool:
        due_at = max(self.attempt.doubted_at + self.settings.overdue_s, self.state.details.promised_at)
        return self.pool.heard_until >= due_at + self.pool.settings_in(self.state.zone).expire_s

    def take_back(self, cause: Reassignment) -> None:
        if cause == "no_answer" and self.is_unaccepted and self.driver.benched_until <= self.close.now:
            _bench(self.close, self.driver, cause)
        self.close.release(self.state, cause)

    def alert(self, kind: AlertKind, detail: str) -> None:
        self.close.alert(kind, self.driver, detail, self.state)
        if not self.is_alerted:
            self.attempt.doubted_at = self.close.now
            self.pool.changed_orders.add(self.state.order_id)

    def ask_again(self, kind: AlertKind, detail: str) -> None:
        """Where the door seems behind, the question is a person's too, and stays open."""
        detail = f"{detail}; the driver is asked again"
        if self.is_behind:
            self.alert(kind, detail)
        else:
            self.close.alert(kind, self.driver, detail, self.state)
        self.close.remind(self.state, self.driver, is_planned=not self.is_behind)


def review_orders(close: Lifecycle, roads: RoadTimes | None) -> None:
    """The routes have just been retimed."""
    pool, drivers = close.pool, close.pool.busy_drivers()
    relieved = relief.orders_to_move(close, drivers, roads) if close.settings.rescue else {}
    for driver in drivers:
        if is_in_outage(close, driver):
            _wait_for_feed(close, driver)
            continue
        if driver.route and (trouble := trouble_of(close, driver, roads)) != driver.trouble:
            _note_trouble(close, driver, trouble)
        orders = [
            state for state in pool.orders_of(driver) if state.order_id in relieved or _has_news(close, driver, state)
        ]
        if orders:
            _act(close, driver, [Case(close, driver, state, relieved.get(state.order_id)) for state in orders])


def _has_news(close: Lifecycle, driver: DriverState, state: OrderState) -> bool:
    """Whether any row could hold. For most orders at most closes none does."""
    attempt = state.tracked
    if driver.trouble or driver.unconfirmed or attempt.skips or attempt.doubted_at != NOT_YET:
        return True
    if state.status != "assigned":
        return False
    has_long_stay = driver.pinned_stops and close.now - state.assigned_at >= _UNANSWERED_S
    return bool(has_long_stay or (close.settings.offer_timeout_s and not attempt.is_accepted))


def _act(close: Lifecycle, driver: DriverState, cases: list[Case]) -> None:
    for case in cases:
        for holds, act in _ACTIONS:
            if holds(case):
                act(case)
                break
    taken = [case for case in cases if case.is_trouble_new and case.state.status == "waiting"]
    if taken and (trouble := taken[0].trouble):
        detail = f"{_TROUBLES[trouble]}; taken back: {', '.join(case.state.order_id for case in taken[:10])}"
        close.alert(trouble, driver, detail, taken[0].state if len(taken) == 1 else None)


def _wait_for_feed(close: Lifecycle, driver: DriverState) -> None:
    """The silence is not this driver's, so nothing is taken back. In the end a person gets each order."""
    if close.pool.heard_until < close.pool.header.feed_silent_since + close.settings.overdue_s:
        return
    driver.trouble, driver.troubled_at = "silent", close.now
    for stop in driver.stops:
        chances.allow(close.pool, driver, stop, POSSIBLE, close.now)
        if not (case := Case(close, driver, close.pool.orders[stop.order_id], None)).is_alerted:
            case.alert("silent", "the location feed is still silent, and the driver may have the food")


def _note_trouble(close: Lifecycle, driver: DriverState, trouble: AlertKind | None) -> None:
    driver.trouble = trouble
    if trouble:
        driver.troubled_at = close.now
        if trouble != "silent" and close.settings.rescue:
            _bench(close, driver, "stalled")
    for stop in () if trouble else driver.route:
        state = close.pool.orders[stop.order_id]
        state.tracked.doubted_at, state.reason = NOT_YET, None
        close.pool.changed_orders.add(stop.order_id)


def _bench(close: Lifecycle, driver: DriverState, cause: Reassignment) -> None:
    cool_off_s = min(_COOL_OFF_S[cause] << min(driver.strikes, 16), _LONGEST_COOL_OFF_S)
    driver.benched_until, driver.strikes = max(driver.benched_until, close.now + cool_off_s), driver.strikes + 1
