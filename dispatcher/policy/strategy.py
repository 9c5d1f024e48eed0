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
        self.late_planning = (
            LatePlanning(self.planner, settings) if settings.assign_late and settings.plan_late else None
        )
        self.first_planner = self.late_planning.on_time_planner if self.late_planning else self.planner

    def decide(self, window: Window, roads: RoadTimes | None = None, may_hold: bool = True) -> Decision:
        deliberation = Deliberation(self, window, roads, may_hold)
        deliberation.solve()
        return deliberation.decision()

    def explain(self, window: Window, order_id: str, roads: RoadTimes | None = None) -> list[Verdict]:
        """The verdict on each driver, in the pass that settled the order."""
        _, passes = self.plan_on(window, self.first_planner.decide(window, roads), roads)
        last = next(each for each in reversed(passes) if any(o.order_id == order_id for o in each.window.orders))
        promised_at = next(order.promised_at for order in window.orders if order.order_id == order_id)
        return [
            replace(verdict, late=verdict.late or (verdict.dropoff_at or 0) > promised_at)
            for verdict in last.planner.explain(last.window, order_id, roads)
        ]

    def plan_on(self, window: Window, first: Decision, roads: RoadTimes | None) -> Plan:
        """Goes on from the decision of the `first_planner`."""
        first_pass = Pass(self.first_planner, window, first)
        return self.late_planning.plan(first_pass, roads) if self.late_planning else Plan(first, [first_pass])


class Deliberation:
    """One decision in three steps. The first and the last are Python, so only `solve` gains from a thread."""

    def __init__(self, strategy: Strategy, window: Window, roads: RoadTimes | None, may_hold: bool) -> None:
        started = perf_counter()
        self._strategy, self._window, self._roads = strategy, window, roads
        self._holds = may_hold and strategy.planner.settings.hold
        self._draft = strategy.first_planner.draft(window, roads)
        self._late_decision: Decision | None = None
        self._spent_s = perf_counter() - started

    def solve(self) -> float:
        """Returns the seconds that it took."""
        started = perf_counter()
        self._draft.solve()
        if self._strategy.late_planning and self._draft.has_leftovers:
            self._late_decision, _ = self._strategy.plan_on(self._window, self._draft.decision(), self._roads)
        solve_s = perf_counter() - started
        self._spent_s += solve_s
        return solve_s

    def decision(self) -> Decision:
        started = perf_counter()
        decision = self._after_holding() if self._holds else self._late_decision or self._draft.decision()
        decision.stage_seconds["total"] = self._spent_s + perf_counter() - started
        return decision

    def _after_holding(self) -> Decision:
        draft, late = self._draft, self._late_decision
        if late:
            if not late.assignments:
                return late
            draft = self._strategy.planner.redraft(self._window, late, self._roads)
        draft.hold_back()
        return draft.decision()
