"""The events that go out."""

from msgspec import Struct

from dispatcher.geometry import Point
from dispatcher.values import AlertKind, Obstacle, Outcome, Reason, Reassignment, StopKind, Tier


class RouteStop(Struct, frozen=True, omit_defaults=True, gc=False):
    """With what planning needs of its order, so that a route can be given back to `solve`."""

    kind: StopKind
    order_id: str
    location: Point
    at: int
    size: int | None = None
    restaurant_id: str | None = None
    # Of a pickup.
    ready_at: int | None = None
    # Of a drop-off. A ride limit runs from `picked_up_at` once the food is on board.
    promised_at: int | None = None
    deliver_after: int | None = None
    max_ride_s: int | None = None
    picked_up_at: int | None = None
    # A drop-off that takes a failed order back to its restaurant.
    is_return: bool = False
    # A pickup that is not at the restaurant, and the driver who holds the food there, if any does.
    is_handover: bool = False
    holder_id: str | None = None


class Output(Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="type", gc=False):
    event_id: str
    zone: str
    window_end: int
    # Only where the zone is in one.
    pool: str | None = None


class Assignment(Output, frozen=True, kw_only=True, tag="assignment"):
    """An order goes to a driver, whose whole new route is `route`."""

    order_id: str
    driver_id: str
    tier: Tier
    attempt: int
    pickup_at: int
    dropoff_at: int
    late_s: int
    wait_s: int
    route_version: int
    route: tuple[RouteStop, ...]
    # From the second attempt on.
    cause: Reassignment | None = None
    # No driver could keep the order's ride limit, so it goes direct, and this much over.
    ride_over_s: int = 0
    # The order would have been very late, or have had no driver, so it was planned without the direction rule.
    any_direction: bool = False
    # What the order adds to the driver's way, in straight lines times `detour`.
    distance_m: int | None = None


class RouteChanged(Output, frozen=True, kw_only=True, tag="route_changed"):
    """A driver's route changed for another cause than a new order."""

    driver_id: str
    route_version: int
    route: tuple[RouteStop, ...]


class Unassigned(Output, frozen=True, kw_only=True, tag="unassigned"):
    """An order has no driver, for a new reason. With `final`, it is not dispatched again."""

    order_id: str
    reason: Reason
    final: bool
    # With `not_eligible`, what every driver lacks.
    detail: str | None = None


class WaitAdvice(Output, frozen=True, kw_only=True, tag="wait_advice"):
    """Where an idle driver had best wait for the next order."""

    driver_id: str
    restaurant_id: str
    location: Point


class OverrideRefused(Output, frozen=True, kw_only=True, tag="override_refused"):
    """A command could not be obeyed. An `order_assigned` has both ids, and any other those that it named."""

    order_id: str | None
    driver_id: str | None
    cause: Obstacle
    # The command's type, unless it is `order_assigned`.
    command: str | None = None
    restaurant_id: str | None = None
    alert_id: str | None = None


class Eta(Output, frozen=True, kw_only=True, tag="eta"):
    """The drop-off has moved by `eta_change_s` from the last time published. The route stays as it is."""

    order_id: str
    driver_id: str
    pickup_at: int
    dropoff_at: int
    late_s: int


class StopDone(Output, frozen=True, kw_only=True, tag="stop_done"):
    """Positions show that a stop was made, and no event has said so."""

    order_id: str
    driver_id: str
    kind: StopKind
    at: int


class Alert(Output, frozen=True, kw_only=True, tag="alert"):
    """A person should look. It comes once for each cause."""

    kind: AlertKind
    detail: str
    # None for `feed_silent` and `zone_failed`, and for an order that has no driver.
    driver_id: str | None
    order_id: str | None = None


class OrderClosed(Output, frozen=True, kw_only=True, tag="order_closed"):
    """The order has ended. A later one for the same order corrects it."""

    order_id: str
    outcome: Outcome
    at: int
    driver_id: str | None
    # Of `delivered` and `presumed`.
    click_to_door_s: int | None = None
    late_s: int | None = None
    # The outcome of the one before, if this is not the order's first.
    corrects: Outcome | None = None


OutputEvent = (
    Assignment | RouteChanged | Unassigned | WaitAdvice | OverrideRefused | Eta | StopDone | Alert | OrderClosed
)
