"""What a window holds, and what is decided about it. Times are whole Unix seconds."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from dispatcher.geometry import Point
from dispatcher.values import (
    Distance,
    Duration,
    Id,
    Priority,
    Reason,
    Restaurants,
    Size,
    Skills,
    Speed,
    StopKind,
    Tier,
    Time,
)

# A sum such as a default promise may pass the bound on a sender's time, and must still be restored.
DerivedTime = int


class Order(Struct, frozen=True, kw_only=True, omit_defaults=True, gc=False):
    order_id: Id
    restaurant_id: Id
    pickup: Point
    dropoff: Point
    ready_at: DerivedTime
    promised_at: DerivedTime
    size: Size = 1
    rejected_by: tuple[Id, ...] = ()
    deliver_after: Time | None = None
    skills: Skills = ()
    priority: Priority = 0
    # None means the setting of that name.
    max_ride_s: Duration | None = None
    # Only within a pool.
    zone: Id | None = None


class Stop(Struct, frozen=True, kw_only=True, omit_defaults=True, gc=False):
    """A pickup has `ready_at` and a drop-off `promised_at`. `at` is the hand-over time last planned."""

    kind: StopKind
    order_id: Id
    location: Point
    size: Size = 1
    ready_at: DerivedTime | None = None
    promised_at: DerivedTime | None = None
    restaurant_id: Id | None = None
    at: int = 0
    # Of a drop-off. A ride limit runs from `picked_up_at` once the food is on board.
    deliver_after: Time | None = None
    max_ride_s: Duration | None = None
    picked_up_at: DerivedTime | None = None
    # Its order's.
    zone: Id | None = None


# A route is never edited in place, so the same object means the same stops.
Route = tuple[Stop, ...]


class Driver(Struct, kw_only=True, omit_defaults=True, gc=False):
    """A driver who may get orders. A `capacity` or `speed_mps` of None means the setting of that name."""

    driver_id: Id
    position: Point
    restaurant_id: Id | None = None
    capacity: Size | None = None
    speed_mps: Speed | None = None
    available_at: Time | None = None
    shift_ends_at: Time | None = None
    vehicle: Id | None = None
    paused: bool | None = None
    skills: Skills | None = None
    max_trip_m: Distance | None = None
    restaurant_ids: Restaurants | None = None
    # When their route last became empty, or they signed on.
    idle_since: Time | None = None
    # Their travel takes this many times as long as the formula or the road time says.
    slowness: Annotated[float, Meta(ge=0.1, le=10)] = 1.0
    seen_at: float | None = None
    route: Route = ()
    # Nothing is inserted before this many stops of the route, as when the driver is at them already.
    pinned_stops: Size = 0
    # How much of the time before its hand-over they have spent at the first of those.
    served_s: Duration = 0
    # Their phone may be silent for this much longer than `driver_timeout_s`.
    rest_s: Duration = 0

    @property
    def restaurants(self) -> tuple[str, ...]:
        """Those that they are specialized for. A common driver has none."""
        chain = self.restaurant_ids or ()
        return chain if self.restaurant_id is None else (self.restaurant_id, *chain)

    @property
    def tier(self) -> Tier:
        return "common" if self.restaurant_id is None and not self.restaurant_ids else "specialized"


class Shield(Struct, frozen=True, gc=False):
    """An order's priority, and what it has left of `max_overtaken_s`."""

    priority: int
    left_s: int


class Window(Struct, frozen=True, kw_only=True):
    """The waiting orders and the drivers on offer at one close, each in any sequence."""

    now: Time
    orders: Sequence[Order]
    drivers: Sequence[Driver]
    # Settings that the pool's forecasts replace for this window: times and prices, and never a limit.
    forecast: Mapping[str, Any] = {}
    # Of the orders that have a priority. One of the window's own that is left out has all of its shield.
    shields: Mapping[str, Shield] = {}
    # The orders that are planned without the direction rule.
    any_direction: frozenset[str] = frozenset()


class Placement(Struct, frozen=True, gc=False):
    order_id: str
    driver_id: str
    tier: Tier
    late_s: int = 0
    ride_over_s: int = 0
    any_direction: bool = False


class Hold(Struct, frozen=True, array_like=True, gc=False):
    """The plan that a held order was taken out of. The next close plans it afresh."""

    driver_id: str
    dropoff_at: int


class Decision(Struct, frozen=True, kw_only=True):
    """Each order of the window is in `assignments` or in `unassigned`. `routes` has every changed route, timed."""

    assignments: list[Placement]
    unassigned: dict[str, Reason]
    routes: dict[str, Route]
    # Wall time by stage, with the whole under "total". It is measured only, and steers nothing.
    stage_seconds: dict[str, float]
    # The drivers for whom an order is held.
    reserved: frozenset[str] = frozenset()
    # For each order that is `not_eligible`, what is missing, such as "skills: alcohol".
    details: Mapping[str, str] = {}
    # What it uses up of each order's shield.
    overtaken_s: Mapping[str, int] = {}
    # For each order that is `held`.
    holds: Mapping[str, Hold] = {}


class Verdict(Struct, frozen=True, kw_only=True):
    """Either the `rule` that rules the driver out, or the cost and times of their best position.

    With `late`, the order's promise was waived, and the cost is the seconds until its drop-off. With `estimated`,
    road times were on but none was known for this driver, who was therefore a last resort.
    """

    driver_id: str
    tier: Tier
    chosen: bool = False
    late: bool = False
    estimated: bool = False
    rule: Reason | Literal["rejected"] | None = None
    # With `not_eligible`, what the driver lacks.
    detail: str | None = None
    cost: float | None = None
    pickup_at: int | None = None
    dropoff_at: int | None = None


def pickup_of(order: Order, at: int = 0) -> Stop:
    return Stop(
        kind="pickup",
        order_id=order.order_id,
        location=order.pickup,
        size=order.size,
        ready_at=order.ready_at,
        restaurant_id=order.restaurant_id,
        at=at,
        zone=order.zone,
    )


def dropoff_of(order: Order, at: int = 0) -> Stop:
    return Stop(
        kind="dropoff",
        order_id=order.order_id,
        location=order.dropoff,
        size=order.size,
        promised_at=order.promised_at,
        deliver_after=order.deliver_after,
        max_ride_s=order.max_ride_s,
        restaurant_id=order.restaurant_id,
        at=at,
        zone=order.zone,
    )
