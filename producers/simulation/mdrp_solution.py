"""A simulated benchmark day as the three files that the benchmark's evaluator reads."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from dispatcher.errors import UsageError
from dispatcher.events.inputs import InputEvent, OrderDelivered, OrderPickedUp
from dispatcher.events.outputs import Assignment, OutputEvent
from dispatcher.settings import Config
from producers.days.day import Day
from producers.days.mdrp import minute_of
from producers.simulation.travel import Leg

_Line = tuple[object, ...]


class MdrpSolution:
    def __init__(self, day: Day, config: Config) -> None:
        if not day.is_benchmark:
            raise UsageError("--export-mdrp needs a day from --mdrp, without --rough")
        for name, value in day.settings.items():
            if getattr(config.for_zone("default"), name) != value:
                raise UsageError(f"--export-mdrp needs the benchmark's own rules, but the setting {name} is changed")
        self._orders = {order.created.order_id: order for order in day.orders}
        self._assignments: dict[str, Assignment] = {}
        self._picked_up_at: dict[str, float] = {}
        self._delivered_at: dict[str, float] = {}
        self._legs: defaultdict[str, list[Leg]] = defaultdict(list)

    def add_input(self, event: InputEvent) -> None:
        if isinstance(event, OrderPickedUp):
            self._picked_up_at[event.order_id] = event.ts
        elif isinstance(event, OrderDelivered):
            self._delivered_at[event.order_id] = event.ts

    def add_outputs(self, window_end: int, events: Iterable[OutputEvent]) -> None:
        self._assignments.update((event.order_id, event) for event in events if isinstance(event, Assignment))

    def add_leg(self, driver_id: str, leg: Leg) -> None:
        self._legs[driver_id].append(leg)

    def write(self, folder: Path) -> None:
        tables = {
            "assignments": ("assignment_time pickup_time courier orders", self._trip_lines()),
            "orders": ("order placement_time ready_time pickup_time dropoff_time courier", self._order_lines()),
            "couriers": ("courier departure_time origin destination", self._move_lines()),
        }
        for name, (header, lines) in tables.items():
            text = "".join(" ".join(map(str, line)) + "\n" for line in ((header,), *lines))
            (folder / f"solution_info_{name}.txt").write_text(text, encoding="utf-8")

    def _trip_lines(self) -> Iterator[_Line]:
        trips: defaultdict[tuple[float, str], list[str]] = defaultdict(list)
        for order_id in self._delivered_at:
            trips[self._picked_up_at[order_id], self._assignments[order_id].driver_id].append(order_id)
        for (picked_up_at, driver_id), order_ids in sorted(trips.items()):
            # A trip counts as assigned when its last order joined.
            assigned_at = max(self._assignments[order_id].window_end for order_id in order_ids)
            yield minute_of(assigned_at), minute_of(picked_up_at), driver_id, *order_ids

    def _order_lines(self) -> Iterator[_Line]:
        for order_id, delivered_at in self._delivered_at.items():
            order = self._orders[order_id]
            times = (order.created.ts, order.ready_at, self._picked_up_at[order_id], delivered_at)
            yield order_id, *map(minute_of, times), self._assignments[order_id].driver_id

    def _move_lines(self) -> Iterator[_Line]:
        for driver_id, legs in self._legs.items():
            for leg in legs:
                yield driver_id, minute_of(leg.left_at), leg.origin.name or 0, leg.destination.name
