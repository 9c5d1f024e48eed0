"""What a pool remembers of each order, each driver and itself. The changelog stores these as they stand."""

import heapq
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import Literal

from msgspec import Struct, field
from msgspec.structs import replace

from dispatcher.engine.fixes.rows import NOT_YET as NOT_YET
from dispatcher.events.inputs import DriverStatus, Event, OrderChange, OrderCreated
from dispatcher.geometry import Point
from dispatcher.planning.demand import Hotspot
from dispatcher.planning.model import Driver, Hold, Order, Route
from dispatcher.settings import Settings
from dispatcher.settings.pools import Locality, PoolSettings
from dispatcher.values import AlertKind, FixFault, Obstacle, Outcome, Reason, Reassignment, StopKind
from dispatcher.zone.estimates import Estimate
from dispatcher.zone.fleet import LONGEST_REST_S, Fleet

# The position of a driver who has sent no usable one.
NOWHERE = Point()

# `lifecycle` says what each of these means, and which may follow which.
Status = Literal[
    "unseen", "scheduled", "waiting", "paused", "assigned", "on_board", "stranded", "presumed", "finished"
]  # fmt: skip
WITHOUT_DRIVER: tuple[Status, ...] = ("scheduled", "waiting", "paused")
UNCOLLECTED: tuple[Status, ...] = (*WITHOUT_DRIVER, "assigned")
# Where an order's `ready_at` came from: its creation, an update, nowhere, or `order_ready`.
ReadyBasis = Literal["stated", "revised", "none", "reported"]
Subject = Literal["order", "driver", "alert"]
Scope = Literal["zone", "restaurant", "order"]

_MOST_REMARKS = 16


class Stay(Struct, frozen=True, array_like=True, gc=False):
    """Time that travel does not explain, somewhere within `blur_m` of a place."""

    began_at: float
    ended_at: float
    place: Point
    blur_m: float = 0.0
    # The mean time between its fixes.
    step_s: float = 0.0
    # Its end is only a guess from the phone's silence.
    is_unheard: bool = False


class Visit(Struct, frozen=True, array_like=True, gc=False):
    """A stay, weighed against one stop."""

    stay: Stay
    chance: float
    off_m: int
    # It has another cause as well: another order's stop, or it began before the offer.
    is_shared: bool = False


class Evidence(Struct, omit_defaults=True, gc=False):
    """What positions say about one stop."""

    # The best stay that is over, and the one under way.
    past: Visit | None = None
    present: Visit | None = None
    # The chance of a visit that no stay shows, and when there was last room for one.
    unseen: float = 0.0
    unseen_at: float = NOT_YET
    # How near the driver has come, and how far they have been since.
    nearest_m: int = 0
    farthest_m: int = 0

    def measure_from(self, distance_m: float) -> None:
        self.nearest_m = self.farthest_m = int(distance_m)

    @property
    def visit(self) -> Visit | None:
        past, present = self.past, self.present
        return present if present and not (past and past.chance > present.chance) else past

    @property
    def chance(self) -> float:
        """That the stop was made. Every question about the stop reads this number."""
        visit = self.visit
        return visit.chance if visit and visit.chance > self.unseen else self.unseen


class Attempt(Struct, omit_defaults=True, gc=False):
    """How an order fares with its present driver, where positions are tracked."""

    # The pickup as it was offered, the kitchen's time then, and the drop-off as it was last published.
    pickup_at: int = 0
    ready_at: int = 0
    dropoff_at: int = 0
    dropoff_at_pickup: int = 0
    # How far from the restaurant the driver was at the offer.
    offered_m: int = 0
    is_accepted: bool = False
    # How often the driver was asked again.
    reminders: int = 0
    # The later stops of the route that the driver has made instead of this order's.
    skips: int = 0
    picked_up_at: float = NOT_YET
    evidence: dict[StopKind, Evidence] = field(default_factory=dict)
    # Since when an alert has stood for it.
    doubted_at: float = NOT_YET

    def chance(self, kind: StopKind) -> float:
        return self.evidence[kind].chance if kind in self.evidence else 0.0

    def present(self, kind: StopKind) -> Visit | None:
        return self.evidence[kind].present if kind in self.evidence else None

    def visit(self, kind: StopKind) -> Visit | None:
        return self.evidence[kind].visit if kind in self.evidence else None


class Remark(Struct, frozen=True, omit_defaults=True, gc=False):
    """An event, with who sent it and why."""

    type: str
    ts: float
    actor: str | None = None
    note: str | None = None
    # The one that it named, or else the order's at that time.
    driver_id: str | None = None
    refusal: Obstacle | None = None
    is_remake: bool = False

    @classmethod
    def of(cls, event: Event, driver_id: str | None = None) -> "Remark":
        kind, is_remake = str(event.__struct_config__.tag), getattr(event, "remake", False)
        return cls(kind, event.ts, event.actor, event.note, driver_id, is_remake=is_remake)


class Ending(Struct, frozen=True, omit_defaults=True, gc=False):
    outcome: Outcome
    at: int
    driver_id: str | None = None
    # A finished order as it was stated, since an operator may still send it out again.
    order: Order | None = None


class Release(Struct, frozen=True, omit_defaults=True, gc=False):
    """What the latest `order_released` left behind, so that no echo of the time before undoes it."""

    # As the order's sender has it.
    ready_at: int
    ts: float = NOT_YET
    is_remake: bool = False
    # A delivery up to this `ts` is of a trip that had ended or failed.
    ended_ts: float = NOT_YET


class Handover(Struct, omit_defaults=True, gc=False):
    """The order's `pickup` is where its food is now."""

    restaurant: Point
    holder_id: str | None = None
    # With none, it is wherever the holder is.
    named_place: Point | None = None
    has_moved: bool = False


class Trial(Struct, array_like=True, gc=False):
    """The times that a quote would have given an order, until `margins` has judged them."""

    at: int
    by: int
    # Of its margin. None for a pre-order.
    backlog_share: float | None
    weight: float
    counted: float = 0.0


class OrderState(Struct, kw_only=True, omit_defaults=True, gc=False):
    order_id: str
    status: Status
    # Only within a pool. It stays what it was at the order's creation.
    zone: str | None = None
    order: Order | None = None
    created_at: int = 0
    driver_id: str | None = None
    attempt: int = 0
    assigned_at: int = 0
    pickup_reported: bool = False
    reason: Reason | None = None
    # While its reason is `held`.
    hold: Hold | None = None
    # When a pre-order is planned, a stranded order is given up, or a closed one forgotten.
    deadline: int | None = None
    # The `ts` of the latest event of each kind, so that a duplicate or an older one changes nothing.
    ready_ts: float = NOT_YET
    promise_ts: float = NOT_YET
    override_ts: float = NOT_YET
    refused_ts: float = NOT_YET
    delivered_ts: float = NOT_YET
    failed_ts: float = NOT_YET
    released_ts: float = NOT_YET
    questioned_ts: float = NOT_YET
    edited_at: dict[str, float] = field(default_factory=dict)
    # Changes wait here for the close.
    inbox: tuple[OrderChange | OrderCreated, ...] = ()
    # While it is unseen: when each of those is refused aloud, or 0.
    refusals_due: tuple[int, ...] = ()

    # Of the `order_created` without its `ts`, and the times at which the id was first and last created and cancelled.
    digest: str = ""
    created_ts: float = NOT_YET
    recreated_ts: float = NOT_YET
    cancelled_ts: float = NOT_YET
    # The last few of those that lay after their close and are remembered as it, to know them if they come again.
    early_stamps: tuple[float, ...] = ()
    has_default_promise: bool = False
    ready_basis: ReadyBasis = "stated"
    is_kitchen_learned: bool = False
    # The `ts` and the status of a table's newest row, once any was not open, and the driver that a row last chose.
    row_progress: tuple[float, int] | None = None
    row_driver_id: str | None = None

    progress: Attempt | None = None
    # Why it last left a driver, and when. The driver is named if they did not give it up themselves.
    cause: Reassignment | None = None
    released_at: int = 0
    taken_from: str | None = None
    better_plans: int = 0
    # An operator released it, and left the choice of the next driver to the planner.
    is_planners_choice: bool = False
    # It does not expire before this.
    kept_until: int = 0

    release: Release | None = None
    handover: Handover | None = None
    # While a failed order's `dropoff` is its restaurant: the order as it was.
    returning: Order | None = None
    # Who has the food of an order that is stranded or finished.
    left_with: str | None = None
    # Who may have had it when the order was stranded or released, though nothing showed it.
    may_be_with: str | None = None
    ending: Ending | None = None
    # The outcome of its latest `order_closed`.
    closed_as: Outcome | None = None
    # It was over before the dispatcher began, and ends with no event.
    is_history: bool = False
    # The latest reports and commands, and other events that said who sent them or why.
    story: tuple[Remark, ...] = ()
    trial: Trial | None = None
    # How much of `max_overtaken_s` orders of lower priority have used up.
    overtaken_s: int = 0

    def remark(self, remark: Remark) -> None:
        if remark not in self.story:
            self.story = (*self.story, remark)[-_MOST_REMARKS:]

    def pause_keys(self, pool: str) -> list[str]:
        """Of the pauses that would hold an open order. Food that has left its restaurant does not wait for that."""
        keys = [f"order:{self.order_id}", f"zone:{self.zone or pool}"]
        return keys if self.handover else [*keys, f"restaurant:{self.details.restaurant_id}"]

    @property
    def stated(self) -> Order | None:
        """An open order with its own restaurant and door, wherever a hand-over or a return sends its driver."""
        if self.order and self.handover:
            return replace(self.order, pickup=self.handover.restaurant)
        return self.returning or self.order

    @property
    def last_stated(self) -> Order | None:
        """Also once it has ended."""
        return self.stated or (self.ending.order if self.ending else None)

    @property
    def outcome(self) -> Outcome | None:
        """State from before version 3 has no endings, and tells only of two outcomes."""
        if self.ending:
            return self.ending.outcome
        if self.status == "finished" and self.cancelled_ts >= self.creation_ts:
            return "cancelled"
        return "presumed" if self.status == "presumed" else None

    @property
    def release_ts(self) -> float:
        """Of the latest release that was obeyed. `released_ts` may be that of a refused one."""
        return self.release.ts if self.release else NOT_YET

    @property
    def details(self) -> Order:
        assert self.order is not None, f"an order that is {self.status} has no details"
        return self.order

    @property
    def creation_ts(self) -> float:
        """Version 1 of the state kept only the whole second."""
        return self.created_at if self.created_ts == NOT_YET else self.created_ts

    @property
    def due_at(self) -> int:
        """The promise, unless the order cannot even be ready by then."""
        order = self.details
        return max(order.promised_at, order.ready_at, order.deliver_after or 0)

    @property
    def tracked(self) -> Attempt:
        assert self.progress is not None, f"an order that is {self.status} is not tracked"
        return self.progress

    @property
    def is_in_route(self) -> bool:
        return self.status in ("assigned", "on_board")

    @property
    def is_operators_choice(self) -> bool:
        return self.cause == "operator" and not self.is_planners_choice


class Approach(Struct, array_like=True, gc=False):
    """How a driver closes in on their next stop. The way left is in metres, or what stands for them by road."""

    target: Point
    by_road: bool
    due_at: int
    nearer_at: float
    least_m: float
    most_m: float
    # Where they last got nearer.
    origin: Point | None = None
    # The time and the way left at the first and the latest close at which they were seen on the way.
    stretch: tuple[float, float, float, float] | None = None


class DriverState(Driver, kw_only=True, omit_defaults=True, gc=False):
    """The planner reads these as they are, so a window copies no driver. `route` has the stops still ahead."""

    # The latest sign of life from a location, on our clock.
    seen_at: float = NOT_YET
    progress_at: float = NOT_YET
    status_at: float = NOT_YET
    # The newest location, sign-off and optional fields, on the sender's clock.
    stamped_at: float = NOT_YET
    offline_at: float = NOT_YET
    stated_at: dict[str, float] = field(default_factory=dict)
    route_version: int = 0
    # Their route was merged from two pools' routes, and they have yet to hear of it.
    is_route_unsent: bool = False
    # Only within a pool: where they last were.
    zone: str | None = None
    advised_to: str | None = None
    # The times of the sign-offs that wait for the close, and the statuses that do.
    inbox: tuple[float, ...] = ()
    statuses: tuple[DriverStatus, ...] = ()

    # All that follows serves tracking. The first two repeat the fleet table.
    fix_at: float = NOT_YET
    standing_since: float = NOT_YET
    has_wrong_clock: bool = False
    # Alerts about the phone, which wait for the close.
    notices: tuple[tuple[AlertKind, str], ...] = ()
    stay: Stay | None = None
    # Stops that seem to be made, with no proof. Plans leave them out, and published routes still begin with them.
    unconfirmed: Route = ()
    last_stop_at: float = NOT_YET
    sets_out_at: float = NOT_YET
    approach: Approach | None = None
    trouble: AlertKind | None = None
    troubled_at: float = NOT_YET
    strikes: int = 0
    benched_until: int = 0
    estimates: dict[str, Estimate] = field(default_factory=dict)
    # The latest hand-over, while the way from it is undisturbed.
    leg_from: tuple[StopKind, Point, float] | None = None

    @property
    def is_online(self) -> bool:
        return self.stamped_at > self.offline_at

    @property
    def reports_progress(self) -> bool:
        return self.progress_at != NOT_YET

    @property
    def last_heard_at(self) -> float:
        return max(self.seen_at, self.progress_at, self.status_at, self.offline_at)

    @property
    def stops(self) -> Route:
        """The route as the driver's app shows it."""
        return self.unconfirmed + self.route


class Kitchen(Struct, gc=False):
    restaurant_id: str
    heard_at: int
    estimates: dict[str, Estimate]
    # Where drivers who are sent to `pin` really stay, and by how many visits that place leads any other.
    pin: Point | None = None
    place: Point | None = None
    lead: int = 0


class Pause(Struct, omit_defaults=True, gc=False):
    """The newest word on whether a zone, a restaurant or an order is paused."""

    scope: Scope
    name: str
    zone: str
    word: Remark
    # The word's `ts`, or its close if that was earlier.
    ts: float
    until: int | None = None
    # The close that acted on the word.
    heard_at: int | None = None
    was_ever_on: bool = False
    # Its name is known, or has been refused aloud, or came as a copy, which another pool may know.
    is_checked: bool = False
    has_alerted: bool = False
    # Its order was over. It is kept only to know a duplicate.
    is_void: bool = False
    # The word is the status of an order's row.
    from_row: bool = False

    @property
    def key(self) -> str:
        return f"{self.scope}:{self.name}"

    def holds(self, now: int) -> bool:
        return self.word.type == "dispatch_paused" and not self.is_void and (self.until is None or now < self.until)


class SentAlert(Struct, omit_defaults=True, gc=False):
    alert_id: str
    # None if only an acknowledgement names it, until that is refused.
    sent_at: int | None = None
    order_id: str | None = None
    acknowledged: Remark | None = None


class Demand(Struct, array_like=True, gc=False):
    """The driving that comes in, in drivers, as a quick and a slow average."""

    at: int
    quick: float
    slow: float


class Calibration(Struct, omit_defaults=True, gc=False):
    """What `margins` has learned."""

    # The logarithms of the factors of a margin's two parts.
    usual: float = 0.0
    backlog: float = 0.0
    # And of the factor of a pre-order's margin.
    preorder: float = 0.0
    # The share of the margin by which the likeliest time lies after the foreseen one.
    middle: float = 0.0
    # The share of recent promises that seem to come from quotes.
    following: float = 0.0
    trials: int = 0


class PoolHeader(Struct, kw_only=True, omit_defaults=True, gc=False):
    closed_at: int = -1
    is_geographic: bool | None = None
    # The highest route version of any forgotten driver. One who returns goes on from here, so versions never fall.
    version_floor: int = 0
    demand: dict[str, Hotspot] = field(default_factory=dict)
    has_reported_pickups: bool = False
    has_reported_dropoffs: bool = False
    # Drivers' reports have come up to this time, so an earlier one that is missing is not just late.
    reported_until: float = NOT_YET
    # The share of pickups that are reported late or never, as a running mean.
    missed_reports: float = 0.02
    # Since when the location feed has been silent, and when it last came back.
    feed_silent_since: float = NOT_YET
    feed_back_at: float = NOT_YET
    estimates: dict[str, Estimate] = field(default_factory=dict)
    vehicles: dict[str, Estimate] = field(default_factory=dict)
    # By how much each zone differs from the pool.
    zones: dict[str, dict[str, Estimate]] = field(default_factory=dict)
    noise: dict[str, float] = field(default_factory=dict)
    inflow: Demand | None = None
    # How far from their stop the streets have lately led drivers who then turned towards it, in a straight line.
    detour_m: int = 0
    # At the last close, the input had been read only up to this long before it.
    input_delay_s: int = 0
    # Since when every close has failed.
    failed_since: float = NOT_YET
    calibration: Calibration | None = None


class PoolState:
    """The orders and drivers, with the indexes that let a close touch only what has work in it."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name = name
        self.settings = settings
        # False for a zone with no pool, whose state and events then mention none.
        self.has_zones = isinstance(settings, PoolSettings)
        self.zone_settings = settings.zones if isinstance(settings, PoolSettings) else {}
        self.longest_service_s = max(
            max(each.pickup_service_s, each.dropoff_service_s) for each in (settings, *self.zone_settings.values())
        )
        self.is_tracked = settings.progress != "planned"
        self.learns = self.is_tracked and settings.learn
        self.header = PoolHeader()
        self.orders: dict[str, OrderState] = {}
        self.drivers: dict[str, DriverState] = {}
        self.kitchens: dict[str, Kitchen] = {}
        self.pauses: dict[str, Pause] = {}
        self.alerts: dict[str, SentAlert] = {}
        self.fleet = Fleet(settings)

        # All that follows is derived from the above.
        # As they were learned by the start of the close: of the zones that differ, and under None of the rest.
        self.localities: dict[str | None, Locality] = {None: Locality.of(settings)}
        self.waiting: set[str] = set()
        self.scheduled: set[str] = set()
        self.unseen: set[str] = set()
        self.stranded: set[str] = set()
        self.paused: set[str] = set()
        # The orders whose food waits for a hand-over, and the unseen ones for which a command does.
        self.handovers: set[str] = set()
        self.awaited: set[str] = set()
        self.on_trial: set[str] = set()
        self.unknown_alerts: set[str] = set()
        self.busy: set[str] = set()
        self.orders_with_mail: set[str] = set()
        self.drivers_with_mail: set[str] = set()
        self._by_status = {"waiting": self.waiting, "unseen": self.unseen, "stranded": self.stranded}
        self._by_status |= {"scheduled": self.scheduled, "paused": self.paused}
        self._are_drivers_sorted = True
        self._alarms: list[tuple[float, Subject, str]] = []

        # What the changelog and the metrics have not seen yet.
        self.changed_orders: set[str] = set()
        self.changed_drivers: set[str] = set()
        self.changed_kitchens: set[str] = set()
        self.changed_pauses: set[str] = set()
        self.changed_alerts: set[str] = set()
        self.header_changed = False
        self.eta_errors_s: deque[float] = deque(maxlen=10_000)
        self.ignored_fixes: Counter[FixFault] = Counter()

    @property
    def now(self) -> int:
        """During a close."""
        return self.header.closed_at

    @property
    def heard_until(self) -> int:
        """How far the input has been read. That nothing has come says nothing of the time after this."""
        return self.header.closed_at - self.header.input_delay_s

    def offer_delay_s(self, now: int) -> int:
        """To offer nothing costs little, so for that a silence counts as soon as other phones are heard."""
        if not (delay_s := self.header.input_delay_s):
            return 0
        newest = max((driver.seen_at for driver in self.drivers.values()), default=NOT_YET)
        return int(max(0, min(delay_s, now - newest)))

    @property
    def label(self) -> str:
        return f"{'pool' if self.has_zones else 'zone'} {self.name!r}"

    def settings_in(self, zone: str | None) -> Settings:
        """For those that follow the zone."""
        return self.zone_settings.get(zone, self.settings) if zone else self.settings

    def locality_of(self, zone: str | None) -> Locality:
        return self.localities.get(zone) or self.localities[None]

    def service_s(self, zone: str | None, kind: StopKind) -> int:
        locality = self.locality_of(zone)
        return locality.pickup_service_s if kind == "pickup" else locality.dropoff_service_s

    def add_order(self, state: OrderState) -> None:
        self.orders[state.order_id] = state
        self.set_status(state, state.status, state.deadline)
        if state.trial:
            self.on_trial.add(state.order_id)
        if state.inbox:
            self.orders_with_mail.add(state.order_id)

    def add_driver(self, driver: DriverState) -> None:
        self.drivers[driver.driver_id], self._are_drivers_sorted = driver, False
        self.set_route(driver, driver.route)
        self.set_alarm(driver.last_heard_at + self.settings.forget_driver_s, "driver", driver.driver_id)
        if driver.inbox or driver.statuses or driver.notices or driver.is_route_unsent:
            self.drivers_with_mail.add(driver.driver_id)

    def add_alert(self, alert: SentAlert) -> None:
        self.alerts[alert.alert_id] = alert
        self.changed_alerts.add(alert.alert_id)
        if alert.sent_at is None:
            self.unknown_alerts.add(alert.alert_id)
        else:
            self.unknown_alerts.discard(alert.alert_id)
            self.set_alarm(alert.sent_at + self.settings.forget_order_s, "alert", alert.alert_id)

    def forget_order(self, order_id: str) -> None:
        state = self.orders.pop(order_id)
        self.set_status(state, "finished")
        self._forget_door(state)
        self.on_trial.discard(order_id)
        # The id is free again, and its next order is not paused.
        if (pause := self.pauses.get(f"order:{order_id}")) and pause.heard_at is not None and pause.holds(self.now):
            self.forget_pause(pause.key)

    def _forget_door(self, state: OrderState) -> None:
        """A leg that began there, and whose next stop was taken away, would keep it for as long as the driver."""
        driver, order = self.drivers.get((state.ending and state.ending.driver_id) or ""), state.last_stated
        if driver and order and driver.leg_from and driver.leg_from[:2] == ("dropoff", order.dropoff):
            driver.leg_from = None
            self.changed_drivers.add(driver.driver_id)

    def forget_pause(self, key: str) -> None:
        if self.pauses.pop(key, None):
            self.changed_pauses.add(key)

    def forget_alert(self, alert_id: str) -> None:
        del self.alerts[alert_id]
        self.changed_alerts.add(alert_id)

    def forget_driver(self, driver_id: str) -> None:
        self.header.version_floor = max(self.header.version_floor, self.drivers.pop(driver_id).route_version)
        self.fleet.forget(driver_id)
        self.header_changed = True
        self.changed_drivers.add(driver_id)

    def set_status(self, state: OrderState, status: Status, deadline: int | None = None) -> None:
        if state.status in self._by_status:
            self._by_status[state.status].discard(state.order_id)
        if status in self._by_status:
            self._by_status[status].add(state.order_id)
        state.status, state.deadline = status, deadline
        (self.handovers.add if state.handover and status in UNCOLLECTED else self.handovers.discard)(state.order_id)
        (self.awaited.add if status == "unseen" and any(state.refusals_due) else self.awaited.discard)(state.order_id)
        if deadline is not None:
            self.set_alarm(deadline, "order", state.order_id)
        self.changed_orders.add(state.order_id)

    def set_route(self, driver: DriverState, route: Route) -> None:
        if driver.route and not route:
            driver.idle_since = self.now
        driver.route = route
        if route or driver.unconfirmed:
            self.busy.add(driver.driver_id)
        else:
            self.busy.discard(driver.driver_id)
            driver.stay = None
        if not route:
            driver.pinned_stops, driver.approach, driver.sets_out_at = 0, None, NOT_YET
        self.changed_drivers.add(driver.driver_id)

    def orders_of(self, driver: DriverState) -> list[OrderState]:
        return [self.orders[stop.order_id] for stop in driver.stops if stop.kind == "dropoff"]

    def busy_drivers(self) -> list[DriverState]:
        return list(map(self.drivers.__getitem__, sorted(self.busy)))

    def _drivers_by_id(self) -> Iterable[DriverState]:
        if not self._are_drivers_sorted:
            self.drivers, self._are_drivers_sorted = dict(sorted(self.drivers.items())), True
        return self.drivers.values()

    def drivers_on_offer(self, now: int, among: Iterable[DriverState] | None = None) -> Iterator[DriverState]:
        """Those who may get orders, by id."""
        heard_until = now - self.offer_delay_s(now)
        heard_since, is_tracked = max(heard_until - self.settings.driver_timeout_s, NOT_YET), self.is_tracked
        holders = {handover.holder_id for key in self.handovers if (handover := self.orders[key].handover)}
        for driver in self._drivers_by_id() if among is None else among:
            if driver.stamped_at <= driver.offline_at or driver.paused or (holders and driver.driver_id in holders):
                continue
            if is_tracked and (driver.trouble or driver.benched_until > now or driver.standing_since == NOT_YET):
                # One who stalled is back as soon as they move.
                has_moved = driver.trouble == "stalled" and driver.standing_since > driver.troubled_at
                is_benched = driver.benched_until > now and not has_moved
                if is_benched or (driver.trouble and driver.route) or driver.standing_since == NOT_YET:
                    continue
            if driver.seen_at > heard_since or self._is_resting(driver, heard_until):
                yield driver

    def _is_resting(self, driver: DriverState, now: int) -> bool:
        """Whether this much silence is usual for the phone. After two offers in vain, it is no mere rest."""
        silent_s, is_feed_sound = now - driver.seen_at, self.header.feed_silent_since == NOT_YET
        return (
            silent_s < LONGEST_REST_S
            and is_feed_sound
            and silent_s < self.fleet.timeout_s(driver.driver_id, may_rest=driver.strikes < 2)
        )

    def pause_of(self, state: OrderState, at: int | None = None) -> Pause | None:
        """The pause that holds an open order."""
        keys = state.pause_keys(self.name)
        return next((pause for key in keys if (pause := self.pauses.get(key)) and pause.holds(at or self.now)), None)

    def set_alarm(self, at: float, subject: Subject, key: str) -> None:
        heapq.heappush(self._alarms, (at, subject, key))

    def alarms_due(self, now: int) -> Iterator[tuple[Subject, str]]:
        """An alarm is only a hint to look: the deadline may have moved since."""
        while self._alarms and self._alarms[0][0] <= now:
            _, subject, key = heapq.heappop(self._alarms)
            yield subject, key

    @property
    def is_empty(self) -> bool:
        return not (self.orders or self.drivers or self.pauses or self.unknown_alerts)

    @property
    def is_settled(self) -> bool:
        return self.header.failed_since != NOT_YET or not (self._is_under_way or self.scheduled or self._has_pause_news)

    @property
    def _has_pause_news(self) -> bool:
        """Whether time alone will make a pause end for an order, raise its alert or be refused."""
        holding = (self.pause_of(self.orders[order_id]) for order_id in self.paused)
        return any(each.heard_at is None or not each.is_checked for each in self.pauses.values()) or any(
            each is None or each.until is not None or not each.has_alerted for each in holding
        )

    @property
    def _is_under_way(self) -> bool:
        has_mail = self.orders_with_mail or self.drivers_with_mail or self.fleet.unread or self.unknown_alerts
        return bool(self.waiting or self.busy or self.stranded or self.awaited or has_mail)

    def has_work(self, now: int) -> bool:
        has_alarm = bool(self._alarms) and self._alarms[0][0] <= now
        return (
            self._is_under_way or has_alarm or bool(self.pauses or self.paused) or self.header.failed_since != NOT_YET
        )

    def mark_saved(self) -> None:
        self.changed_orders.clear()
        self.changed_drivers.clear()
        self.changed_kitchens.clear()
        self.changed_pauses.clear()
        self.changed_alerts.clear()
        self.fleet.outdated.clear()
        self.header_changed = False
