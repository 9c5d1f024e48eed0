"""What one pool looks like from outside: where its drivers are, their routes, and the orders that wait."""

from itertools import islice
from typing import NamedTuple

from msgspec import UNSET, Struct
from msgspec.structs import replace

from dispatcher.events import inputs
from dispatcher.events.outputs import (
    Assignment,
    Eta,
    OrderClosed,
    OutputEvent,
    RouteChanged,
    RouteStop,
    StopDone,
    Unassigned,
)
from dispatcher.geometry import Point
from dispatcher.planning.model import Order, Window
from dispatcher.settings import Settings
from dispatcher.values import Reason, StopKind

# The most drivers, and the most waiting orders, that a pool shows at one time.
MAX_SHOWN = 2000


class DriverView(NamedTuple):
    driver_id: str
    restaurant_id: str | None
    position: Point
    route: tuple[RouteStop, ...]


class WaitingView(NamedTuple):
    order_id: str
    restaurant_id: str
    pickup: Point
    dropoff: Point
    reason: Reason


class Snapshot(NamedTuple):
    drivers: tuple[DriverView, ...]
    waiting: tuple[WaitingView, ...]
    is_cut: bool

    @property
    def size(self) -> int:
        """About how many numbers it takes in the page."""
        return 1 + len(self.waiting) + sum(4 + len(driver.route) for driver in self.drivers)


class _Driver(Struct, gc=False):
    seen_at: float = 0
    position: Point | None = None
    restaurant_id: str | None = None
    route: tuple[RouteStop, ...] = ()
    reports_progress: bool = False


class _Order(Struct, gc=False):
    details: inputs.OrderCreated | Order
    heard_at: float


class Scene:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._drivers: dict[str, _Driver] = {}
        self._online: dict[str, _Driver] = {}
        self._orders: dict[str, _Order] = {}
        self._waiting: dict[str, Reason] = {}
        self._progress: set[tuple[str, StopKind]] = set()
        self._is_observed = settings.progress != "planned"
        self._now = self._swept_at = 0

    @property
    def driver_count(self) -> int:
        return len(self._online)

    @property
    def waiting_count(self) -> int:
        return len(self._waiting)

    def add_input(self, event: inputs.InputEvent) -> None:
        match event:
            case inputs.DriverLocation():
                self._locate(event)
            case inputs.DriverOffline() if self._hear(event):
                self._online.pop(event.driver_id, None)
            case inputs.OrderCreated() if event.order_id not in self._waiting:
                self._orders[event.order_id] = _Order(event, event.ts)
            case inputs.OrderCancelled() | inputs.OrderFailed():
                self._waiting.pop(event.order_id, None)
            case inputs.OrderPickedUp():
                self._finish_stop(event.order_id, "pickup")
            case inputs.OrderDelivered():
                self._finish_stop(event.order_id, "dropoff")

    def add_window(self, window: Window) -> None:
        """A log that starts in the middle of a day has orders whose creation it never shows."""
        for order in window.orders:
            if order.order_id not in self._orders:
                self._orders[order.order_id] = _Order(order, window.now)

    def add_output(self, event: OutputEvent) -> None:
        if isinstance(event, Assignment | RouteChanged):
            self._driver(event.driver_id).route = event.route
        elif isinstance(event, StopDone):
            self._finish_stop(event.order_id, event.kind)
        elif isinstance(event, Eta):
            self._retime(event)
        elif isinstance(event, OrderClosed) and event.outcome != "presumed":
            # A presumed one has had its `stop_done`, or is no sign that its driver reports.
            self._finish_stop(event.order_id, "dropoff")
        if isinstance(event, Unassigned) and not event.final and event.reason != "stranded":
            self._waiting[event.order_id] = event.reason
        elif isinstance(event, Assignment | Unassigned):
            self._waiting.pop(event.order_id, None)

    def advance(self, now: int) -> None:
        """Takes finished stops off the routes, and lost drivers off the map."""
        self._now = now
        for driver in self._drivers.values():
            if driver.route:
                self._drop_finished_stops(driver, now)
        for driver_id, driver in list(self._online.items()):
            if now - driver.seen_at > self._settings.driver_lost_s:
                del self._online[driver_id]
        self._progress.clear()
        if now - self._swept_at >= self._settings.driver_lost_s:
            self._forget(now)

    def snapshot(self) -> Snapshot:
        drivers = tuple(
            DriverView(driver_id, driver.restaurant_id, driver.position, driver.route)
            for driver_id, driver in islice(self._online.items(), MAX_SHOWN)
            if driver.position is not None
        )
        known = ((self._orders[name].details, why) for name, why in self._waiting.items() if name in self._orders)
        waiting = tuple(
            WaitingView(order.order_id, order.restaurant_id, order.pickup, order.dropoff, reason)
            for order, reason in islice(known, MAX_SHOWN)
        )
        return Snapshot(drivers, waiting, is_cut=max(self.driver_count, self.waiting_count) > MAX_SHOWN)

    def _driver(self, driver_id: str) -> _Driver:
        return self._drivers.get(driver_id) or self._drivers.setdefault(driver_id, _Driver())

    def _hear(self, event: inputs.DriverEvent) -> bool:
        """Whether it is the driver's newest record. Under observed progress, that is the last to arrive."""
        driver = self._driver(event.driver_id)
        if event.ts < driver.seen_at and not self._is_observed:
            return False
        driver.seen_at = max(event.ts, self._now) if self._is_observed else event.ts
        return True

    def _finish_stop(self, order_id: str, kind: StopKind) -> None:
        self._waiting.pop(order_id, None)
        self._progress |= {(order_id, "pickup"), (order_id, kind)}

    def _retime(self, eta: Eta) -> None:
        driver, times = self._driver(eta.driver_id), {"pickup": eta.pickup_at, "dropoff": eta.dropoff_at}
        driver.route = tuple(
            replace(stop, at=times[stop.kind]) if stop.order_id == eta.order_id else stop for stop in driver.route
        )

    def _locate(self, event: inputs.DriverLocation) -> None:
        if event.outside_zones and not (event.driver_id in self._drivers and self._drivers[event.driver_id].route):
            return
        if self._hear(event):
            driver = self._driver(event.driver_id)
            driver.position = event.position
            self._online[event.driver_id] = driver
            if event.restaurant_id is not UNSET:
                driver.restaurant_id = event.restaurant_id

    def _drop_finished_stops(self, driver: _Driver, now: int) -> None:
        left = [stop for stop in driver.route if (stop.order_id, stop.kind) not in self._progress]
        driver.reports_progress |= len(left) < len(driver.route)
        if not self._is_observed:
            patience_s = self._settings.overdue_s if driver.reports_progress else 0
            left = [stop for stop in left if stop.at + patience_s > now]
        if len(left) < len(driver.route):
            driver.route = tuple(left)

    def _forget(self, now: int) -> None:
        self._swept_at = now
        oldest_order, oldest_driver = now - self._settings.forget_order_s, now - self._settings.forget_driver_s
        self._orders = {
            name: order
            for name, order in self._orders.items()
            if order.heard_at > oldest_order or name in self._waiting
        }
        self._drivers = {
            name: driver
            for name, driver in self._drivers.items()
            if driver.seen_at > oldest_driver or name in self._online
        }
