"""A zone's close, in four steps. The caller may fetch road times after the first, and run the third on a thread."""

import math
from collections.abc import Callable

from dispatcher.events.outputs import OutputEvent
from dispatcher.planning.model import Decision, Window
from dispatcher.policy.strategy import Deliberation, Strategy
from dispatcher.settings import Settings
from dispatcher.travel.roads import RoadTimes
from dispatcher.zone.advising import advise_idle_drivers
from dispatcher.zone.changes import apply_changes
from dispatcher.zone.closing import Closing
from dispatcher.zone.driver_table import DriverTable
from dispatcher.zone.ledger import Ledger
from dispatcher.zone.passing_time import let_time_pass

Observer = Callable[[str, Window, Decision], None]


class Zone:
    def __init__(self, name: str, settings: Settings, table: DriverTable) -> None:
        self.ledger = Ledger(name, settings, table)
        self.strategy = Strategy(settings)
        self.last_solve_s = math.inf

    def begin_close(self, now: int) -> "ZoneClose | None":
        """None when there is nothing to do, or when this window is already closed."""
        if now <= self.ledger.header.closed_at:
            return None
        self.ledger.header.closed_at = now
        has_work = self.ledger.has_work(now) or self.ledger.settings.advise_idle
        return ZoneClose(self, now) if has_work else None


class ZoneClose:
    def __init__(self, zone: Zone, now: int) -> None:
        """Step 1: bring the records up to the window's end, and see what waits."""
        ledger = zone.ledger
        closing = Closing(ledger, zone.strategy.planner, now)
        apply_changes(closing)
        let_time_pass(closing)
        orders = [ledger.orders[order_id].details for order_id in sorted(ledger.waiting)]
        drivers = ledger.drivers.on_offer(now) if orders else []
        self.window = Window(now=now, orders=orders, drivers=drivers)
        self.settings = ledger.settings
        self._deliberation: Deliberation | None = None
        self._closing = closing
        self._zone = zone

    def prepare(self, roads: RoadTimes | None, final: bool) -> None:
        """Step 2: publish the routes that changed, and pack the window."""
        self._closing.publish_routes(roads)
        if self.window.orders:
            self._deliberation = Deliberation(self._zone.strategy, self.window, roads, may_hold=not final)

    def solve(self) -> None:
        """Step 3: decide. It touches this zone alone."""
        if self._deliberation:
            self._zone.last_solve_s = self._deliberation.solve()

    def finish(self, observe: Observer | None) -> list[OutputEvent]:
        """Step 4: make the decision the zone's state."""
        closing, ledger = self._closing, self._closing.ledger
        decision = self._deliberation.decision() if self._deliberation else None
        if decision:
            if observe:
                observe(ledger.zone, self.window, decision)
            for driver_id, route in decision.routes.items():
                ledger.set_route(ledger.drivers[driver_id], route)
            for placement in decision.assignments:
                closing.assign(ledger.orders[placement.order_id], ledger.drivers[placement.driver_id])
            for order_id, reason in sorted(decision.unassigned.items()):
                closing.report(ledger.orders[order_id], reason)
        if self.settings.advise_idle:
            assigned = [order for order in self.window.orders if order.order_id not in ledger.waiting]
            advise_idle_drivers(closing, assigned, decision.reserved if decision else ())
        if ledger.header.is_geographic is not None and not ledger.orders and not ledger.drivers:
            ledger.header.is_geographic, ledger.header.demand = None, {}
            ledger.header_changed = True
        ledger.header_changed |= bool(closing.outputs)
        return closing.outputs
