"""The rows of the fleet table, and of what is read into it and out of it. Times are Unix seconds, or NOT_YET."""

import math

from dispatcher.engine.jit import inlined
from dispatcher.engine.problem import Row, RowType
from dispatcher.geometry import EARTH_RADIUS_M

NOT_YET = -1.0
_DEGREE_M = EARTH_RADIUS_M * math.pi / 180


def _reals(names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), "d")


# The changelog stores a phone as these numbers in this sequence, so a new one goes last.
PHONE = RowType(
    # The latest arrival, on our clock. The newest location and sign-off on its own, and how far that is off if wrong.
    _reals("seen_at stamped_at offline_at is_ahead clock_ahead_s")
    # A run of fixes with old, rising times.
    | _reals("stale_fixes stale_since stale_ts")
    # As the driver stated them, or 0.
    | _reals("available_at speed_mps")
    # The latest believed fix, and the time that travel left unexplained in the step to it.
    | _reals("fix_at east north spare_s")
    # Its habits: the seconds between arrivals, a step's metres and seconds on the way, and metres a second.
    | _reals("interval_s step_m step_s pace_mps")
    # Above 0 if it sends nothing while it stands, and below if it does. A quiet one may still have a heartbeat.
    | _reals("quietness heartbeat_s")
    | _reals("standing_since standing_east standing_north")
    # The stay under way, if it has a weight: its first fix, its centre, and how far off that may be.
    | _reals("stay_since entry_east entry_north stay_east stay_north stay_weight stay_steps blur_m")
    # The rival is another track of fixes: its latest, its first, how many in a row, and how often it has cut in.
    | _reals("rival_at rival_east rival_north origin_east origin_north rival_fixes crossings conflict_at"),
    {},
)

# A sign-off has no position. NaN is also the arrival that stands for the next close, and a field that was not stated.
FIX = RowType(
    {"phone": "q"} | _reals("ts arrival east north accuracy_m available_at speed_mps"),
    # Its rank among the phone's records, its time on our clock, and its place in the reading.
    _reals("stamp at place"),
)

READING = RowType(
    _reals("now geographic window_s max_accuracy_m standing_m speed_mps detour is_feed_silent"),
    dict.fromkeys(("jump", "inaccurate", "stale", "stays"), "q"),
)

# A phone that was read: its newest believed fix or NONE, what its driver's state repeats, and any remarks.
HEARD = RowType(
    {}, {"phone": "q", "fix": "q"} | _reals("seen_at stamped_at offline_at fix_at standing_since") | {"remarks": "q"}
)
CLOCK, SET_BACK, CONFLICT = 1, 2, 4

STAY = RowType({}, {"phone": "q", "kind": "q"} | _reals("began_at ended_at blur_m steps east north to_east to_north"))
# A gap leads from one point to another, and may hide anything.
OVER, UNDER_WAY, GAP = range(3)


@inlined
def eastward(reading: Row, east: float, to_east: float) -> float:
    return (to_east - east + 180) % 360 - 180 if reading.geographic and abs(to_east - east) > 180 else to_east - east


@inlined
def apart_m(reading: Row, east: float, north: float, to_east: float, to_north: float) -> float:
    across, up = eastward(reading, east, to_east), to_north - north
    if reading.geographic:
        across, up = across * _DEGREE_M * math.cos(math.radians(north + up / 2)), up * _DEGREE_M
    return math.sqrt(across * across + up * up)
