"""A window's whole decision: the planner's answer, with what the policy adds around it."""

from time import perf_counter

from msgspec.structs import replace

from dispatcher.planning.late_planning import LatePlanning, Pass, Plan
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
        late = self._plan_on(window, draft.decision(), roads).decision if self._late and draft.has_leftovers else None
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
        _, passes = self._plan_on(window, self._first_planner.decide(window, roads), roads)
        last = next(each for each in reversed(passes) if any(o.order_id == order_id for o in each.window.orders))
        promised_at = next(order.promised_at for order in window.orders if order.order_id == order_id)
        return [
            replace(verdict, late=verdict.late or (verdict.dropoff_at or 0) > promised_at)
            for verdict in last.planner.explain(last.window, order_id, roads)
        ]

    def _plan_on(self, window: Window, first: Decision, roads: RoadTimes | None) -> Plan:
        first_pass = Pass(self._first_planner, window, first)
        return self._late.plan(first_pass, roads) if self._late else Plan(first, [first_pass])
