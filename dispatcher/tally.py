"""A day's figures, from its input and output events alone."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean
from typing import Literal, NamedTuple

from msgspec import UNSET, Struct
from msgspec.structs import replace

from dispatcher.events.inputs import (
    DriverLocation,
    DriverOffline,
    InputEvent,
    OrderAccepted,
    OrderAssigned,
    OrderCancelled,
    OrderCreated,
    OrderDelivered,
    OrderFailed,
    OrderPickedUp,
    OrderReleased,
    OrderUpdated,
)
from dispatcher.events.outputs import Assignment, Eta, OrderClosed, OutputEvent, RouteChanged, StopDone, Unassigned
from dispatcher.geometry import Point, metres
from dispatcher.planning.model import Decision, Order, Window
from dispatcher.planning.preorders import default_promise
from dispatcher.settings import Config, Settings
from dispatcher.values import Outcome, Tier

Basis = Literal["reported", "planned"]
# A pool, and an order's or driver's id in it.
_Key = tuple[str, str]
_Span = tuple[float, float]

# No kitchen takes this long over an order that is wanted now.
_PREORDER_LEAD_S = 45 * 60


class Figures(Struct, frozen=True, kw_only=True):
    """`orders` is `delivered` + `cancelled` + the `final_reasons` + `still_open`. A figure with no data is None."""

    orders: int
    delivered: int
    cancelled: int
    # Why the others ended with no delivery: `failed`, `expired` or `stranded`.
    final_reasons: dict[str, int]
    still_open: int
    # Their customers chose a later time, so click-to-door leaves them out.
    preorders: int
    # Whether any delivery was reported or seen. If none was, planned times stand in for orders with no `order_closed`.
    basis: Basis
    # Shares run from 0 to 1 and leave cancelled orders out. An order with a final reason counts as not on time.
    odr: float | None
    on_time_share: float | None
    click_to_door_mean_min: float | None
    click_to_door_p90_min: float | None
    click_to_door_max_min: float | None
    drivers: int
    # The share of drivers' time on duty, from the first order to the last delivery, in which they had an order.
    utilisation: float | None
    # Straight lines between each driver's location reports, over the delivered orders.
    km_per_order: float | None
    solve_p50_ms: float | None
    solve_p99_ms: float | None


class OrderStory(Struct, gc=False):
    """What the events have said about one order. Its `order_closed`, where it has one, outranks all else."""

    zone: str
    order_id: str
    restaurant_id: str = ""
    created_at: float | None = None
    pickup: Point | None = None
    dropoff: Point | None = None
    is_preorder: bool = False
    driver_id: str | None = None
    assigned_at: float | None = None
    picked_up_at: float | None = None
    promised_at: float | None = None
    tier: Tier | None = None
    planned_at: float | None = None
    reported_at: float | None = None
    # By an `order_delivered`, and not by positions alone.
    is_reported: bool = False
    final_reason: str | None = None
    cancelled_at: float | None = None
    has_failed: bool = False
    closed_as: Outcome | None = None
    closed_at: float | None = None

    @property
    def is_cancelled(self) -> bool:
        if self.closed_as:
            return self.closed_as == "cancelled"
        return self.cancelled_at is not None and not self.has_failed

    @property
    def lost_as(self) -> str | None:
        """How an order ended that was neither delivered nor cancelled."""
        return self.closed_as or ("failed" if self.has_failed else self.final_reason)

    def was_cancelled_before(self, ts: float) -> bool:
        is_served = self.reported_at is not None and not self.closed_as
        return self.is_cancelled and self.cancelled_at is not None and self.cancelled_at < ts and not is_served

    def report_delivery(self, at: float) -> None:
        self.reported_at = at if self.reported_at is None else min(self.reported_at, at)

    def report_failure(self) -> None:
        """It corrects what positions showed, but neither a reported delivery nor a cancellation."""
        self.has_failed |= not (self.is_reported or self.is_cancelled)

    def reopen(self) -> None:
        self.closed_as = self.closed_at = self.reported_at = self.final_reason = None
        self.has_failed = self.is_reported = False

    def delivered_at(self, basis: Basis) -> float | None:
        if self.closed_as:
            return self.closed_at if self.closed_as in ("delivered", "presumed") else None
        if self.has_failed:
            return None
        if basis == "reported":
            return self.reported_at
        return None if self.is_cancelled else self.planned_at

    def click_to_door_min(self, basis: Basis) -> float | None:
        at = self.delivered_at(basis)
        return None if at is None or self.created_at is None or self.is_preorder else (at - self.created_at) / 60


class DriverRow(NamedTuple):
    """The times run from the day's first order to its last delivery. With no positions, only `orders` is known."""

    pool: str
    driver_id: str
    # Delivered.
    orders: int
    km: float | None
    online_s: float | None
    idle_s: float | None


class _Duty(Struct, gc=False):
    """A stretch in which a driver was online, from its first report to its last."""

    driver: _Key
    start: float
    end: float
    position: Point
    # A longer silence ends it.
    lost_s: int
    is_signed_off: bool = False
    driven_m: float = 0

    def seconds_in(self, span: _Span) -> float:
        return max(0, min(self.end, span[1]) - max(self.start, span[0]))


class Tally:
    """Takes the events that a dispatcher accepted and those that it gave. `config` has pools and promises."""

    # What an order is that no event has ended.
    without_outcome = "still open"

    def __init__(self, config: Config | None = None) -> None:
        self._config = config or Config()
        self.pool_of = self._config.pool_of
        self._pool_settings: dict[str, Settings] = {}
        self._stories: dict[_Key, OrderStory] = {}
        self._forgotten: list[OrderStory] = []
        self._duties: list[_Duty] = []
        # The latest of each driver.
        self._on_duty: dict[_Key, _Duty] = {}
        self._solve_s = array("d")

    def add_input(self, event: InputEvent) -> None:
        # Most events are these, and `match` is slow.
        if isinstance(event, DriverLocation):
            self._move(event)
            return
        match event:
            case DriverOffline() if duty := self._on_duty.get(self._driver(event)):
                duty.is_signed_off = True
            case OrderCreated():
                self._create(event)
            case OrderUpdated():
                story = self._story(event.zone, event.order_id)
                story.promised_at = event.promised_at or story.promised_at
                story.dropoff = event.dropoff or story.dropoff
                if event.deliver_after is not UNSET:
                    story.is_preorder = event.deliver_after is not None
            case OrderCancelled():
                self._story(event.zone, event.order_id).cancelled_at = event.ts
            case OrderAccepted() | OrderAssigned():
                self._story(event.zone, event.order_id).driver_id = event.driver_id
            case OrderPickedUp():
                self._story(event.zone, event.order_id).picked_up_at = event.ts
            case OrderDelivered():
                story = self._story(event.zone, event.order_id)
                story.report_delivery(event.ts)
                story.is_reported = True
            case OrderFailed():
                self._story(event.zone, event.order_id).report_failure()
            case OrderReleased():
                story = self._story(event.zone, event.order_id)
                # If it was closed, only the dispatcher's answer shows whether it goes out again.
                if not story.closed_as and (event.remake or event.pickup or not story.is_reported):
                    story.reopen()

    def add_outputs(self, window_end: int, events: Iterable[OutputEvent]) -> None:
        for event in events:
            if isinstance(event, Assignment):
                story = self._story(event.zone, event.order_id)
                story.tier, story.driver_id, story.assigned_at = event.tier, event.driver_id, window_end
            if isinstance(event, Assignment | RouteChanged):
                for stop in event.route:
                    if stop.kind == "dropoff":
                        story = self._open_story(event.zone, stop.order_id)
                        story.planned_at = stop.at
                        story.has_failed |= stop.is_return
            elif isinstance(event, Eta):
                self._story(event.zone, event.order_id).planned_at = event.dropoff_at
            elif isinstance(event, StopDone) and event.kind == "dropoff":
                self._story(event.zone, event.order_id).report_delivery(event.at)
            elif isinstance(event, OrderClosed):
                story = self._story(event.zone, event.order_id)
                story.closed_as, story.closed_at = event.outcome, event.at
            elif isinstance(event, Unassigned):
                story = self._open_story(event.zone, event.order_id)
                story.planned_at = None
                story.final_reason = event.reason if event.final else None
                # Stranded food is still with its driver, who may yet deliver it.
                if event.reason != "stranded":
                    story.tier = story.driver_id = None

    def add_decision(self, pool: str, window: Window, decision: Decision) -> None:
        self._solve_s.append(decision.stage_seconds["total"])

    @property
    def basis(self) -> Basis:
        return "reported" if any(story.reported_at is not None for story in self.stories()) else "planned"

    def stories(self) -> Iterator[OrderStory]:
        """One for each order whose `order_created` was seen."""
        yield from self._forgotten
        yield from (story for story in self._stories.values() if story.created_at is not None)

    def click_to_door_minutes(self) -> list[float]:
        """One for each delivered order but the pre-orders, shortest first."""
        basis = self.basis
        return sorted(minutes for story in self.stories() if (minutes := story.click_to_door_min(basis)) is not None)

    def busy_spans(self) -> dict[_Key, list[_Span]]:
        """For each driver, the stretches from being given an order until all that they had were delivered."""
        basis, jobs = self.basis, []
        for story in self.stories():
            if story.driver_id and story.assigned_at is not None and (end := story.delivered_at(basis)) is not None:
                jobs.append((story.assigned_at, end, (self.pool_of(story.zone), story.driver_id)))
        spans: dict[_Key, list[_Span]] = {}
        for start, end, driver in sorted(jobs):
            own = spans.setdefault(driver, [])
            if own and start <= own[-1][1]:
                start, end = own[-1][0], max(own.pop()[1], end)
            own.append((start, end))
        return spans

    def figures(self) -> Figures:
        basis, stories = self.basis, list(self.stories())
        wanted = [story for story in stories if not story.is_cancelled or story.delivered_at(basis) is not None]
        times = [(story.delivered_at(basis), story) for story in wanted]
        reasons = Counter(story.lost_as for at, story in times if at is None and story.lost_as)
        on_time = sum(at is not None and at <= (story.promised_at or 0) for at, story in times)
        minutes = self.click_to_door_minutes()
        delivered = sum(at is not None for at, _ in times)
        finished = delivered + reasons.total()
        solve_ms = sorted(seconds * 1000 for seconds in self._solve_s)
        return Figures(
            orders=len(stories),
            delivered=delivered,
            cancelled=len(stories) - len(wanted),
            final_reasons=dict(sorted(reasons.items())),
            still_open=len(wanted) - finished,
            preorders=sum(story.is_preorder for story in stories),
            basis=basis,
            odr=_ratio(sum(story.tier == "specialized" for story in wanted), len(wanted)),
            on_time_share=_ratio(on_time, finished),
            click_to_door_mean_min=fmean(minutes) if minutes else None,
            click_to_door_p90_min=percentile(minutes, 90),
            click_to_door_max_min=percentile(minutes, 100),
            drivers=len(self._on_duty),
            utilisation=self._utilisation(),
            km_per_order=_ratio(sum(duty.driven_m for duty in self._duties) / 1000, delivered),
            solve_p50_ms=percentile(solve_ms, 50),
            solve_p99_ms=percentile(solve_ms, 99),
        )

    def driver_rows(self) -> list[DriverRow]:
        """Everyone who was online or delivered an order."""
        basis, busy = self.basis, self.busy_spans()
        orders = Counter(
            (self.pool_of(story.zone), story.driver_id)
            for story in self.stories()
            if story.driver_id and story.delivered_at(basis) is not None
        )
        day = self._working_day([span for spans in busy.values() for span in spans])
        duties: dict[_Key, list[_Duty]] = {}
        for duty in self._duties:
            duties.setdefault(duty.driver, []).append(duty)
        rows = [DriverRow(*driver, count, None, None, None) for driver, count in orders.items() if driver not in duties]
        for driver, own in duties.items():
            online_s = sum(duty.seconds_in(day) for duty in own)
            idle_s = max(0, online_s - sum(end - start for start, end in busy.get(driver, ())))
            rows.append(DriverRow(*driver, orders[driver], sum(duty.driven_m for duty in own) / 1000, online_s, idle_s))
        return rows

    def _working_day(self, busy: Sequence[_Span]) -> _Span:
        opens_at = min((story.created_at or 0 for story in self.stories()), default=0)
        return opens_at, max((end for _, end in busy), default=math.inf)

    def _utilisation(self) -> float | None:
        busy = [span for spans in self.busy_spans().values() for span in spans]
        if not busy:
            return None
        day = self._working_day(busy)
        duty_s = sum(duty.seconds_in(day) for duty in self._duties)
        # A log with few locations shows less duty than there was.
        return min(1.0, sum(end - start for start, end in busy) / duty_s) if duty_s else None

    def _settings_of(self, pool: str) -> Settings:
        return self._pool_settings.get(pool) or self._pool_settings.setdefault(pool, self._config.for_pool(pool))

    def _driver(self, event: DriverLocation | DriverOffline) -> _Key:
        return self.pool_of(event.zone), event.driver_id

    def _story(self, zone: str, order_id: str) -> OrderStory:
        key = (self.pool_of(zone), order_id)
        return self._stories.get(key) or self._stories.setdefault(key, OrderStory(zone, order_id))

    def _open_story(self, zone: str, order_id: str) -> OrderStory:
        """Of an order that the dispatcher is at work on, so that any ending of it no longer stands."""
        story = self._story(zone, order_id)
        if story.closed_as:
            story.reopen()
        return story

    def _create(self, event: OrderCreated) -> None:
        pool, settings = self.pool_of(event.zone), self._config.for_zone(event.zone)
        story = self._story(event.zone, event.order_id)
        if story.created_at is not None:
            if event.ts - story.created_at > self._settings_of(pool).forget_order_s:
                # Not a redelivery: the id is in use again, as in a log of several days.
                self._forgotten.append(story)
            elif not story.was_cancelled_before(event.ts):
                return
            story = self._stories[pool, event.order_id] = OrderStory(event.zone, event.order_id)
        story.zone, story.created_at, story.restaurant_id = event.zone, event.ts, event.restaurant_id
        story.pickup, story.dropoff = event.pickup, story.dropoff or event.dropoff
        story.is_preorder |= _is_preorder(event)
        if story.promised_at is None:
            story.promised_at = event.promised_at or _default_promise(event, settings)

    def _move(self, event: DriverLocation) -> None:
        ts, position, duty = event.ts, event.position, self._on_duty.get(self._driver(event))
        if event.outside_zones and (duty is None or duty.is_signed_off or ts - duty.end > duty.lost_s):
            # Each pool nearby gets a copy, and it puts nobody on duty.
            return
        if duty is None or duty.is_signed_off:
            self._begin_duty(event)
        elif ts >= duty.end:
            if position != duty.position:
                duty.driven_m += metres(duty.position, position)
            if ts - duty.end > duty.lost_s:
                self._begin_duty(event)
            else:
                duty.end, duty.position = ts, position

    def _begin_duty(self, event: DriverLocation) -> None:
        driver = self._driver(event)
        duty = _Duty(driver, event.ts, event.ts, event.position, self._settings_of(driver[0]).driver_lost_s)
        self._on_duty[driver] = duty
        self._duties.append(duty)


class ActualTally(Tally):
    """The day as it happened, from what a log says became of its orders. No dispatcher of ours had a part in it."""

    without_outcome = "unknown"

    def __init__(self, events: Iterable[InputEvent], config: Config) -> None:
        super().__init__(config)
        for event in events:
            self.add_input(event)

    def figures(self) -> Figures:
        drivers = {(self.pool_of(story.zone), story.driver_id) for story in self.stories() if story.driver_id}
        return replace(super().figures(), drivers=len(drivers), odr=None, km_per_order=None)


def _is_preorder(order: OrderCreated) -> bool:
    """A ready time that lies after the promise is a slow kitchen's, and not the customer's choice."""
    ready_at = order.ready_at or 0
    return bool(order.deliver_after) or order.ts + _PREORDER_LEAD_S < ready_at <= (order.promised_at or ready_at)


def _default_promise(event: OrderCreated, settings: Settings) -> int:
    order = Order(
        order_id=event.order_id,
        restaurant_id=event.restaurant_id,
        pickup=event.pickup,
        dropoff=event.dropoff,
        ready_at=event.ready_at or int(event.ts),
        promised_at=0,
        deliver_after=event.deliver_after,
    )
    return default_promise(order, int(event.ts), settings)


def percentile(ascending: Sequence[float], percent: float) -> float | None:
    """By nearest rank, so it is always one of the values."""
    return ascending[max(0, math.ceil(len(ascending) * percent / 100) - 1)] if ascending else None


def _ratio(part: float, whole: int) -> float | None:
    return part / whole if whole else None
