"""Drivers who move along given waypoints on a plane, at the default speed and service times."""

import numpy as np

from tests.support.event_scenes import T0, Scene, location

USUAL = {
    "speed_mps": 5,
    "detour": 1,
    "pickup_service_s": 120,
    "dropoff_service_s": 120,
    "progress": "observed",
    "policy": "paper",
}
# With `order(1)`: assigned at 60, at the restaurant from 260 to 380, and at the door from 780.
AS_PLANNED = {0: 0, 60: 0, 260: 1000, 380: 1000, 780: 3000}


def ride(waypoints, until, driver_id="d1", *, every=20, gaps=(), y=0):
    """`waypoints` gives x by time. The driver stays at the last."""
    times = [at for at in range(1, until, every) if not any(begin <= at < end for begin, end in gaps)]
    return [location(at, driver_id, float(np.interp(at, list(waypoints), list(waypoints.values()))), y) for at in times]


def by_distance(waypoints, until, driver_id="d1", *, gap=(0, 0), y=0):
    """A fix every 100 m, of which those in the gap are lost."""
    fixes, last_x = [], np.inf
    for at in range(1, until):
        x = float(np.interp(at, list(waypoints), list(waypoints.values())))
        if abs(x - last_x) >= 100:
            last_x = x
            fixes += [] if gap[0] <= at < gap[1] else [location(at, driver_id, x, y)]
    return fixes


def play(until, *events, scene=None, **settings):
    """All output up to that time. An event comes in the window of its `arrives`, or else of its `ts`."""
    scene, outputs = scene or Scene(**USUAL | settings), []
    for end in range(60, until + 1, 60):
        due = [event for event in events if end - 60 <= event.get("arrives", event["ts"] - T0) < end]
        outputs += scene.close(end, *due)
    return outputs


def without_etas(outputs):
    return [output for output in outputs if output["type"] != "eta"]
