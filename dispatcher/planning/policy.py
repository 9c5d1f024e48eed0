"""A window's whole decision: the planner's answer, with what the policy adds around it."""

from time import perf_counter

from msgspec.structs import replace

from dispatcher.planning.allowance import Allowance, OutOfWorkError
from dispatcher.planning.arrays import PackCache
from dispatcher.planning.draft import Draft
from dispatcher.planning.late_planning import (
    LatePlanning,
    Pass,
    Plan,
    by_priority,
    combine,
    plan_top_priority_first,
    rest_of,
)
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Decision, Verdict, Window
from dispatcher.planning.overtaking import Overtaking, unshielded
from dispatcher.planning.planner import Planner
from dispatcher.settings import Settings


class Policy:
    """Decides one pool's windows, on one thread at a time. A window's `forecast` replaces settings for it."""

    def __init__(self, settings: Settings, cache: PackCache | None = None) -> None:
        # Half is for planning the window whole, and half for triage if that does not suffice.
        self._half_work = settings.max_work_per_s * settings.window_s // 2
        self._allowance, self._cache = Allowance(), cache or PackCache()
        self.planner = Planner(settings, self._allowance, self._cache)
        plans_late = settings.assign_late and settings.plan_late
        self._late = LatePlanning(self.planner) if plans_late else None
        self._first_planner = self._late.on_time_planner if self._late else self.planner

    def decide(self, window: Window, roads: RoadTimes | None = None, may_hold: bool = True) -> Decision:
        if window.forecast:
            return self._as_forecast(window).decide(replace(window, forecast={}), roads, may_hold)
        started = perf_counter()
        draft, plan, is_triaged = self._plan_or_triage(window, roads)
        # A held order would take the next close's work from the deferred ones.
        may_hold = may_hold and not is_triaged
        if overtaking := Overtaking.of(self.planner, window, roads):
            plan = self._protect(overtaking, window, self._as_plan(window, draft, plan), roads)
        late = plan.decision if plan else None
        # Hold back the orders that lose nothing by waiting.
        if may_hold and self.planner.settings.hold and (late is None or late.assignments):
            draft = self.planner.redraft(window, late, roads) if late else draft
            draft.hold_back()
            late = None
        decision = late or draft.decision()
        if overtaking and plan:
            decision = replace(decision, overtaken_s=overtaking.prices(plan.decision.routes, decision.unassigned))
        decision.stage_seconds["total"] = perf_counter() - started
        return decision

    def explain(self, window: Window, order_id: str, roads: RoadTimes | None = None) -> list[Verdict]:
        """The verdict on each driver, in the pass that settled the order."""
        if window.forecast:
            return self._as_forecast(window).explain(replace(window, forecast={}), order_id, roads)
        draft, late, is_triaged = self._plan_or_triage(window, roads)
        plan = first = self._as_plan(window, draft, late)
        if overtaking := Overtaking.of(self.planner, window, roads):
            plan = self._protect(overtaking, window, first, roads)
        last = next(each for each in reversed(plan.passes) if any(o.order_id == order_id for o in each.window.orders))
        if is_triaged and last is first.passes[0]:
            return draft.verdicts(order_id, roads)
        promised_at = next(order.promised_at for order in window.orders if order.order_id == order_id)
        return [
            replace(verdict, late=verdict.late or (verdict.dropoff_at or 0) > promised_at)
            for verdict in last.planner.explain(last.window, order_id, roads)
        ]

    def _as_forecast(self, window: Window) -> "Policy":
        return Policy(replace(self.planner.settings, **window.forecast), self._cache)

    def _plan_or_triage(self, window: Window, roads: RoadTimes | None) -> tuple[Draft, Plan | None, bool]:
        try:
            return *self._plan(window, roads), False
        except OutOfWorkError:
            return self._triage(window, roads), None, True

    def _as_plan(self, window: Window, draft: Draft, plan: Plan | None) -> Plan:
        if plan:
            return plan
        decision = draft.decision()
        return Plan(decision, [Pass(self._first_planner, window, decision)])

    def _protect(self, overtaking: Overtaking, window: Window, plan: Plan, roads: RoadTimes | None) -> Plan:
        """Takes out the orders that overtake too much, and plans them again, class by class, within the shields."""
        if not (offenders := overtaking.offenders(plan.decision.routes)):
            return plan
        settings, passes = self.planner.settings, list(plan.passes)
        steps = [Pass(self.planner, window, overtaking.without(plan.decision, offenders))]
        for orders in by_priority([order for order in window.orders if order.order_id in offenders]):
            so_far = combine(window, steps, settings)
            drivers = rest_of(window, so_far).drivers
            lowest = min(order.priority for order in orders)
            rest = Window(now=window.now, orders=orders, drivers=overtaking.guarded(drivers, so_far.routes, lowest))
            again = self._as_plan(rest, *self._plan_or_triage(rest, roads)[:2])
            before = {driver.driver_id: driver.route for driver in drivers}
            routes = {key: unshielded(route, before[key]) for key, route in again.decision.routes.items()}
            steps.append(Pass(self.planner, rest, replace(again.decision, routes=routes)))
            passes += again.passes
        return Plan(combine(window, steps, settings), passes)

    def _plan(self, window: Window, roads: RoadTimes | None) -> tuple[Draft, Plan | None]:
        """With late planning, the draft places only the orders that can be on time, and the plan all."""
        with self._allowance.of(self._half_work):
            draft = self._first_planner.draft(window, roads)
            draft.solve(self._allowance)
            return draft, self._plan_late(window, draft, roads)

    def _triage(self, window: Window, roads: RoadTimes | None) -> Draft:
        draft = self.planner.draft(window, roads)
        draft.triage(self._half_work)
        return draft

    def _plan_late(self, window: Window, first: Draft, roads: RoadTimes | None) -> Plan | None:
        """None where the first draft stands."""
        if self._late:
            return (
                self._late.plan(Pass(self._first_planner, window, first.decision()), roads)
                if first.has_leftovers
                else None
            )
        if self.planner.settings.assign_late and any(order.priority for order in window.orders):
            return plan_top_priority_first(self.planner, window, roads)
        return None
