"""One close of one zone: the moves that an order can make, each with the events that it sends."""

from typing import Any

from dispatcher.events.outputs import Assignment, OutputEvent, RouteChanged, RouteStop, Unassigned
from dispatcher.planning.model import Route
from dispatcher.planning.planner import Planner
from dispatcher.travel.roads import RoadTimes
from dispatcher.values import Reason, StopKind
from dispatcher.zone.ledger import Ledger
from dispatcher.zone.records import DriverRecord, OrderRecord


class Closing:
    def __init__(self, ledger: Ledger, planner: Planner, now: int) -> None:
        self.ledger = ledger
        self.settings = ledger.settings
        self.planner = planner
        self.now = now
        self.outputs: list[OutputEvent] = []
        # Drivers who have yet to hear of a change to their route.
        self.rerouted: set[str] = set()

    def send(self, kind: type[OutputEvent], **fields: Any) -> None:
        zone = self.ledger.zone
        event_id = f"{zone}:{self.now}:{len(self.outputs)}"
        self.outputs.append(kind(event_id=event_id, zone=zone, window_end=self.now, **fields))

    def driver_of(self, record: OrderRecord) -> DriverRecord | None:
        return None if record.driver_id is None else self.ledger.drivers.get(record.driver_id)

    def assign(self, record: OrderRecord, driver: DriverRecord) -> None:
        """Gives out an order whose stops are already in the driver's route."""
        record.driver_id, record.assigned_at = driver.driver_id, self.now
        record.attempt += 1
        record.reason, record.pickup_reported = None, False
        self.ledger.move(record, "assigned")
        driver.advised_to = None
        pickup_at, dropoff_at = [stop.at for stop in driver.route if stop.order_id == record.order_id]
        self.send(
            Assignment,
            order_id=record.order_id,
            tier=driver.tier,
            attempt=record.attempt,
            pickup_at=pickup_at,
            dropoff_at=dropoff_at,
            late_s=max(0, dropoff_at - record.details.promised_at),
            wait_s=max(0, self.now - record.created_at),
            **self._next_route_version(driver),
        )

    def complete_stop(self, record: OrderRecord, kind: StopKind) -> None:
        """The driver did what the route said, so there is nothing to tell them."""
        if driver := self.driver_of(record):
            self.ledger.set_route(driver, _without(driver.route, record.order_id, only_pickup=kind == "pickup"))
        if kind == "pickup":
            self.ledger.move(record, "on_board")

    def take_back(self, record: OrderRecord) -> None:
        """Takes the order out of the route that holds it, if any."""
        driver = self.driver_of(record)
        if driver and record.status in ("assigned", "on_board"):
            self.reroute(driver, _without(driver.route, record.order_id))

    def withdraw(self, record: OrderRecord) -> None:
        """The order's driver will not do it: it waits again, unless they have the food."""
        if record.status == "on_board":
            self.strand(record)
        else:
            self.take_back(record)
            self.ledger.move(record, "waiting")
        record.driver_id = None

    def strand(self, record: OrderRecord) -> None:
        self.take_back(record)
        self.ledger.move(record, "stranded", max(self.now, record.details.promised_at) + self.settings.expire_s)
        self.report(record, "stranded")

    def presume_delivered(self, record: OrderRecord) -> None:
        self.ledger.move(record, "presumed", self._forget_at(record))

    def finish(self, record: OrderRecord) -> None:
        self.ledger.move(record, "finished", self._forget_at(record))
        record.order = record.driver_id = record.reason = None

    def give_up(self, record: OrderRecord, reason: Reason) -> None:
        self.send(Unassigned, order_id=record.order_id, reason=reason, final=True)
        self.finish(record)

    def report(self, record: OrderRecord, reason: Reason) -> None:
        if record.reason != reason:
            record.reason = reason
            self.ledger.changed_orders.add(record.order_id)
            self.send(Unassigned, order_id=record.order_id, reason=reason, final=False)

    def reroute(self, driver: DriverRecord, route: Route) -> None:
        self.ledger.set_route(driver, route)
        self.rerouted.add(driver.driver_id)

    def publish_routes(self, roads: RoadTimes | None = None) -> None:
        """Comes before any assignment, so that no reader sees an order in two routes at once."""
        for driver_id in sorted(self.rerouted):
            driver = self.ledger.drivers[driver_id]
            if driver.route:
                self.ledger.set_route(driver, self.planner.retime(self.now, driver, roads))
            self.send(RouteChanged, **self._next_route_version(driver))
        self.rerouted.clear()

    def _next_route_version(self, driver: DriverRecord) -> dict[str, object]:
        driver.route_version += 1
        route = tuple([RouteStop(stop.kind, stop.order_id, stop.location, stop.at) for stop in driver.route])
        return {"driver_id": driver.driver_id, "route_version": driver.route_version, "route": route}

    def _forget_at(self, record: OrderRecord) -> int:
        # Never before it would expire, so that a duplicate which comes later still cannot be given out.
        return max(self.now + self.settings.forget_order_s, record.details.promised_at + self.settings.expire_s)


def _without(route: Route, order_id: str, only_pickup: bool = False) -> Route:
    return tuple([stop for stop in route if stop.order_id != order_id or (only_pickup and stop.kind == "dropoff")])
