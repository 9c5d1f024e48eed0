"""The script of a day. The simulator knows all of it; the dispatcher learns it event by event."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from msgspec import UNSET, Struct

from dispatcher.events.control import Provenance
from dispatcher.events.inputs import DEFAULT_ZONE, InputEvent, OrderCancelled, OrderCreated, OrderUpdated
from dispatcher.geometry import Point
from producers.days.borders import Borders
from producers.days.troubles import Rough

# 08:00 UTC on 15 January 2027: the start of every day that has no date of its own.
MORNING = 1_800_000_000
# A window ends just before its close, so what the close must know is stamped this much earlier.
INSTANT_S = 0.001


class ScriptedOrder(Struct, frozen=True, kw_only=True):
    """`ready_at` is when the food really is ready, whatever the events say."""

    created: OrderCreated
    ready_at: int
    updates: tuple[OrderUpdated, ...] = ()
    cancellation: OrderCancelled | None = None
    # Where its city has several. Its events here then bear the city's name, as shifts do.
    zone: str | None = None

    def deliver_after(self, now: float) -> int:
        """The earliest drop-off, as the customer last said before `now`."""
        said = [
            update.deliver_after for update in self.updates if update.ts < now and update.deliver_after is not UNSET
        ]
        return (said[-1] if said else self.created.deliver_after) or 0


class Shift(Struct, frozen=True, kw_only=True):
    """A stretch of one driver's work. Its last pickup is due by `ends_at`; deliveries may run on."""

    zone: str = DEFAULT_ZONE
    driver_id: str
    position: Point
    starts_at: float
    ends_at: int | None
    # Otherwise the dispatcher hears of the end only when it has come.
    announces_end: bool = True
    restaurant_id: str | None = None
    capacity: int | None = None
    speed_mps: float | None = None
    vehicle: str | None = None
    skills: tuple[str, ...] | None = None
    max_trip_m: float | None = None
    restaurant_ids: tuple[str, ...] | None = None
    # The start and end of each break, in which the driver stays online and takes nothing new.
    pauses: tuple[tuple[float, float], ...] = ()
    # Real travel time over the time that the stated speed gives.
    slowness: float = 1.0

    def is_paused(self, ts: float) -> bool:
        return any(start <= ts < end for start, end in self.pauses)


class Rejections(Struct, frozen=True):
    """The share of offers that drivers decline, and the seed that picks them."""

    share: float = 0.0
    seed: int = 0


class Day(Struct, frozen=True, kw_only=True):
    """Orders and shifts are sorted by their start. `settings` and `zone_settings` are the rules that the day brings."""

    name: str
    log: Path | None = None
    orders: Sequence[ScriptedOrder]
    shifts: Sequence[Shift]
    settings: Mapping[str, object] = {}
    zone_settings: Mapping[str, Mapping[str, object]] = {}
    borders: Borders = Borders()
    # Settings that hold unless the user sets them, even in a file.
    defaults: Mapping[str, object] = {}
    rejections: Rejections = Rejections()
    rough: Rough | None = None
    # A benchmark's driver refuses a pickup that its rules forbid.
    is_benchmark: bool = False
    max_click_to_door_min: float | None = None
    notes: tuple[str, ...] = ()
    provenance: Provenance = Provenance()
    # The orders' events in the day's log, if it tells of deliveries.
    actual: Sequence[InputEvent] = ()

    def order_zones(self) -> list[str]:
        return sorted({order.zone or order.created.zone for order in self.orders})
