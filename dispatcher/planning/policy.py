"""A window's whole decision: the planner's answer, with what the policy adds around it."""

from time import perf_counter

from msgspec.structs import replace

from dispatcher.planning.allowance import Allowance, OutOfWorkError
from dispatcher.planning.arrays import PackCache
from dispatcher.planning.draft import Draft
from dispatcher.planning.late_planning import LatePlanning, Pass, Plan, plan_top_priority_first
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Decision, Verdict, Window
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
        try:
            draft, plan = self._plan(window, roads)
        except OutOfWorkError:
            # A held order would take the next close's work from the deferred ones.
            draft, plan, may_hold = self._triage(window, roads), None, False
        late = plan.decision if plan else None
        # Hold back the orders that lose nothing by waiting.
        if may_hold and self.planner.settings.hold and (late is None or late.assignments):
            draft = self.planner.redraft(window, late, roads) if late else draft
            draft.hold_back()
            late = None
        decision = late or draft.decision()
        decision.stage_seconds["total"] = perf_counter() - started
        return decision

    def explain(self, window: Window, order_id: str, roads: RoadTimes | None = None) -> list[Verdict]:
        """The verdict on each driver, in the pass that settled the order."""
        if window.forecast:
            return self._as_forecast(window).explain(replace(window, forecast={}), order_id, roads)
        try:
            draft, plan = self._plan(window, roads)
        except OutOfWorkError:
            return self._triage(window, roads).verdicts(order_id, roads)
        passes = plan.passes if plan else [Pass(self._first_planner, window, draft.decision())]
        last = next(each for each in reversed(passes) if any(o.order_id == order_id for o in each.window.orders))
        promised_at = next(order.promised_at for order in window.orders if order.order_id == order_id)
        return [
            replace(verdict, late=verdict.late or (verdict.dropoff_at or 0) > promised_at)
            for verdict in last.planner.explain(last.window, order_id, roads)
        ]

    def _as_forecast(self, window: Window) -> "Policy":
        return Policy(replace(self.planner.settings, **window.forecast), self._cache)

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
