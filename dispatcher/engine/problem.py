"""The arrays of one window. Times are whole seconds from `now`, except where a field is marked as Unix time.

Orders and drivers are numbered by rising id, so a number breaks a tie as its id would. A route is a doubly linked list
of stops that begins with the driver's position. Each order owns two stops, so a route never runs out of room.
"""

import struct
from collections.abc import Iterable
from itertools import starmap
from typing import Any, NamedTuple, get_args

import numpy as np
from msgspec import defstruct
from msgspec.structs import astuple
from numpy.typing import NDArray

from dispatcher.values import Reason

Rows = NDArray[Any]
Row = Any
Indices = NDArray[np.int64]

NONE = -1
# Later than any real time, and a leg that misses even that. A few of them add up without overflow.
NEVER = 2**56
NO_WAY = 2**58

START, PICKUP, DROPOFF = range(3)
# A driver who is stopped by a later reason got further.
REASONS: tuple[Reason, ...] = get_args(Reason)
NO_DRIVER, UNREACHABLE, SAME_DIRECTION, CAPACITY, DELIVERY_BEFORE_PICKUP, ON_TIME, HELD = map(
    REASONS.index,
    ("no_driver", "unreachable", "same_direction", "capacity", "delivery_before_pickup", "on_time", "held"),
)
NOT_ELIGIBLE, DEFERRED = REASONS.index("not_eligible"), REASONS.index("deferred")
# A road's key holds the vehicle, the source and the destination, each in this many bits.
KEY_BITS = 24
GI, RI, MGI, MRI = range(4)

_INT, _REAL = "q", "d"


class RowType:
    """One kind of row. Python gives some fields by name, as `given(**fields)`, and the others start as zero.

    Those are the optional terms, which Python sets only where some are stated, and what the engine derives.
    """

    def __init__(self, given: dict[str, str], others: dict[str, str]) -> None:
        fields = given | others
        self.dtype = np.dtype([(name, "i8" if code == _INT else "f8") for name, code in fields.items()], align=True)
        self.given: Any = defstruct("Given", list(given), kw_only=True, gc=False)
        # Takes the given fields by position.
        self.pack_row = struct.Struct("".join(given.values()) + f"{8 * len(others)}x").pack

    def pack(self, rows: Iterable[Any]) -> bytearray:
        """Rows made by `given`."""
        return bytearray().join(starmap(self.pack_row, map(astuple, rows)))

    def array(self, packed: bytearray) -> Rows:
        return np.frombuffer(packed, self.dtype)


RULES = RowType(
    {
        "now": _INT,  # Unix time
        "geographic": _INT,
        "has_roads": _INT,
        "algorithm": _INT,
        "gamma": _REAL,
        "window_s": _INT,
        "leg_overhead_s": _REAL,
        "travel_step_s": _INT,
        "near_m": _REAL,
        "min_cosine": _REAL,  # of the direction rule's angle; below -1 when the rule is off
        "direction_per_trip": _INT,
        "one_restaurant_per_trip": _INT,
        "one_visit_per_door": _INT,
        "finish_weight": _REAL,
        "customer_weight": _REAL,
        "travel_weight": _REAL,
        "overtime_weight": _REAL,
        "busy_weight": _REAL,
        "plan_late": _INT,
        "nearest_drivers": _INT,
        "max_route_stops": _INT,
        "most_work": _INT,
    },
    {
        # Of the default driver.
        "speed_mps": _REAL,
        "slowness": _REAL,
        "profile": _INT,
        # The least of any zone. The detour includes the zone's slowness, and the pace its speed too.
        "pickup_half_s": _INT,
        "dropoff_half_s": _INT,
        "detour": _REAL,
        "pace": _REAL,
        "irregular": _INT,  # a leg may differ from its way back, and one more stop may be a shortcut
        "late": _INT,  # stage 3 is under way
        "steps": _INT,  # insertions so far
        "work": _INT,  # as `work.py` counts it
    },
)

# The first row also serves every zone that has none.
ZONE = RowType(
    {"pickup_half_s": _INT, "dropoff_half_s": _INT, "speed_mps": _REAL, "detour": _REAL, "slowness": _REAL}, {}
)

ORDER = RowType(
    {
        "pickup_east": _REAL,
        "pickup_north": _REAL,
        "dropoff_east": _REAL,
        "dropoff_north": _REAL,
        "ready_at": _INT,  # Unix time
        "promised_at": _INT,  # Unix time
        "size": _INT,
        "restaurant": _INT,
        "zone": _INT,
    },
    {
        # Optional terms. A `begin` and an `end` mark a stretch of `Problem.lists`.
        "team": _INT,  # one name for the restaurants that share drivers; by default its own restaurant
        "rejections_begin": _INT,
        "rejections_end": _INT,
        "skills_begin": _INT,
        "skills_end": _INT,
        "priority": _INT,
        "deliver_after": _INT,  # Unix time
        "max_ride_s": _INT,
        "any_direction": _INT,  # rule 3 is waived for it
        # Derived.
        "restricted": _INT,  # it has rejections or skills
        "direct": _INT,  # no driver can keep its ride limit, so the shortest ride will do
        "pickup": _INT,
        "dropoff": _INT,
        "trip_m": _REAL,
        "near": _INT,
        "due": _INT,  # the latest drop-off worth finding: the promise, until stage 3
        "driver": _INT,
        "reason": _INT,
        "overdue": _INT,  # stage 3 took it up
        "urgent": _INT,  # it may not be held
        # Its last insertion. `step` also tells when an order was dropped.
        "step": _INT,
        "pickup_after": _INT,
        "dropoff_after": _INT,
        # The heuristic's working state.
        "circle": _INT,  # how many times its drivers were gathered
        "exhausted": _INT,  # no wider circle can help
        "cut_off": _INT,  # no surveyed driver can reach it
        "offers_begin": _INT,
        "offers_end": _INT,
        "stale": _INT,
        "slot": _INT,
        "key_count": _INT,
        "key_regret": _REAL,
        "key_cost": _REAL,
    },
)

DRIVER = RowType(
    {
        "east": _REAL,
        "north": _REAL,
        "seen_at": _REAL,  # Unix time
        "speed_mps": _REAL,  # 0 stands for each zone's
        "slowness": _REAL,
        "capacity": _INT,
        "available_at": _INT,  # Unix time
        "shift_ends_at": _INT,  # Unix time
        "given_stops": _INT,  # the length of the route that the window began with
        "pinned_stops": _INT,  # how many of those stay first
        "served_s": _INT,  # of the time before the first hand-over
        "team": _INT,  # NONE for a common driver
    },
    {
        # Optional terms. The four after `restricted` count only if it is set.
        "restricted": _INT,
        "paused": _INT,
        "max_trip_m": _REAL,
        "restaurants_begin": _INT,  # an empty stretch stands for all of the team's
        "restaurants_end": _INT,
        "skills_begin": _INT,
        "skills_end": _INT,
        "idle_s": _INT,
        # Derived.
        "profile": _INT,  # the vehicle's number in the road table
        "pace": _REAL,  # the least seconds for a straight-line metre
        "pace_back": _REAL,  # the usual seconds for a straight-line metre of the way back
        "shift_end": _INT,
        "start": _INT,
        "last": _INT,
        "length": _INT,
        "limited_rides": _INT,  # some drop-off in the route has a ride limit
        "served": _INT,  # got an order in this walk
        "took_near": _INT,  # and that order was near
        "first_offer": _INT,
    },
)

# A stop of a route that the window began with. It holds nothing relative to `now`, so it is packed once.
GIVEN_STOP = RowType(
    {
        "east": _REAL,
        "north": _REAL,
        "kind": _INT,
        "size": _INT,
        "time": _INT,  # Unix time: a pickup's `ready_at` or a drop-off's `promised_at`
        "restaurant": _INT,
        "on_board": _INT,
        "zone": _INT,
    },
    {
        # Optional terms of a drop-off.
        "deliver_after": _INT,  # Unix time
        "max_ride_s": _INT,
        "pickup": _INT,  # its position in the route, unless the order is on board
        "picked_up_at": _INT,  # Unix time
    },
)

STOP = RowType(
    {},
    {
        # Metres on the plane, or from the centre of the earth.
        "x": _REAL,
        "y": _REAL,
        "z": _REAL,
        "place": _INT,  # the point's number in the road table
        "kind": _INT,
        "order": _INT,  # NONE unless it belongs to an order of this window
        "restaurant": _INT,
        "load_change": _INT,
        "half_service_s": _INT,
        "way_back_m": _REAL,  # to the restaurants, if a route ends here; measured only for `busy_weight`
        # Its zone's, for the leg that leads to it.
        "speed_mps": _REAL,
        "detour": _REAL,
        "slowness": _REAL,
        "ready": _INT,
        "promised": _INT,
        "own_due": _INT,  # the latest drop-off by a specialized driver, until stage 3
        "max_ride_s": _INT,  # of a drop-off; 0 is no limit
        "pickup": _INT,  # the stop at which that ride starts, or NONE if it has started...
        "picked_up": _INT,  # ... at this time
        "previous": _INT,
        "next": _INT,
        "leg_s": _INT,  # from the previous stop
        # What `refresh` works out from the start of the route up to and including this stop...
        "at": _INT,
        "load": _INT,
        "carried": _INT,  # orders on board
        "laden": _INT,
        "mid_trip": _INT,  # a pickup right after this stop would be mid-trip
        # ... and from this stop to the end.
        "deadline": _INT,
        "latest": _INT,  # the latest arrival that keeps every deadline from here on
        "legs_after_s": _INT,
        "earliest_end": _INT,  # of the route, however early the driver gets here
        "dropoffs_left": _INT,
        # Notes on the order that is being tried.
        "to_dropoff_s": _INT,
        "from_dropoff_s": _INT,
        "place_ahead": _INT,  # its drop-off may be in time behind this stop or a later one
        "trial_at": _INT,
        "closed": _INT,  # the order may not share this stop's trip
    },
)

ROAD = RowType({}, {"key": _INT, "seconds": _INT})


class Problem(NamedTuple):
    rules: Rows  # a single row
    orders: Rows
    drivers: Rows
    stops: Rows  # two for each order, then each driver's position and given stops
    lists: Indices  # stretches of drivers who rejected an order, of skills and of restaurants
    roads: Rows  # a hash table
