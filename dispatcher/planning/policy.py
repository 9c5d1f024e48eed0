"""A window's whole decision: the planner's answer, with what the policy adds around it."""

from time import perf_counter

from msgspec.structs import replace

from dispatcher.planning.draft import Draft
from dispatcher.planning.late_planning import LatePlanning, Pass, Plan, plan_top_priority_first
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Decision, Verdict, Window
from dispatcher.planning.planner import Planner
from dispatcher.settings import Settings


class Policy:
    """Decides one zone's windows, on one thread at a time."""

    def __init__(self, settings: Settings) -> None:
        self.planner = Planner(settings)
        self._late = LatePlanning(self.planner, settings) if settings.assign_late and settings.plan_late else None
        self._first_planner = self._late.on_time_planner if self._late else self.planner

    def decide(self, window: Window, roads: RoadTimes | None = None, may_hold: bool = True) -> Decision:
        started = perf_counter()
        # 1. Plan. With late planning, this places only the orders that can be on time.
        draft = self._first_planner.draft(window, roads)
        draft.solve()
        # 2. Plan those that will be late.
        plan = self._plan_late(window, draft, roads)
        late = plan.decision if plan else None
        # 3. Hold back those that lose nothing by waiting.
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
            as_forecast = Policy(replace(self.planner.settings, **window.forecast))
            return as_forecast.explain(replace(window, forecast={}), order_id, roads)
        draft = self._first_planner.draft(window, roads)
        draft.solve()
        plan = self._plan_late(window, draft, roads)
        passes = plan.passes if plan else [Pass(self._first_planner, window, draft.decision())]
        last = next(each for each in reversed(passes) if any(o.order_id == order_id for o in each.window.orders))
        promised_at = next(order.promised_at for order in window.orders if order.order_id == order_id)
        return [
            replace(verdict, late=verdict.late or (verdict.dropoff_at or 0) > promised_at)
            for verdict in last.planner.explain(last.window, order_id, roads)
        ]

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
