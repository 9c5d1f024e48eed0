"""A close of any number of zones. Each step is taken by all of them, so that they share fetches and threads."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor

from dispatcher.events.outputs import Eta, OutputEvent
from dispatcher.planning.matrix import RoadSource, RoadTimes
from dispatcher.planning.model import Decision, Window
from dispatcher.planning.policy import Policy
from dispatcher.settings import Settings
from dispatcher.zone import learning
from dispatcher.zone.advice import advise_idle_drivers
from dispatcher.zone.changes import apply_changes
from dispatcher.zone.forecast import learned_times, prices, shortage
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.progress import progress_of
from dispatcher.zone.reassign import reassign
from dispatcher.zone.reports import read_reports
from dispatcher.zone.state import NOT_YET, ZoneHeader, ZoneState
from dispatcher.zone.timeouts import expire_and_forget, schedule_preorders

Observer = Callable[[str, Window, Decision], None]

# Handing the GIL back and forth costs more than a second thread saves on a quicker solve.
_WORTH_A_THREAD_S = 0.01


class Zone(ZoneState):
    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(name, settings)
        self.policy = Policy(settings)
        self.last_solve_s = math.inf


def close_zones(
    zones: Iterable[Zone],
    now: int,
    *,
    final: bool,
    source: RoadSource | None,
    observer: Observer | None,
    executor: Executor | None,
) -> list[OutputEvent]:
    closes = [_Close(zone, now, source) for zone in zones]
    # 1. Take in the changes, and track the drivers.
    for close in closes:
        close.take_in()
    # 2. Retime the routes, and release what cannot stay in them.
    roads = _fetch(source, closes, [close.routes_to_time() for close in closes])
    for close in closes:
        close.review_routes(roads.get(close.zone.name))
    # 3. Plan the orders that wait.
    roads = _fetch(source, closes, [close.window for close in closes])
    deciding = [close for close in closes if close.window]
    is_slow = sum(close.zone.last_solve_s >= _WORTH_A_THREAD_S for close in deciding) > 1
    each = executor.map if executor and is_slow else map
    list(each(lambda close: close.decide(roads.get(close.zone.name), final), deciding))
    # 4. Publish.
    return [event for close in closes for event in close.publish(roads.get(close.zone.name), observer)]


def _fetch(source: RoadSource | None, closes: list["_Close"], windows: list[Window | None]) -> Mapping[str, RoadTimes]:
    wanted = {close.zone.name: (each, close.settings) for close, each in zip(closes, windows, strict=True) if each}
    return source.fetch(wanted) if source and wanted else {}


class _Close(Lifecycle):
    zone: Zone

    def __init__(self, zone: Zone, now: int, source: RoadSource | None) -> None:
        def fetch_roads(window: Window) -> RoadTimes | None:
            return source.fetch({zone.name: (window, zone.settings)}).get(zone.name) if source else None

        super().__init__(zone, zone.policy.planner, now, fetch_roads)
        self.window: Window | None = None
        self._forecast: dict[str, float] = {}
        self._shortage = 0.0
        self._decision: Decision | None = None

    def take_in(self) -> None:
        zone = self.zone
        learning.note_service(zone)
        if zone.learns:
            self._adopt(learned_times(zone))
        if self.has_heard:
            read_reports(zone, self.now)
        apply_changes(self)
        progress_of(zone).follow(self)
        expire_and_forget(self)
        schedule_preorders(self)
        if zone.learns:
            learning.with_slowness(zone, zone.busy_drivers())
            self._shortage = shortage(zone)
            self._adopt(learned_times(zone) | prices(self.settings, self._shortage))

    def _adopt(self, forecast: dict[str, float]) -> None:
        self._forecast = forecast
        self.planner = self.zone.policy.planner.but(**forecast)

    def routes_to_time(self) -> Window | None:
        drivers = progress_of(self.zone).drivers_to_time(self)
        return Window(now=self.now, orders=[], drivers=drivers) if drivers else None

    def review_routes(self, roads: RoadTimes | None) -> None:
        zone = self.zone
        progress_of(zone).review(self, roads)
        self.publish_routes(roads)
        if zone.waiting:
            orders = [learning.as_planned(zone, zone.orders[order_id]) for order_id in sorted(zone.waiting)]
            drivers = learning.with_slowness(zone, list(zone.drivers_on_offer(self.now)))
            timeout_s = self.settings.driver_timeout_s
            fading_at = self.now + self.settings.window_s - timeout_s
            for driver in [each for each in drivers if each.seen_at <= fading_at]:
                driver.rest_s = max(0, int(zone.fleet.timeout_s(driver.driver_id) - timeout_s))
            self.window = Window(now=self.now, orders=orders, drivers=drivers, forecast=self._forecast)

    def decide(self, roads: RoadTimes | None, final: bool) -> None:
        """It touches this zone alone, and may run on a thread."""
        if self.window:
            self._decision = self.zone.policy.decide(self.window, roads, may_hold=not final)
            self.zone.last_solve_s = self._decision.stage_seconds["total"]

    def publish(self, roads: RoadTimes | None, observer: Observer | None) -> list[OutputEvent]:
        zone, reserved, assigned = self.zone, frozenset[str](), []
        if (decision := self._decision) and self.window:
            if observer:
                observer(zone.name, self.window, decision)
            self._carry_out(decision, roads)
            reserved = decision.reserved
            assigned = [order for order in self.window.orders if order.order_id not in zone.waiting]
        if zone.is_tracked:
            if self.settings.reassign:
                reassign(self, reserved)
            self._send_etas()
        if self.settings.advise_idle:
            advise_idle_drivers(self, assigned, reserved, self._shortage)
        if zone.header.is_geographic is not None and not zone.orders and not zone.drivers:
            zone.header = ZoneHeader(closed_at=self.now, version_floor=zone.header.version_floor)
            zone.changed_kitchens.update(zone.kitchens)
            zone.kitchens.clear()
            zone.header_changed = True
        zone.header_changed |= bool(self.outputs)
        return self.outputs

    def _carry_out(self, decision: Decision, roads: RoadTimes | None) -> None:
        zone = self.zone
        for driver_id, route in decision.routes.items():
            zone.set_route(zone.drivers[driver_id], route)
        if roads:
            # A driver of last resort was planned on straight lines.
            self.retime([zone.drivers[key] for key in decision.routes if not roads.covers(zone.drivers[key])])
        for placement in decision.assignments:
            state, driver = zone.orders[placement.order_id], zone.drivers[placement.driver_id]
            self.assign(state, driver, over_s=placement.ride_over_s)
        for order_id, reason in sorted(decision.unassigned.items()):
            self.report(zone.orders[order_id], reason, decision.details.get(order_id))

    def _send_etas(self) -> None:
        for driver in self.zone.busy_drivers():
            for stop in driver.route:
                state = self.zone.orders[stop.order_id]
                if stop.kind == "pickup" or abs(stop.at - state.tracked.dropoff_at) < self.settings.eta_change_s:
                    continue
                state.tracked.dropoff_at, picked_up_at = stop.at, state.tracked.picked_up_at
                if picked_up_at == NOT_YET:
                    picked_up_at = next(other.at for other in driver.stops if other.order_id == stop.order_id)
                self.zone.changed_orders.add(stop.order_id)
                self.send(
                    Eta,
                    order_id=stop.order_id,
                    driver_id=driver.driver_id,
                    pickup_at=int(min(picked_up_at, stop.at)),
                    dropoff_at=stop.at,
                    late_s=max(0, stop.at - state.details.promised_at),
                )
