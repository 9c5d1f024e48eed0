"""The plain values of events and windows, with their bounds."""

from typing import Annotated, Literal

from msgspec import Meta

MAX_ID_LENGTH, MAX_TEXT_LENGTH = 128, 500
# The year 5138. A larger number is a time in milliseconds or finer.
MAX_UNIX_S = 10**11

Id = Annotated[str, Meta(min_length=1, max_length=MAX_ID_LENGTH)]
Text = Annotated[str, Meta(min_length=1, max_length=MAX_TEXT_LENGTH)]
Time = Annotated[int, Meta(ge=0, lt=MAX_UNIX_S)]
# An event's own time keeps its fraction, which puts two events of one second in order.
Instant = Time | Annotated[float, Meta(ge=0, lt=MAX_UNIX_S)]
Size = Annotated[int, Meta(ge=0, le=1_000_000)]
Speed = Annotated[float, Meta(ge=0.1, le=1000)]
Distance = Annotated[float, Meta(ge=0, le=1e12)]
Duration = Annotated[int, Meta(ge=0, lt=MAX_UNIX_S)]
Priority = Annotated[int, Meta(ge=0, le=100)]
Skills = Annotated[tuple[Id, ...], Meta(max_length=32)]
Restaurants = Annotated[tuple[Id, ...], Meta(max_length=256)]

StopKind = Literal["pickup", "dropoff"]
Tier = Literal["specialized", "common"]
Reason = Literal[
    "no_driver",
    "not_eligible",
    "unreachable",
    "same_direction",
    "capacity",
    "delivery_before_pickup",
    "on_time",
    "held",
    "deferred",
    "scheduled",
    "paused",
    "stranded",
    "expired",
]
Outcome = Literal["delivered", "presumed", "cancelled", "failed", "expired", "stranded"]
# Why a command was not obeyed.
Obstacle = Literal[
    "unknown_driver",
    "driver_offline",
    "route_full",
    "order_picked_up",
    "order_finished",
    "unknown_order",
    "unknown_restaurant",
    "unknown_zone",
    "unknown_alert",
    "not_assigned",
    "not_paused",
    "pickup_needed",
    "pickup_too_far",
]
# Why an order is given out once more.
Reassignment = Literal["rejected", "no_answer", "stalled", "driver_gone", "order_changed", "better_plan", "operator"]
AlertKind = Literal[
    "stalled",
    "off_route",
    "silent",
    "unconfirmed",
    "clock",
    "edit_refused",
    "feed_silent",
    "positions_conflict",
    "long_wait",
    "zone_failed",
    "paused",
]
# Why a fix did not move its driver.
FixFault = Literal["jump", "inaccurate", "stale", "outside"]
# What a name that looks misspelt stands for.
NameKind = Literal["field", "zone"]
