"""The truth about the orders that are under way."""

import heapq
import math
from collections.abc import Iterable, Iterator
from itertools import count

from dispatcher.events.inputs import InputEvent, OrderCancelled, OrderCreated, OrderUpdated
from dispatcher.events.outputs import RouteStop
from producers.days.day import ScriptedOrder
from producers.simulation.travel import Place

# A zone, and an order's or driver's id in it.
Key = tuple[str, str]


class OrderBook:
    """An order is open from its placement until it is delivered, cancelled or given up.

    A live service may route orders that an earlier feed placed. Those count as ready and wanted.
    """

    def __init__(self, script: Iterable[ScriptedOrder]) -> None:
        self._script = iter(script)
        self._upcoming = next(self._script, None)
        self._open: dict[Key, ScriptedOrder] = {}
        self._drivers: dict[Key, str] = {}
        self._changes: list[tuple[float, int, OrderUpdated | OrderCancelled]] = []
        self._sequence = count()

    def __len__(self) -> int:
        return len(self._open)

    @property
    def next_placement(self) -> float:
        return self._upcoming.created.ts if self._upcoming else math.inf

    def place_orders(self, until: int) -> Iterator[OrderCreated]:
        while (order := self._upcoming) and order.created.ts < until:
            self._open[order.created.zone, order.created.order_id] = order
            for change in filter(None, (*order.updates, order.cancellation)):
                heapq.heappush(self._changes, (change.ts, next(self._sequence), change))
            yield order.created
            self._upcoming = next(self._script, None)

    def change_orders(self, until: int) -> Iterator[InputEvent]:
        while self._changes and self._changes[0][0] < until:
            change = heapq.heappop(self._changes)[-1]
            if (change.zone, change.order_id) in self._open:
                yield change
                if isinstance(change, OrderCancelled):
                    self.finish(change.zone, change.order_id)

    def script_of(self, zone: str, order_id: str) -> ScriptedOrder:
        return self._open[zone, order_id]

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
        if stop.kind == "dropoff":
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
