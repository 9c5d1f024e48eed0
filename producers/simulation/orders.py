"""The truth about the orders that are under way."""

import heapq
import math
from collections.abc import Iterable, Iterator
from itertools import count

from msgspec.structs import replace

from dispatcher.events.inputs import InputEvent, OrderCancelled, OrderCreated, OrderEvent, OrderUpdated
from dispatcher.events.outputs import RouteStop
from producers.days.day import ScriptedOrder
from producers.simulation.travel import Place

# A city, and an order's or driver's id in it.
Key = tuple[str, str]


class OrderBook:
    """An order is open from its placement until it is delivered, cancelled, failed or given up.

    A live service may route orders that an earlier feed placed. Those count as ready and wanted.
    """

    def __init__(self, script: Iterable[ScriptedOrder]) -> None:
        self._script = iter(script)
        self._upcoming = next(self._script, None)
        self._open: dict[Key, ScriptedOrder] = {}
        self._drivers: dict[Key, str] = {}
        # They outlast their orders, since a report may come late.
        self._zones: dict[Key, str] = {}
        self._changes: list[tuple[float, int, OrderUpdated | OrderCancelled]] = []
        self._sequence = count()

    def __len__(self) -> int:
        return len(self._open)

    def __contains__(self, key: Key) -> bool:
        return key in self._open

    @property
    def busy_drivers(self) -> int:
        return len({(zone, driver_id) for (zone, _), driver_id in self._drivers.items()})

    @property
    def next_placement(self) -> float:
        return self._upcoming.created.ts if self._upcoming else math.inf

    def place_orders(self, until: int) -> Iterator[OrderCreated]:
        while (order := self._upcoming) and order.created.ts < until:
            self._open[order.created.zone, order.created.order_id] = order
            if order.zone:
                self._zones[order.created.zone, order.created.order_id] = order.zone
            for change in filter(None, (*order.updates, order.cancellation)):
                heapq.heappush(self._changes, (change.ts, next(self._sequence), change))
            yield order.created
            self._upcoming = next(self._script, None)

    def change_orders(self, until: int) -> Iterator[OrderUpdated | OrderCancelled]:
        while self._changes and self._changes[0][0] < until:
            change = heapq.heappop(self._changes)[-1]
            if (change.zone, change.order_id) in self._open:
                yield change
                if isinstance(change, OrderCancelled):
                    self.finish(change.zone, change.order_id)

    def script_of(self, zone: str, order_id: str) -> ScriptedOrder:
        return self._open[zone, order_id]

    def zone_of(self, city: str, order_id: str) -> str | None:
        """None where the city is one zone."""
        return self._zones.get((city, order_id))

    def in_own_zone(self, event: InputEvent) -> InputEvent:
        zone = self.zone_of(event.zone, event.order_id) if isinstance(event, OrderEvent) else None
        return replace(event, zone=zone) if zone else event

    def finish(self, zone: str, order_id: str) -> None:
        self._open.pop((zone, order_id), None)
        self.withdraw(zone, order_id)

    def give(self, zone: str, order_id: str, driver_id: str) -> None:
        self._drivers[zone, order_id] = driver_id

    def withdraw(self, zone: str, order_id: str) -> None:
        self._drivers.pop((zone, order_id), None)

    def driver_of(self, zone: str, order_id: str) -> str | None:
        return self._drivers.get((zone, order_id))

    def place_of(self, zone: str, stop: RouteStop) -> Place:
        if stop.is_handover:
            return Place("street", "", stop.location)
        if stop.kind == "dropoff" and not stop.is_return:
            return Place("customer", stop.order_id, stop.location)
        order = self._open.get((zone, stop.order_id))
        return Place("restaurant", order.created.restaurant_id if order else "", stop.location)

    def ready_at(self, zone: str, order_id: str) -> int:
        order = self._open.get((zone, order_id))
        return order.ready_at if order else 0

    def deliver_after(self, zone: str, order_id: str, now: float) -> int:
        order = self._open.get((zone, order_id))
        return order.deliver_after(now) if order else 0

    def is_cancelled(self, zone: str, order_id: str, ts: int) -> bool:
        order = self._open.get((zone, order_id))
        return order is not None and order.cancellation is not None and order.cancellation.ts <= ts
