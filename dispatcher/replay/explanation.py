"""One order's story in a log: each time its fate changed, and what each driver was worth then."""

from collections.abc import Mapping
from typing import Any

from msgspec import Struct

from dispatcher.errors import UsageError
from dispatcher.events.encoding import as_dict, type_name
from dispatcher.events.inputs import OrderEvent
from dispatcher.events.outputs import Alert, Assignment, OverrideRefused, StopDone, Unassigned
from dispatcher.machine import Dispatcher
from dispatcher.planning.matrix import RoadSource, RoadTimes
from dispatcher.planning.model import Decision, Verdict, Window
from dispatcher.planning.policy import Policy
from dispatcher.replay.reading import Logs
from dispatcher.replay.replaying import replay_windows
from dispatcher.settings import Settings
from dispatcher.travel.roads import open_roads

_Decided = Assignment | Unassigned | OverrideRefused
_Told = _Decided | Alert | StopDone


class Chapter(Struct, kw_only=True):
    """An event in or out about the order. One that came from a decision has a verdict on each driver considered."""

    zone: str
    at: int
    summary: str
    event: dict[str, Any]
    drivers: list[Verdict] | None = None


class _Examiner:
    """Stands between the dispatcher and its roads, to judge the order on the very times that decided it."""

    def __init__(self, logs: Logs, order_id: str, source: RoadSource | None) -> None:
        self.verdicts: dict[str, list[Verdict]] = {}
        self._config = logs.config
        self._order_id = order_id
        self._source = source
        self._roads: dict[str, RoadTimes | None] = {}

    def fetch(self, windows: Mapping[str, tuple[Window, Settings]]) -> Mapping[str, RoadTimes]:
        roads = self._source.fetch(windows) if self._source else {}
        self._roads |= {zone: roads.get(zone) for zone, (window, _) in windows.items() if self._holds_order(window)}
        return roads

    def _holds_order(self, window: Window) -> bool:
        return any(order.order_id == self._order_id for order in window.orders)

    def examine(self, zone: str, window: Window, decision: Decision) -> None:
        if self._holds_order(window):
            policy = Policy(self._config.for_zone(zone))
            self.verdicts[zone] = policy.explain(window, self._order_id, self._roads.get(zone))


def explain_order(logs: Logs, order_id: str, zone: str | None = None) -> list[Chapter]:
    chapters = []
    with open_roads(logs.config.roads) as source:
        examiner = _Examiner(logs, order_id, source)
        for window in replay_windows(logs, Dispatcher(logs.config, roads=examiner, observer=examiner.examine)):
            chapters += [
                Chapter(zone=event.zone, at=int(event.ts), summary=type_name(event), event=as_dict(event))
                for event in window.inputs.events()
                if isinstance(event, OrderEvent) and event.order_id == order_id
            ]
            chapters += [
                Chapter(
                    zone=event.zone,
                    at=event.window_end,
                    summary=_summary(event),
                    event=as_dict(event),
                    drivers=examiner.verdicts.pop(event.zone, None) if isinstance(event, _Decided) else None,
                )
                for event in window.outputs
                if isinstance(event, _Told) and event.order_id == order_id
            ]
            examiner.verdicts.clear()
    chapters = [chapter for chapter in chapters if zone in (None, chapter.zone)]
    if not chapters:
        raise UsageError(f"the log has no order {order_id!r}" + (f" in zone {zone!r}" if zone else ""))
    return chapters


def _summary(event: _Told) -> str:
    if isinstance(event, Assignment):
        lateness = f", {event.late_s} s late" if event.late_s else ""
        cause = f", cause {event.cause}" if event.cause else ""
        return f"assigned to {event.driver_id} ({event.tier}, attempt {event.attempt}{cause}{lateness})"
    if isinstance(event, Alert):
        return f"alert, {event.kind}: {event.detail}"
    if isinstance(event, StopDone):
        return f"{'picked up' if event.kind == 'pickup' else 'delivered'} by {event.driver_id}, as positions show"
    if isinstance(event, Unassigned):
        return f"{'given up' if event.final else 'not assigned'}: {event.reason}"
    return f"the operator's choice of {event.driver_id} was refused: {event.cause}"
