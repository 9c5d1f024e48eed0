"""A day's figures, from its input and output events alone."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean
from typing import Literal

from msgspec import Struct

from dispatcher.events.inputs import (
    DriverLocation,
    DriverOffline,
    InputEvent,
    OrderCancelled,
    OrderCreated,
    OrderDelivered,
    OrderUpdated,
)
from dispatcher.events.outputs import Assignment, Eta, OutputEvent, RouteChanged, StopDone, Unassigned
from dispatcher.geometry import Point, metres
from dispatcher.planning.model import Decision, Window
from dispatcher.settings import Config
from dispatcher.values import Tier

Basis = Literal["reported", "planned"]


class Figures(Struct, frozen=True, kw_only=True):
    """`orders` is `delivered` + `cancelled` + the `final_reasons` + `still_open`. A figure with no data is None."""

    orders: int
    delivered: int
    cancelled: int
    final_reasons: dict[str, int]
    still_open: int
    # Delivery times are the reported ones (`order_delivered`, `stop_done`) if there are any, else the planned ones.
    basis: Basis
    # Shares run from 0 to 1 and leave cancelled orders out. An order with a final reason counts as not on time.
    odr: float | None
    on_time_share: float | None
    click_to_door_mean_min: float | None
    click_to_door_p90_min: float | None
    click_to_door_max_min: float | None
    # Straight lines between each driver's location reports, over the delivered orders.
    km_per_order: float | None
    solve_p50_ms: float | None
    solve_p99_ms: float | None


class OrderStory(Struct, gc=False):
    """What the events have said about one order."""

    created_at: float | None = None
    promised_at: float | None = None
    tier: Tier | None = None
    planned_at: float | None = None
    reported_at: float | None = None
    final_reason: str | None = None
    is_cancelled: bool = False

    def report_delivery(self, at: float) -> None:
        self.reported_at = at if self.reported_at is None else min(self.reported_at, at)

    def delivered_at(self, basis: Basis) -> float | None:
        if basis == "reported":
            return self.reported_at
        return None if self.is_cancelled else self.planned_at


class Tally:
    """Takes the events that a dispatcher accepted and those that it gave. `config` supplies default promises."""

    def __init__(self, config: Config | None = None) -> None:
        self._config = config or Config()
        self._stories: dict[tuple[str, str], OrderStory] = {}
        self._forgotten: list[OrderStory] = []
        self._last_seen: dict[tuple[str, str], tuple[float, Point]] = {}
        self._driven_m = 0.0
        self._solve_s = array("d")

    def add_input(self, event: InputEvent) -> None:
        match event:
            case DriverLocation():
                self._move(event)
            case DriverOffline():
                self._last_seen.pop((event.zone, event.driver_id), None)
            case OrderCreated():
                self._create(event)
            case OrderUpdated() if event.promised_at is not None:
                self._story(event.zone, event.order_id).promised_at = event.promised_at
            case OrderCancelled():
                self._story(event.zone, event.order_id).is_cancelled = True
            case OrderDelivered():
                self._story(event.zone, event.order_id).report_delivery(event.ts)

    def add_outputs(self, window_end: int, events: Iterable[OutputEvent]) -> None:
        for event in events:
            if isinstance(event, Assignment):
                self._story(event.zone, event.order_id).tier = event.tier
            if isinstance(event, Assignment | RouteChanged):
                for stop in event.route:
                    if stop.kind == "dropoff":
                        self._story(event.zone, stop.order_id).planned_at = stop.at
            elif isinstance(event, Eta):
                self._story(event.zone, event.order_id).planned_at = event.dropoff_at
            elif isinstance(event, StopDone) and event.kind == "dropoff":
                self._story(event.zone, event.order_id).report_delivery(event.at)
            elif isinstance(event, Unassigned):
                story = self._story(event.zone, event.order_id)
                story.planned_at = None
                story.final_reason = event.reason if event.final else None
                # Stranded food is still with its driver, who may yet deliver it.
                if event.reason != "stranded":
                    story.tier = None

    def add_decision(self, zone: str, window: Window, decision: Decision) -> None:
        self._solve_s.append(decision.stage_seconds["total"])

    @property
    def basis(self) -> Basis:
        return "reported" if any(story.reported_at is not None for story in self.stories()) else "planned"

    def stories(self) -> Iterator[OrderStory]:
        """One for each order whose `order_created` was seen."""
        yield from self._forgotten
        yield from (story for story in self._stories.values() if story.created_at is not None)

    def click_to_door_minutes(self) -> list[float]:
        """One for each delivered order, shortest first."""
        basis = self.basis
        spans = ((story.created_at, story.delivered_at(basis)) for story in self.stories())
        return sorted((end - start) / 60 for start, end in spans if start is not None and end is not None)

    def figures(self) -> Figures:
        basis, stories = self.basis, list(self.stories())
        wanted = [story for story in stories if not story.is_cancelled or story.delivered_at(basis) is not None]
        times = [(story.delivered_at(basis), story) for story in wanted]
        reasons = Counter(story.final_reason for at, story in times if at is None and story.final_reason)
        on_time = sum(at is not None and at <= (story.promised_at or 0) for at, story in times)
        minutes = self.click_to_door_minutes()
        finished = len(minutes) + reasons.total()
        solve_ms = sorted(seconds * 1000 for seconds in self._solve_s)
        return Figures(
            orders=len(stories),
            delivered=len(minutes),
            cancelled=len(stories) - len(wanted),
            final_reasons=dict(sorted(reasons.items())),
            still_open=len(wanted) - finished,
            basis=basis,
            odr=_ratio(sum(story.tier == "specialized" for story in wanted), len(wanted)),
            on_time_share=_ratio(on_time, finished),
            click_to_door_mean_min=fmean(minutes) if minutes else None,
            click_to_door_p90_min=percentile(minutes, 90),
            click_to_door_max_min=percentile(minutes, 100),
            km_per_order=_ratio(self._driven_m / 1000, len(minutes)),
            solve_p50_ms=percentile(solve_ms, 50),
            solve_p99_ms=percentile(solve_ms, 99),
        )

    def _story(self, zone: str, order_id: str) -> OrderStory:
        return self._stories.setdefault((zone, order_id), OrderStory())

    def _create(self, event: OrderCreated) -> None:
        settings = self._config.for_zone(event.zone)
        story = self._story(event.zone, event.order_id)
        if story.created_at is not None:
            if event.ts - story.created_at <= settings.forget_order_s:
                return
            # Not a redelivery: the id is in use again, as in a log of several days.
            self._forgotten.append(self._stories.pop((event.zone, event.order_id)))
            story = self._story(event.zone, event.order_id)
        story.created_at = event.ts
        if story.promised_at is None:
            story.promised_at = event.promised_at or event.ts + settings.default_promise_s

    def _move(self, event: DriverLocation) -> None:
        driver = (event.zone, event.driver_id)
        seen_at, position = self._last_seen.get(driver, (event.ts, event.position))
        if event.ts >= seen_at:
            if position != event.position:
                self._driven_m += metres(position, event.position)
            self._last_seen[driver] = (event.ts, event.position)


def percentile(ascending: Sequence[float], percent: float) -> float | None:
    """By nearest rank, so it is always one of the values."""
    return ascending[max(0, math.ceil(len(ascending) * percent / 100) - 1)] if ascending else None


def _ratio(part: float, whole: int) -> float | None:
    return part / whole if whole else None
