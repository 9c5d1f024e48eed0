"""The settings that decide who gets which order. The defaults here are the `paper` policy."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from dispatcher.values import MAX_ID_LENGTH

Algorithm = Literal["mri", "mgi", "ri", "gi"]
Policy = Literal["paper", "tuned"]
Progress = Literal["observed", "reported", "planned"]

_DAY_S = 86_400


def _seconds(description: str, least: int = 0) -> Meta:
    return Meta(ge=least, le=30 * _DAY_S, description=description)


def _weight(description: str) -> Meta:
    return Meta(ge=0, le=1000, description=description)


def _limit(description: str) -> Meta:
    return Meta(ge=1, le=10**9, description=description)


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    policy: Annotated[Policy, Meta(description="The set of defaults that the other settings start from")] = "paper"
    algorithm: Annotated[Algorithm, Meta(description="The insertion heuristic")] = "mri"
    gamma: Annotated[float, Meta(ge=0, le=1, description="MRI's discount on each further driver's regret")] = 0.5
    pool: Annotated[str, Meta(max_length=MAX_ID_LENGTH, description="Zones with the same pool share their drivers")] = (
        ""
    )

    window_s: Annotated[int, _seconds("The length of a window", 1)] = 60
    grace_s: Annotated[int, _seconds("How long the event clock waits for stragglers")] = 5
    max_ahead_s: Annotated[int, _seconds("How far beyond the clock a `ts` may lie", 1)] = 600

    capacity: Annotated[int, Meta(ge=1, le=10**6, description="The capacity of a driver who states none")] = 5
    speed_mps: Annotated[float, Meta(ge=0.1, le=1000, description="The speed of a driver who states none")] = 5.0
    detour: Annotated[float, Meta(ge=0.1, le=100, description="Road metres for each straight-line metre")] = 1.3
    pickup_service_s: Annotated[int, _seconds("Time spent at a restaurant")] = 120
    dropoff_service_s: Annotated[int, _seconds("Time spent at a customer")] = 120
    leg_overhead_s: Annotated[int, _seconds("Added to a leg's travel, up to twice its own length")] = 0
    travel_step_s: Annotated[int, _seconds("Travel times are rounded up to a multiple of this", 1)] = 1

    near_m: Annotated[float, Meta(ge=0, description="An order this short skips the direction and trip rules")] = 500.0
    max_angle_deg: Annotated[float, Meta(ge=0, description="The direction rule's angle; 180 turns it off")] = 45.0
    direction_per_trip: Annotated[bool, Meta(description="The direction rule looks at the same trip only")] = False
    no_diversion: Annotated[bool, Meta(description="A driver on the way keeps their next stop")] = False
    one_restaurant_per_trip: Annotated[bool, Meta(description="A trip carries one restaurant's orders")] = False
    one_visit_per_door: Annotated[bool, Meta(description="Drop-offs in a row at one point are one visit")] = False
    max_ride_s: Annotated[int, _seconds("The ride limit of an order that states none; 0 is no limit")] = 0
    assign_late: Annotated[bool, Meta(description="Assign an order that can no longer be on time")] = True

    finish_weight: Annotated[float, _weight("Cost of a second by which the route ends later")] = 1.0
    customer_weight: Annotated[float, _weight("Cost of a second that a customer waits longer")] = 0.0
    travel_weight: Annotated[float, _weight("Cost of a second added to the route's legs")] = 0.0
    overtime_weight: Annotated[float, _weight("Cost of a second of work past the end of a shift")] = 0.0
    busy_weight: Annotated[float, _weight("Cost of a second of a shift, until the driver is back for more")] = 0.0
    longest_idle_first: Annotated[bool, Meta(description="The driver who has been idle longest wins a tie")] = False
    max_own_delay_s: Annotated[int, _seconds("How much later than a common driver an own one may be; 0 is any")] = 0
    priority_ageing_s: Annotated[int, _seconds("An order this far past its promise has the top priority", 1)] = 900
    max_overtaken_s: Annotated[int, _seconds("How far orders 100 priority points lower may delay one; 0 is any")] = 0
    nearest_drivers: Annotated[int, Meta(ge=0, description="Try this many nearest drivers first; 0 tries all")] = 0
    improve: Annotated[bool, Meta(description="Improve the heuristic's answer by search")] = False
    improve_effort: Annotated[float, Meta(ge=0, le=1000, description="Scales the search's iterations")] = 1.0
    seed: Annotated[int, Meta(ge=0, lt=2**32, description="Seeds the search")] = 1
    plan_late: Annotated[bool, Meta(description="Plan orders that will be late together with the rest")] = False
    late_penalty_s: Annotated[int, _seconds("With `plan_late`, the customer time that a kept promise is worth")] = 240
    late_limit_s: Annotated[int, _seconds("With `plan_late`, an order that would be this late is tried first")] = 2700
    any_direction_after_s: Annotated[
        int, _seconds("With `plan_late`, an order that would be later than this may ride in any direction; 0 is never")
    ] = 0
    hold: Annotated[bool, Meta(description="Hold an order until its driver would have to leave")] = False
    hold_margin_s: Annotated[int, _seconds("A held order keeps this much slack beyond the next close")] = 0
    advise_idle: Annotated[bool, Meta(description="Send `wait_advice` to idle drivers")] = False

    progress: Annotated[Progress, Meta(description="What completes a stop: any evidence, only events, or time")] = (
        "observed"
    )
    stop_radius_m: Annotated[float, Meta(ge=1, le=10_000, description="A driver this near a stop is at it")] = 70.0
    max_accuracy_m: Annotated[float, Meta(gt=0, description="A fix with a larger `accuracy_m` is ignored")] = 150.0
    stall_s: Annotated[int, _seconds("A driver who gets no nearer for this long has stalled", 1)] = 240
    offer_timeout_s: Annotated[int, _seconds("An offer with no `order_accepted` lapses after this; 0 is never")] = 0
    eta_change_s: Annotated[int, _seconds("An `eta` goes out when a drop-off has moved by this much", 1)] = 120
    rescue: Annotated[bool, Meta(description="Take orders from a driver who will not pick them up")] = True
    reassign: Annotated[bool, Meta(description="Move an order before its pickup, for a far better plan")] = False
    reassign_gain_s: Annotated[int, _seconds("With `reassign`, the least that customers must gain in all", 1)] = 300

    learn: Annotated[bool, Meta(description="Learn kitchen, travel and door times, and forecast demand")] = False
    calibrate_quotes: Annotated[bool, Meta(description="Tune the margin of quotes on how orders fare")] = True

    default_promise_s: Annotated[int, _seconds("The promise of an order that states none")] = 2400
    expire_s: Annotated[int, _seconds("A waiting order expires this long after its promise")] = 3600
    driver_timeout_s: Annotated[int, _seconds("A driver silent for this long gets nothing new", 1)] = 180
    driver_lost_s: Annotated[int, _seconds("A driver silent for this long counts as offline", 1)] = 900
    overdue_s: Annotated[int, _seconds("A stop with no report is given up this long after its time")] = 1800
    forget_order_s: Annotated[int, _seconds("A finished order is remembered for this long", 1)] = 6 * 3600
    forget_driver_s: Annotated[int, _seconds("A silent driver is remembered for this long", 1)] = _DAY_S

    max_trip_m: Annotated[float, Meta(gt=0, description="The longest way from pickup to drop-off")] = 100_000.0
    max_route_stops: Annotated[int, Meta(ge=2, le=10**6, description="The most stops in one route")] = 1000
    max_waiting_orders: Annotated[int, _limit("The most waiting orders in a pool")] = 50_000
    max_drivers: Annotated[int, _limit("The most drivers that a pool remembers")] = 100_000
    max_work_per_s: Annotated[int, _limit("The most work in a decision, for each second of a window")] = 30_000_000
    max_zones: Annotated[int, _limit("The most pools in one partition or replay")] = 10_000


# All zones share one clock, so a zone cannot override these.
GLOBAL_SETTINGS = frozenset({"window_s", "grace_s", "max_ahead_s", "max_zones", "progress"})
# These concern an order or a place, and follow its zone. No other can differ within a pool.
LOCAL_SETTINGS = frozenset(
    {"default_promise_s", "expire_s", "max_ride_s", "max_trip_m"}
    | {"pickup_service_s", "dropoff_service_s", "speed_mps", "detour"}
)
