"""A driver breaks down with the food on board, and another one stands by."""

import pytest

from tests.support.event_scenes import Scene, change, order
from tests.support.rides import USUAL, play, ride, without_etas

each_progress = pytest.mark.parametrize("progress", ["observed", "reported", "planned"])
# `d1` collects the order at 1,000 and breaks down at 2,000. `d2` waits at 4,000, and may ride there and on to the door.
BREAKS_DOWN = {0: 0, 60: 0, 260: 1000, 380: 1000, 580: 2000}
RELIEVES = {0: 4000, 660: 4000, 1060: 2000, 1180: 2000, 1380: 3000}


def accident(until, *events, relief=RELIEVES, holder=BREAKS_DOWN, relief_until=None, **settings):
    """What follows the first offer."""
    scene = Scene(**USUAL | settings)
    rides = *ride(holder, until), *ride(relief, relief_until or until, "d2")
    return without_etas(play(until, order(1), change("picked_up", 320), *rides, *events, scene=scene))[1:], scene


def offers(outputs):
    """Each as its order, its driver and where it is collected."""
    return [
        (
            each["order_id"],
            each["driver_id"],
            next(s["location"]["x"] for s in each["route"] if s["order_id"] == each["order_id"]),
        )
        for each in outputs
        if each["type"] == "assignment"
    ]


def alerts(outputs):
    return [each["detail"] for each in outputs if each["type"] == "alert"]
