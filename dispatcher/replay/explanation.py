"""One order's story in a log: each turn of its fate, what each driver was worth then, and what the tracker believed."""

from collections.abc import Callable, Mapping
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from dispatcher.errors import UsageError
from dispatcher.events.encoding import as_dict, type_name
from dispatcher.events.inputs import (
    AlertAcknowledged,
    DispatchPaused,
    DispatchResumed,
    InputEvent,
    OrderCreated,
    PauseEvent,
)
from dispatcher.events.outputs import Alert, Assignment, OrderClosed, OverrideRefused, StopDone, Unassigned
from dispatcher.machine import Dispatcher
from dispatcher.planning.matrix import RoadSource, RoadTimes
from dispatcher.planning.model import Decision, Verdict, Window
from dispatcher.planning.policy import Policy
from dispatcher.replay.reading import Logs
from dispatcher.replay.replaying import replay_windows
from dispatcher.settings import Settings
from dispatcher.settings.dispatch import LOCAL_SETTINGS
from dispatcher.settings.pools import Locality
from dispatcher.travel.roads import open_roads
from dispatcher.zone.beliefs import Belief

_Decided = Assignment | Unassigned | OverrideRefused
_Told = _Decided | Alert | StopDone | OrderClosed
# The gist of every belief at first, which is no news.
_AT_THE_OFFER = ("no", "nothing", None)


class Learned(Struct, kw_only=True):
    """The times that a decision took, each as a pair of the stated and the learned one."""

    ready_at: tuple[int, int]
    pickup_service_s: tuple[float, float]
    dropoff_service_s: tuple[float, float]
    leg_overhead_s: tuple[float, float]
    # Of each driver considered, true travel time over the stated one, in the order's zone.
    slowness: dict[str, float]


class Chapter(Struct, kw_only=True):
    """An event in or out about the order, or a change of belief. A decision has a verdict on each driver considered."""

    zone: str
    at: int
    summary: str
    event: dict[str, Any]
    drivers: list[Verdict] | None = None
    learned: Learned | None = None
    beliefs: list[Belief] | None = None


class _Examiner:
    """Stands between the dispatcher and its roads, to judge the order on the very times that decided it."""

    def __init__(self, logs: Logs, order_id: str, source: RoadSource | None) -> None:
        self.verdicts: dict[str, list[Verdict]] = {}
        self.learned: dict[str, Learned] = {}
        self.dispatcher = Dispatcher(logs.config, roads=self, observer=self.examine, on_fault=None)
        self._config = logs.config
        self._order_id = order_id
        self._source = source
        self._roads: dict[str, RoadTimes | None] = {}

    def fetch(self, windows: Mapping[str, tuple[Window, Settings]]) -> Mapping[str, RoadTimes]:
        roads = self._source.fetch(windows) if self._source else {}
        self._roads |= {pool: roads.get(pool) for pool, (window, _) in windows.items() if self._holds_order(window)}
        return roads

    def _holds_order(self, window: Window) -> bool:
        return any(order.order_id == self._order_id for order in window.orders)

    def examine(self, pool: str, window: Window, decision: Decision) -> None:
        if self._holds_order(window):
            policy = Policy(self._config.for_pool(pool))
            self.verdicts[pool] = policy.explain(window, self._order_id, self._roads.get(pool))
            if window.forecast:
                self.learned[pool] = self._learned(pool, window)

    def _learned(self, pool: str, window: Window) -> Learned:
        planned = next(order for order in window.orders if order.order_id == self._order_id)
        zone = planned.zone or pool
        locality: Locality | None = window.forecast.get("localities", {}).get(zone)

        def pair(name: str) -> tuple[float, float]:
            settings = self._config.for_zone(zone) if name in LOCAL_SETTINGS else self._config.for_pool(pool)
            return getattr(settings, name), getattr(locality, name, window.forecast[name])

        stated = self.dispatcher.order(zone, self._order_id) or planned
        considered = {verdict.driver_id for verdict in self.verdicts[pool]}
        return Learned(
            ready_at=(stated.ready_at, planned.ready_at),
            pickup_service_s=pair("pickup_service_s"),
            dropoff_service_s=pair("dropoff_service_s"),
            leg_overhead_s=pair("leg_overhead_s"),
            slowness={
                each.driver_id: round(each.slowness * (locality.slowness if locality else 1), 4)
                for each in window.drivers
                if each.driver_id in considered
            },
        )


class _Believer:
    """Tells what the tracker believes of the order in one zone, whenever more than the figures has changed."""

    def __init__(self, dispatcher: Dispatcher, zone: str, order_id: str) -> None:
        self._dispatcher, self._zone, self._order_id = dispatcher, zone, order_id
        self._told: dict[tuple[str, str], object] = {}

    def beside(self, event: _Told) -> list[Belief] | None:
        """An order that was taken back at this close has lost its evidence, and may have another driver by now."""
        if not isinstance(event, Alert | StopDone):
            return None
        beliefs = [each for each in self._now() if each.driver_id == event.driver_id]
        beliefs = [each for each in beliefs if isinstance(event, Alert) or each.stop == event.kind]
        self._told |= {(each.driver_id, each.stop): each.gist for each in beliefs}
        return beliefs or None

    def news(self, at: int) -> list[Chapter]:
        beliefs, told = self._now(), self._told
        self._told = {(each.driver_id, each.stop): each.gist for each in beliefs}
        return [
            Chapter(
                zone=self._zone,
                at=at,
                summary=each.text,
                event={"type": "belief", "order_id": self._order_id, "driver_id": each.driver_id},
                beliefs=[each],
            )
            for each in beliefs
            if each.gist != told.get((each.driver_id, each.stop), _AT_THE_OFFER)
        ]

    def _now(self) -> list[Belief]:
        return self._dispatcher.beliefs(self._zone, self._order_id)


class _Listener:
    """Picks the input events that bear on the order: its own, the pauses over it, and the answers to its alerts."""

    def __init__(self, order_id: str, pool_of: Callable[[str], str]) -> None:
        self._order_id, self._pool_of = order_id, pool_of
        self._open: dict[str, OrderCreated] = {}
        self._alert_ids: set[str] = set()
        # The latest word on each restaurant and zone, from before the order was placed.
        self._pauses: dict[tuple[str, str | None], PauseEvent] = {}

    def chapters(self, events: list[InputEvent]) -> list[Chapter]:
        return [
            Chapter(zone=event.zone, at=int(event.ts), summary=_input_summary(event), event=as_dict(event))
            for each in events
            for event in self._bearing(each)
        ]

    def _bearing(self, event: InputEvent) -> list[InputEvent]:
        if isinstance(event, AlertAcknowledged):
            return [event] if event.alert_id in self._alert_ids else []
        if isinstance(event, DispatchPaused | DispatchResumed) and event.order_id is None:
            self._pauses[self._subject(event.zone, event.restaurant_id)] = event
            order = self._open.get(self._pool_of(event.zone))
            return [event] if order and event in self._pauses_over(order) else []
        if getattr(event, "order_id", None) != self._order_id:
            return []
        if isinstance(event, OrderCreated) and self._open.setdefault(self._pool_of(event.zone), event) is event:
            pauses = (each for each in self._pauses_over(event) if isinstance(each, DispatchPaused))
            return [*(each for each in pauses if each.until is None or each.until > event.ts), event]
        return [event]

    def _subject(self, zone: str, restaurant_id: str | None) -> tuple[str, str | None]:
        return self._pool_of(zone) if restaurant_id else zone, restaurant_id

    def _pauses_over(self, order: OrderCreated) -> list[PauseEvent]:
        subjects = (self._subject(order.zone, name) for name in (None, order.restaurant_id))
        return [self._pauses[subject] for subject in subjects if subject in self._pauses]

    def hear(self, event: _Told) -> None:
        if isinstance(event, Alert):
            self._alert_ids.add(event.event_id)
        elif isinstance(event, OrderClosed):
            self._open.pop(self._pool_of(event.zone), None)


def explain_order(logs: Logs, order_id: str, zone: str | None = None) -> list[Chapter]:
    chapters = []
    pool_of = logs.config.pool_of
    # By pool, in which an id is one order.
    believers: dict[str, _Believer] = {}
    listener = _Listener(order_id, pool_of)
    with open_roads(logs.config.roads) as source:
        examiner = _Examiner(logs, order_id, source)
        for window in replay_windows(logs, examiner.dispatcher):
            for output in window.outputs:
                if getattr(output, "order_id", None) == order_id and pool_of(output.zone) not in believers:
                    believers[pool_of(output.zone)] = _Believer(examiner.dispatcher, output.zone, order_id)
            chapters += listener.chapters(window.inputs.events())
            told = [event for event in window.outputs if isinstance(event, _Told) and event.order_id == order_id]
            for event in told:
                listener.hear(event)
            chapters += [
                Chapter(
                    zone=event.zone,
                    at=event.window_end,
                    summary=_summary(event),
                    event=as_dict(event),
                    drivers=examiner.verdicts.pop(pool_of(event.zone), None) if isinstance(event, _Decided) else None,
                    learned=examiner.learned.pop(pool_of(event.zone), None) if isinstance(event, _Decided) else None,
                    beliefs=believers[pool_of(event.zone)].beside(event),
                )
                for event in told
            ]
            for believer in believers.values():
                chapters += believer.news(window.window_end)
            examiner.verdicts.clear()
            examiner.learned.clear()
    chapters = [
        each for each in _in_own_zones(chapters, pool_of) if zone is None or pool_of(zone) == pool_of(each.zone)
    ]
    if not chapters:
        raise UsageError(f"the log has no order {order_id!r}" + (f" in zone {zone!r}" if zone else ""))
    return chapters


def _in_own_zones(chapters: list[Chapter], pool_of: Callable[[str], str]) -> list[Chapter]:
    """An order's later events may name any zone of its pool, and other pools may get copies of them."""

    def names_own_zone(chapter: Chapter) -> bool:
        return chapter.event["type"] == "order_created" or "event_id" in chapter.event

    zones = {pool_of(each.zone): each.zone for each in reversed(chapters) if names_own_zone(each)}
    kept = []
    for chapter in chapters:
        pool, copy_number = pool_of(chapter.zone), chapter.event.get("copy_number", 0)
        # In a log of several days, the id may be in use again in another zone.
        if names_own_zone(chapter):
            zones[pool] = chapter.zone
        if pool in zones or copy_number <= (0 if zones else 1):
            kept.append(replace(chapter, zone=zones.get(pool, chapter.zone)))
    return kept


def _input_summary(event: InputEvent) -> str:
    """People's text is quoted, so that a line break or an escape code in it stays text."""
    actor, note = f" by {event.actor!r}" if event.actor else "", f": {event.note!r}" if event.note else ""
    return type_name(event) + actor + note


def _summary(event: _Told) -> str:
    if isinstance(event, Assignment):
        lateness = f", {event.late_s} s late" if event.late_s else ""
        cause = f", cause {event.cause}" if event.cause else ""
        waiver = ", in any direction" if event.any_direction else ""
        return f"assigned to {event.driver_id} ({event.tier}, attempt {event.attempt}{cause}{lateness}{waiver})"
    if isinstance(event, Alert):
        return f"alert, {event.kind}: {event.detail}"
    if isinstance(event, StopDone):
        return f"{'picked up' if event.kind == 'pickup' else 'delivered'} by {event.driver_id}, as positions show"
    if isinstance(event, Unassigned):
        return f"{'given up' if event.final else 'not assigned'}: {event.reason}"
    if isinstance(event, OrderClosed):
        return f"ended as {event.outcome}" + (f", which corrects {event.corrects}" if event.corrects else "")
    if event.command:
        return f"{event.command} was refused: {event.cause}"
    return f"the operator's choice of {event.driver_id} was refused: {event.cause}"
