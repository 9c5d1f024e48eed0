"""A window's whole decision: the planner's answer, less what is better held."""

from time import perf_counter

from msgspec.structs import replace

from dispatcher.planning.model import Decision, Window
from dispatcher.planning.planner import Planner
from dispatcher.policy.holding import Holding
from dispatcher.settings import Settings
from dispatcher.travel.roads import RoadTimes


def decide(
    planner: Planner, settings: Settings, window: Window, roads: RoadTimes | None = None, may_hold: bool = True
) -> Decision:
    decision = planner.decide(window, roads)
    if not (settings.hold and may_hold and decision.assignments):
        return decision
    started = perf_counter()
    decision = Holding(planner, settings, window, roads).hold_back(decision)
    spent = perf_counter() - started
    stages = {**decision.stage_seconds, "hold": spent, "total": decision.stage_seconds["total"] + spent}
    return replace(decision, stage_seconds=stages)
