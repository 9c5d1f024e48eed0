"""The arrays of one window. Times are whole seconds from `now`, except where a field is marked as Unix time.

Orders and drivers are numbered by rising id, so a number breaks a tie as its id would. A route is a doubly linked list
of stops that begins with the driver's position. Each order owns two stops, so a route never runs out of room.
"""

import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]
Record = Any
Indices = NDArray[np.int64]

NONE = -1
# Later than any real time, and a leg that misses even that. A few of them add up without overflow.
NEVER = 2**56
NO_WAY = 2**58

START, PICKUP, DROPOFF = range(3)
# A driver who is stopped by a later one of these got further.
NO_DRIVER, UNREACHABLE, SAME_DIRECTION, CAPACITY, DELIVERY_BEFORE_PICKUP, ON_TIME = range(6)
HELD = ON_TIME + 1
GI, RI, MGI, MRI = range(4)

_INT, _REAL = "q", "d"


def _record(given: dict[str, str], derived: dict[str, str]) -> tuple[np.dtype[Any], struct.Struct]:
    """A record's type, and the packer of its given fields. The derived ones start as zero."""
    dtype = np.dtype([(name, "i8" if code == _INT else "f8") for name, code in (given | derived).items()], align=True)
    return dtype, struct.Struct("".join(given.values()) + f"{8 * len(derived)}x")


RULES, RULES_BYTES = _record(
    {
        "now": _INT,  # Unix time
        "geographic": _INT,
        "has_roads": _INT,
        "algorithm": _INT,
        "gamma": _REAL,
        "window_s": _INT,
        "speed_mps": _REAL,
        "detour": _REAL,
        "pickup_half_s": _INT,
        "dropoff_half_s": _INT,
        "travel_step_s": _INT,
        "near_m": _REAL,
        "min_cosine": _REAL,  # of the direction rule's angle; below -1 when the rule is off
        "direction_per_trip": _INT,
        "one_restaurant_per_trip": _INT,
        "finish_weight": _REAL,
        "customer_weight": _REAL,
        "travel_weight": _REAL,
        "nearest_drivers": _INT,
        "max_route_stops": _INT,
    },
    {
        "late": _INT,  # stage 3 has begun
        "steps": _INT,  # insertions so far
    },
)

ORDER, ORDER_BYTES = _record(
    {
        "pickup_east": _REAL,
        "pickup_north": _REAL,
        "dropoff_east": _REAL,
        "dropoff_north": _REAL,
        "ready_at": _INT,  # Unix time
        "promised_at": _INT,  # Unix time
        "size": _INT,
        "restaurant": _INT,
        "rejections_begin": _INT,
        "rejections_end": _INT,
    },
    {
        "pickup": _INT,
        "dropoff": _INT,
        "trip_m": _REAL,
        "near": _INT,
        "due": _INT,  # the latest drop-off worth finding: the promise, until stage 3
        "driver": _INT,
        "reason": _INT,
        "overdue": _INT,  # stage 3 took it up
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

DRIVER, DRIVER_BYTES = _record(
    {
        "east": _REAL,
        "north": _REAL,
        "seen_at": _REAL,  # Unix time
        "speed_mps": _REAL,
        "capacity": _INT,
        "available_at": _INT,  # Unix time
        "shift_ends_at": _INT,  # Unix time
        "restaurant": _INT,  # NONE for a common driver
        "given_stops": _INT,  # the length of the route that the window began with
        "pinned_stops": _INT,  # how many of those stay first
    },
    {
        "profile": _INT,  # the vehicle's number in the road table
        "shift_end": _INT,
        "start": _INT,
        "last": _INT,
        "length": _INT,
        "served": _INT,  # got an order in this walk
        "took_near": _INT,  # and that order was near
        "first_offer": _INT,
    },
)

# A stop of a route that the window began with. It holds nothing relative to `now`, so it is packed once.
GIVEN_STOP, GIVEN_STOP_BYTES = _record(
    {
        "east": _REAL,
        "north": _REAL,
        "kind": _INT,
        "size": _INT,
        "time": _INT,  # Unix time: a pickup's `ready_at` or a drop-off's `promised_at`
        "restaurant": _INT,
        "on_board": _INT,
    },
    {},
)

STOP, _ = _record(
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
        "ready": _INT,
        "promised": _INT,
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
        "closed": _INT,  # the order may not share this stop's trip
    },
)

ROAD, _ = _record({}, {"key": _INT, "seconds": _INT})


class Problem(NamedTuple):
    rules: Records  # a single record
    orders: Records
    drivers: Records
    stops: Records  # two for each order, then each driver's position and given stops
    rejections: Indices  # drivers, in a stretch for each order
    roads: Records  # a hash table
