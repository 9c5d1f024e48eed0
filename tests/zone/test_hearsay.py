"""What an operator says of an order, where the driver reports nothing."""

import pytest

from tests.support.event_scenes import Scene, change, order
from tests.support.rides import AS_PLANNED, USUAL, play, ride


@pytest.mark.parametrize(("actor", "alerts"), [("olga", 0), ("d1", 1), (None, 1)])
def test_only_a_drivers_own_report_makes_their_next_one_expected(actor, alerts):
    first = [order(1, "o0", x=0, to=50), change("delivered", 110, "o0", actor=actor), *ride({0: 0}, 200)]
    second = [event | {"ts": event["ts"] + 240} for event in (order(1), *ride(AS_PLANNED, 1800))]
    scene = Scene(**USUAL)
    outputs = play(2100, *first, *second, scene=scene)
    assert [each["outcome"] for each in scene.endings] == ["delivered", "presumed"]
    assert sum(each["type"] == "alert" for each in outputs) == alerts


def test_a_driver_hears_of_the_release_of_an_order_that_seemed_delivered():
    scene = Scene(**USUAL)
    outputs = play(1560, order(1), *ride(AS_PLANNED, 1560), change("released", 1510, remake=True), scene=scene)
    assert [each["outcome"] for each in scene.endings] == ["presumed"]
    assert [(each["driver_id"], each["route"]) for each in outputs if each["type"] == "route_changed"] == [("d1", [])]
