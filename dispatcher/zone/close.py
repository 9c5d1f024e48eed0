"""A close of any number of pools. Each step is taken by all of them, so that they share fetches and threads."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any

from dispatcher.events.encoding import encode_outputs
from dispatcher.events.outputs import Assignment, Eta, OutputEvent, RouteChanged
from dispatcher.planning.matrix import RoadSource, RoadTimes
from dispatcher.planning.model import Decision, Hold, Window
from dispatcher.planning.policy import Policy
from dispatcher.settings import Settings
from dispatcher.zone import learning
from dispatcher.zone.advice import advise_idle_drivers
from dispatcher.zone.changelog import Taken
from dispatcher.zone.changes import apply_changes
from dispatcher.zone.forecast import learned_times, prices, shortage
from dispatcher.zone.handovers import follow_holders
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.margins import judge_trials, open_trials
from dispatcher.zone.pauses import report_paused, review_pauses
from dispatcher.zone.progress import progress_of
from dispatcher.zone.reassign import reassign
from dispatcher.zone.reports import read_reports
from dispatcher.zone.shields import shields_of, use_up
from dispatcher.zone.state import NOT_YET, OrderState, PoolHeader, PoolState
from dispatcher.zone.timeouts import expire_and_forget, schedule_preorders
from dispatcher.zone.unknown import refuse_unknown

Observer = Callable[[str, Window, Decision], None]

# Handing the GIL back and forth costs more than a second thread saves on a quicker solve.
_WORTH_A_THREAD_S = 0.01
# The most that `Driver.rest_s` can be stored with.
_LONGEST_REST_S = 1_000_000


class Pool(PoolState):
    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(name, settings)
        self.policy = Policy(settings)
        self.last_solve_s = math.inf
        # The savepoint that `pools` keeps: the changelog's records, and the events since.
        self.saved: dict[bytes, bytes] = {}
        self.taken: list[Taken] = []


def close_pools(
    pools: Iterable[Pool],
    now: int,
    *,
    final: bool,
    source: RoadSource | None,
    observer: Observer | None,
    executor: Executor | None,
) -> list[tuple[Pool, list[OutputEvent], Exception | None]]:
    """Each pool with its output, or with the exception that ended its close halfway."""
    closes = [_Close(pool, now, source) for pool in pools]
    # 1. Take in the changes, and track the drivers.
    for close in closes:
        close.attempt(_Close.take_in)
    # 2. Retime the routes, and release what cannot stay in them.
    _fetch_roads(source, closes)
    for close in closes:
        close.attempt(_Close.review_routes)
    # 3. Plan the orders that wait.
    _fetch_roads(source, closes)
    deciding = [close for close in closes if close.window]
    is_slow = sum(close.pool.last_solve_s >= _WORTH_A_THREAD_S for close in deciding) > 1
    each = executor.map if executor and is_slow else map
    list(each(lambda close: close.attempt(partial(_Close.decide, final=final)), deciding))
    # 4. Publish.
    for close in closes:
        close.attempt(partial(_Close.publish, observer=observer))
    return [(close.pool, close.outputs, close.error) for close in closes]


def _fetch_roads(source: RoadSource | None, closes: list["_Close"]) -> None:
    if source is None:
        return
    wanted = {close.pool.name: (close.window, close.settings) for close in closes if close.window and not close.error}
    try:
        found = source.fetch(wanted) if wanted else {}
    except Exception:
        # Any one of the pools may be to blame.
        found = None
    for close in closes:
        close.roads = found.get(close.pool.name) if found else None
        if found is None:
            close.attempt(_Close.fetch_own_roads)


class _Close(Lifecycle):
    pool: Pool

    def __init__(self, pool: Pool, now: int, source: RoadSource | None) -> None:
        def fetch_roads(window: Window) -> RoadTimes | None:
            return source.fetch({pool.name: (window, pool.settings)}).get(pool.name) if source else None

        super().__init__(pool, pool.policy.planner, now, fetch_roads)
        # What the next step needs road times for: the routes to time, and then the orders to plan.
        self.window: Window | None = None
        self._forecast: dict[str, Any] = {}
        self._shortage = 0.0
        self._decision: Decision | None = None
        self.roads: RoadTimes | None = None
        self.error: Exception | None = None

    def attempt(self, step: Callable[["_Close"], object]) -> None:
        try:
            if self.error is None:
                step(self)
        except Exception as error:
            self.error = error

    def take_in(self) -> None:
        pool = self.pool
        learning.note_localities(pool)
        if pool.learns:
            self._adopt(learned_times(pool))
        if self.has_heard:
            read_reports(pool, self.now)
        apply_changes(self)
        progress_of(pool).follow(self)
        follow_holders(self)
        review_pauses(self)
        refuse_unknown(self)
        expire_and_forget(self)
        schedule_preorders(self)
        if pool.learns:
            learning.with_slowness(pool, pool.busy_drivers())
            self._shortage = shortage(pool)
            self._adopt(learned_times(pool) | prices(self.settings, self._shortage))
        if drivers := progress_of(pool).drivers_to_time(self):
            self.window = Window(now=self.now, orders=[], drivers=drivers)

    def _adopt(self, forecast: dict[str, Any]) -> None:
        self._forecast = forecast
        self.planner = self.pool.policy.planner.but(**forecast)

    def fetch_own_roads(self) -> None:
        self.roads = self.fetch_roads(self.window) if self.window else None

    def review_routes(self) -> None:
        pool, roads, self.window = self.pool, self.roads, None
        progress_of(pool).review(self, roads)
        self.publish_routes(roads)
        report_paused(self)
        if pool.waiting:
            orders = [learning.as_planned(pool, pool.orders[order_id]) for order_id in sorted(pool.waiting)]
            drivers = learning.with_slowness(pool, list(pool.drivers_on_offer(self.now)))
            timeout_s = self.settings.driver_timeout_s
            fading_at, delay_s = self.now + self.settings.window_s - timeout_s, pool.offer_delay_s(self.now)
            for driver in [each for each in drivers if each.seen_at <= fading_at]:
                driver.rest_s = max(0, int(pool.fleet.timeout_s(driver.driver_id) - timeout_s))
                driver.rest_s = min(driver.rest_s + delay_s, _LONGEST_REST_S)
            shields = shields_of(pool, drivers, orders)
            self.window = Window(now=self.now, orders=orders, drivers=drivers, forecast=self._forecast, shields=shields)

    def decide(self, final: bool) -> None:
        """It touches this pool alone, and may run on a thread."""
        if self.window:
            self._decision = self.pool.policy.decide(self.window, self.roads, may_hold=not final)
            self.pool.last_solve_s = self._decision.stage_seconds["total"]

    def publish(self, observer: Observer | None) -> None:
        pool, reserved, assigned = self.pool, frozenset[str](), []
        if (decision := self._decision) and self.window:
            if observer:
                observer(pool.name, self.window, decision)
            if self.settings.calibrate_quotes:
                open_trials(pool, self.planner, self.window, self.roads)
            self._carry_out(decision, self.roads)
            reserved = decision.reserved
            given = (pool.orders[each.order_id] for each in self.window.orders if each.order_id not in pool.waiting)
            assigned = [state.stated or state.details for state in given]
        if pool.is_tracked:
            if self.settings.reassign:
                reassign(self, reserved)
            self._send_etas()
        if self.settings.advise_idle:
            advise_idle_drivers(self, assigned, reserved, self._shortage)
        self.send_last()
        judge_trials(pool)
        for alert_id in list(pool.alerts) if pool.is_empty else ():
            pool.forget_alert(alert_id)
        if pool.header.is_geographic is not None and not pool.orders and not pool.drivers:
            pool.header = PoolHeader(closed_at=self.now, version_floor=pool.header.version_floor)
            pool.changed_kitchens.update(pool.kitchens)
            pool.kitchens.clear()
            pool.header_changed = True
        pool.header_changed |= bool(self.outputs)
        # What cannot be written must fail here, where it stops one pool alone.
        encode_outputs(self.outputs)

    def _carry_out(self, decision: Decision, roads: RoadTimes | None) -> None:
        pool = self.pool
        for driver_id, route in decision.routes.items():
            pool.set_route(pool.drivers[driver_id], route)
        use_up(pool, decision.overtaken_s)
        if roads:
            # A driver of last resort was planned on straight lines.
            self.retime([pool.drivers[key] for key in decision.routes if not roads.covers(pool.drivers[key])])
        for placement in decision.assignments:
            state, driver = pool.orders[placement.order_id], pool.drivers[placement.driver_id]
            self.assign(state, driver, ride_over_s=placement.ride_over_s, any_direction=placement.any_direction)
        for order_id, reason in sorted(decision.unassigned.items()):
            self.report(pool.orders[order_id], reason, decision.details.get(order_id))
            self._note_hold(pool.orders[order_id], decision.holds.get(order_id))

    def _note_hold(self, state: OrderState, hold: Hold | None) -> None:
        if hold != state.hold:
            state.hold = hold
            self.pool.changed_orders.add(state.order_id)

    def _send_etas(self) -> None:
        drivers = self.pool.busy_drivers()
        # With positions that old, an ETA would err by as much as the change that it tells of, unless a route made it.
        if self.pool.header.input_delay_s >= max(1, self.settings.eta_change_s):
            told = {event.driver_id for event in self.outputs if isinstance(event, Assignment | RouteChanged)}
            drivers = [driver for driver in drivers if driver.driver_id in told]
        for driver in drivers:
            for stop in driver.route:
                state = self.pool.orders[stop.order_id]
                if stop.kind == "pickup" or state.returning:
                    continue
                if abs(stop.at - state.tracked.dropoff_at) < self.settings.eta_change_s:
                    continue
                state.tracked.dropoff_at, picked_up_at = stop.at, state.tracked.picked_up_at
                if picked_up_at == NOT_YET:
                    picked_up_at = next(other.at for other in driver.stops if other.order_id == stop.order_id)
                self.pool.changed_orders.add(stop.order_id)
                self.send(
                    Eta,
                    order_id=stop.order_id,
                    driver_id=driver.driver_id,
                    pickup_at=int(min(picked_up_at, stop.at)),
                    dropoff_at=stop.at,
                    late_s=max(0, stop.at - state.details.promised_at),
                )
