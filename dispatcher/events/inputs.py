"""The events that come in, in their canonical spelling."""

from msgspec import UNSET, Struct, UnsetType

from dispatcher.geometry import Point
from dispatcher.values import Distance, Duration, Id, Instant, Priority, Restaurants, Size, Skills, Speed, Text, Time

DEFAULT_ZONE = "default"


class Event(Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="type", gc=False):
    ts: Instant
    zone: Id = DEFAULT_ZONE
    # A mapping that cannot tell the pool sends a copy to each, numbered from 1.
    copy_number: Size = 0
    # Who did it and why, for the order's story.
    actor: Text | None = None
    note: Text | None = None


class OrderEvent(Event, frozen=True, kw_only=True):
    order_id: Id


class OrderCreated(OrderEvent, frozen=True, kw_only=True, tag="order_created"):
    """A customer placed an order."""

    restaurant_id: Id
    pickup: Point
    dropoff: Point
    ready_at: Time | None = None
    promised_at: Time | None = None
    size: Size = 1
    deliver_after: Time | None = None
    skills: Skills = ()
    priority: Priority = 0
    max_ride_s: Duration | None = None
    # The whole order as it stands at `ts`: it creates an unknown order, and updates a known one.
    snapshot: bool = False
    # The fields that a table's row came without. A known order keeps its values of them.
    unavailable: Skills = ()


class OrderUpdated(OrderEvent, frozen=True, kw_only=True, tag="order_updated"):
    """Some of an order's fields changed. An absent one keeps its value, and null clears either of the last two."""

    ready_at: Time | None = None
    promised_at: Time | None = None
    restaurant_id: Id | None = None
    pickup: Point | None = None
    dropoff: Point | None = None
    size: Size | None = None
    skills: Skills | None = None
    priority: Priority | None = None
    deliver_after: Time | UnsetType | None = UNSET
    max_ride_s: Duration | UnsetType | None = UNSET
    # What a table's row came without. If the order was not known before, an alert says so.
    unavailable: Skills = ()


class OrderCancelled(OrderEvent, frozen=True, kw_only=True, tag="order_cancelled"):
    """The order is no longer wanted."""


class OrderPickedUp(OrderEvent, frozen=True, kw_only=True, tag="order_picked_up"):
    """The food left the restaurant."""

    # It is the status of a table's row, which a later row may take back.
    from_row: bool = False


class OrderDelivered(OrderEvent, frozen=True, kw_only=True, tag="order_delivered"):
    """The customer has the food."""

    from_row: bool = False


class OrderRejected(OrderEvent, frozen=True, kw_only=True, tag="order_rejected"):
    """A driver declined the order. It waits again and never returns to that driver."""

    driver_id: Id


class OrderAccepted(OrderEvent, frozen=True, kw_only=True, tag="order_accepted"):
    """The driver takes the offer."""

    driver_id: Id


class OrderReady(OrderEvent, frozen=True, kw_only=True, tag="order_ready"):
    """The kitchen is done."""


class OrderAssigned(OrderEvent, frozen=True, kw_only=True, tag="order_assigned"):
    """An operator chose the driver."""

    driver_id: Id
    from_row: bool = False


class OrderFailed(OrderEvent, frozen=True, kw_only=True, tag="order_failed"):
    """The customer did not get the food. With `return_food`, the driver takes it back to the restaurant."""

    return_food: bool = False
    from_row: bool = False


class OrderReleased(OrderEvent, frozen=True, kw_only=True, tag="order_released"):
    """The order leaves its driver and waits again. Food on board is collected from them, or at `pickup`, or remade."""

    pickup: Point | None = None
    remake: bool = False
    ready_at: Time | None = None
    from_row: bool = False


class PauseEvent(Event, frozen=True, kw_only=True):
    """It names exactly one of the first three."""

    restaurant_id: Id | None = None
    order_id: Id | None = None
    whole_zone: bool = False
    from_row: bool = False


class DispatchPaused(PauseEvent, frozen=True, kw_only=True, tag="dispatch_paused"):
    """The orders of a restaurant or a zone, or one order, get no driver until `until` or until they are resumed."""

    until: Time | None = None


class DispatchResumed(PauseEvent, frozen=True, kw_only=True, tag="dispatch_resumed"):
    """A pause is over."""


class AlertAcknowledged(Event, frozen=True, kw_only=True, tag="alert_acknowledged"):
    """A person has the alert with this `event_id` in hand."""

    alert_id: Text


class DriverLocation(Event, frozen=True, kw_only=True, tag="driver_location"):
    """Where a driver is. An optional field that is absent keeps its last value; null clears it."""

    driver_id: Id
    position: Point
    restaurant_id: Id | UnsetType | None = UNSET
    capacity: Size | UnsetType | None = UNSET
    speed_mps: Speed | UnsetType | None = UNSET
    available_at: Time | UnsetType | None = UNSET
    shift_ends_at: Time | UnsetType | None = UNSET
    vehicle: Id | UnsetType | None = UNSET
    paused: bool | UnsetType | None = UNSET
    skills: Skills | UnsetType | None = UNSET
    max_trip_m: Distance | UnsetType | None = UNSET
    restaurant_ids: Restaurants | UnsetType | None = UNSET
    # Of this fix alone.
    accuracy_m: Distance | None = None
    # It lies in no zone's polygon, and counts only for a driver with a route.
    outside_zones: bool = False


class DriverStatus(Event, frozen=True, kw_only=True, tag="driver_status"):
    """A change to a driver's optional fields, or a sign of life, with no position."""

    driver_id: Id
    restaurant_id: Id | UnsetType | None = UNSET
    capacity: Size | UnsetType | None = UNSET
    speed_mps: Speed | UnsetType | None = UNSET
    available_at: Time | UnsetType | None = UNSET
    shift_ends_at: Time | UnsetType | None = UNSET
    vehicle: Id | UnsetType | None = UNSET
    paused: bool | UnsetType | None = UNSET
    skills: Skills | UnsetType | None = UNSET
    max_trip_m: Distance | UnsetType | None = UNSET
    restaurant_ids: Restaurants | UnsetType | None = UNSET
    # It came as a `driver_location` with no position, which only a known driver may send.
    from_location: bool = False


# The optional fields that stick.
TRAITS = (
    *("restaurant_id", "capacity", "speed_mps", "available_at", "shift_ends_at", "vehicle"),
    *("paused", "skills", "max_trip_m", "restaurant_ids"),
)


class DriverOffline(Event, frozen=True, kw_only=True, tag="driver_offline"):
    """A driver stopped working. Their orders that are not yet picked up wait again."""

    driver_id: Id


OrderChange = (
    OrderUpdated
    | OrderCancelled
    | OrderPickedUp
    | OrderDelivered
    | OrderRejected
    | OrderAssigned
    | OrderAccepted
    | OrderReady
    | OrderFailed
    | OrderReleased
)
DriverEvent = DriverLocation | DriverOffline
PoolCommand = DispatchPaused | DispatchResumed | AlertAcknowledged
InputEvent = OrderCreated | OrderChange | DriverEvent | DriverStatus | PoolCommand
