"""A window's whole decision: the planner's answer, with what the policy adds around it."""

from time import perf_counter

from msgspec.structs import replace

from dispatcher.planning.model import Decision, Window
from dispatcher.planning.planner import Planner
from dispatcher.planning.verdict import Verdict
from dispatcher.policy.late_planning import LatePlanning, Pass, Plan
from dispatcher.settings import Settings
from dispatcher.travel.roads import RoadTimes


class Strategy:
    def __init__(self, settings: Settings) -> None:
        self.planner = Planner(settings)
        self._settings = settings
        plans_late = settings.assign_late and settings.plan_late
        self._late_planning = LatePlanning(self.planner, settings) if plans_late else None
        self._first_planner = self._late_planning.on_time_planner if self._late_planning else self.planner

    def decide(self, window: Window, roads: RoadTimes | None = None, may_hold: bool = True) -> Decision:
        started = perf_counter()
        decision = self._decide(window, roads, self._settings.hold and may_hold)
        decision.stage_seconds["total"] = perf_counter() - started
        return decision

    def explain(self, window: Window, order_id: str, roads: RoadTimes | None = None) -> list[Verdict]:
        """The verdict on each driver, in the pass that settled the order."""
        _, passes = self._plan(window, self._first_planner.decide(window, roads), roads)
        last = next(each for each in reversed(passes) if any(o.order_id == order_id for o in each.window.orders))
        promised_at = next(order.promised_at for order in window.orders if order.order_id == order_id)
        return [
            replace(verdict, late=verdict.late or (verdict.dropoff_at or 0) > promised_at)
            for verdict in last.planner.explain(last.window, order_id, roads)
        ]

    def _decide(self, window: Window, roads: RoadTimes | None, holds: bool) -> Decision:
        draft = self._first_planner.draft(window, roads)
        if self._late_planning and draft.has_leftovers:
            decision, _ = self._plan(window, draft.decision(), roads)
            if not (holds and decision.assignments):
                return decision
            draft = self.planner.redraft(window, decision, roads)
        return draft.decision_with_holding(self._settings) if holds else draft.decision()

    def _plan(self, window: Window, first: Decision, roads: RoadTimes | None) -> Plan:
        first_pass = Pass(self._first_planner, window, first)
        return self._late_planning.plan(first_pass, roads) if self._late_planning else Plan(first, [first_pass])
