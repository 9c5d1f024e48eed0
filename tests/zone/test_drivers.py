import pytest

from dispatcher.events.inputs import TRAITS, DriverLocation
from dispatcher.zone.reports import take_at_its_word
from dispatcher.zone.state import NOWHERE, DriverState
from tests.support.event_scenes import T0, PaperScene, Scene, change, gist, location, offline, order, stops

PATIENT = {"driver_timeout_s": 100_000, "driver_lost_s": 100_000}


def reporting_scene(**settings):
    """d1 has reported one delivery, and now holds o1: pickup at 220, drop-off at 420."""
    scene = PaperScene(**settings)
    scene.close(60, location(1), order(1, "first"))
    scene.close(120, change("delivered", 61, "first"), order(62))
    return scene


def test_an_older_location_never_overwrites_a_newer_one():
    [assignment] = PaperScene().close(60, location(20, x=1000), location(10, x=-5000), order(1))
    assert assignment["pickup_at"] == T0 + 60


def test_an_absent_field_keeps_its_value_even_from_a_straggler():
    [assignment] = Scene().close(60, location(20), location(10, restaurant_id="r1"), order(1))
    assert assignment["tier"] == "specialized"


def test_null_makes_a_driver_common_again():
    [assignment] = Scene().close(60, location(10, restaurant_id="r1"), location(20, restaurant_id=None), order(1))
    assert assignment["tier"] == "common"


@pytest.mark.parametrize(("heard_at", "expected"), [(0, "unassigned o1 no_driver"), (1, "assignment o1 d1")])
def test_a_quiet_driver_gets_nothing_new(heard_at, expected):
    assert gist(PaperScene().close(180, location(heard_at), order(170))) == [expected]


def test_going_offline_frees_what_is_not_picked_up_and_strands_the_rest():
    scene = PaperScene()
    scene.close(60, location(1), order(1), order(1, "o2"))
    outputs = scene.close(120, change("picked_up", 61), offline(62), location(63, "d2"))
    assert gist(outputs) == ["unassigned o1 stranded", "route_changed d1", "assignment o2 d2 driver_gone"]


def test_a_delivery_closes_a_stranded_order_and_silence_ends_it():
    scene = Scene()
    scene.close(60, location(1), order(1), order(1, "o2"))
    scene.close(120, change("picked_up", 61), change("picked_up", 61, "o2"), offline(62))
    assert scene.close(180, change("delivered", 121)) == []
    assert gist(scene.close(6060)) == ["unassigned o2 stranded final"]


def test_rejecting_food_on_board_strands_it():
    scene = PaperScene()
    scene.close(60, location(1), location(1, "d2", x=-900), order(1))
    outputs = scene.close(120, change("picked_up", 61), change("rejected", 62, driver_id="d1"))
    assert gist(outputs) == ["unassigned o1 stranded", "route_changed d1"]


def test_a_location_from_before_the_sign_off_brings_nobody_back():
    scene = Scene()
    scene.close(60, offline(30))
    assert gist(scene.close(120, location(20), order(61))) == ["unassigned o1 no_driver"]
    assert gist(scene.close(180, location(121))) == ["assignment o1 d1"]


def test_a_late_sign_off_leaves_what_the_driver_got_after_returning():
    scene = Scene()
    scene.close(60, location(40), order(1))
    assert scene.close(120, offline(30)) == []


def test_a_silent_driver_is_lost_and_the_order_goes_to_another():
    scene = PaperScene()
    scene.close(60, location(0), order(1, ready_at=T0 + 1500))
    assert scene.close(840) == []
    assert gist(scene.close(900, location(899, "d2"))) == ["route_changed d1", "assignment o1 d2 driver_gone"]


def test_with_no_reports_a_stop_is_done_at_its_planned_time():
    scene = PaperScene(**PATIENT)
    scene.close(60, location(1), order(1))
    [assignment] = scene.close(180, order(170, "o2", x=3000, to=5000))
    assert [stop[:2] for stop in stops(assignment)] == [("dropoff", "o1"), ("pickup", "o2"), ("dropoff", "o2")]


def test_a_sign_off_after_the_planned_delivery_gives_nothing_out_again():
    scene = PaperScene(**PATIENT)
    scene.close(60, location(1), location(1, "d2", x=-900), order(1))
    assert scene.close(600, offline(590)) == []


def test_a_driver_who_reports_keeps_a_stop_past_its_planned_time():
    [assignment] = reporting_scene(**PATIENT).close(600, order(590, "o2"))
    assert ("pickup", "o1", 700) in stops(assignment)


def test_an_overdue_stop_is_given_up_with_an_event_and_never_given_out_again():
    scene = reporting_scene(**PATIENT)
    assert scene.close(1980) == []
    assert gist(scene.close(2040)) == ["unassigned o1 stranded", "route_changed d1"]
    assert gist(scene.close(2100, order(2041, "o2"))) == ["assignment o2 d1"]


def test_a_pickup_long_after_the_plan_puts_the_dropoff_back():
    scene = PaperScene(**PATIENT)
    scene.close(60, location(1), order(1))
    scene.close(600)
    [changed] = scene.close(660, location(640, x=1000), change("picked_up", 650))
    assert stops(changed) == [("dropoff", "o1", 860)]


def test_route_versions_go_on_after_a_driver_is_forgotten():
    scene = PaperScene(forget_driver_s=1000)
    scene.close(60, location(1), order(1))
    scene.close(1200)
    assert not any(b"d1" in key for key, _ in scene.dispatcher.snapshot())
    [assignment] = scene.close(1260, location(1201), order(1201, "o2"))
    assert assignment["route_version"] == 2


@pytest.mark.parametrize("restarts", [False, True])
def test_an_emptied_zone_frees_its_slot_and_keeps_its_route_versions(restarts):
    limits = {"max_zones": 1, "forget_order_s": 60, "forget_driver_s": 60, "expire_s": 0, "default_promise_s": 600}
    scene = PaperScene(**limits)

    def work(at, zone):
        [assignment] = scene.close(at + 60, location(at + 1, zone=zone), order(at + 1, f"o{at}", zone=zone))
        for later in (600, 1200, 1800):
            scene.close(at + later)
        if restarts:
            saved, scene.dispatcher = scene.dispatcher.snapshot(), PaperScene(**limits).dispatcher
            for key, value in saved:
                scene.dispatcher.restore(key, value)
        return assignment["route_version"]

    assert [work(0, "a"), work(1800, "b"), work(3600, "a")] == [1, 1, 2]


@pytest.mark.parametrize("trait", TRAITS)
def test_each_trait_keeps_its_newest_value(trait):
    driver = DriverState(driver_id="d", position=NOWHERE)
    for ts, value in [(2, "new"), (1, "old")]:
        take_at_its_word(driver, DriverLocation(ts=ts, driver_id="d", position=NOWHERE, **{trait: value}))
    assert getattr(driver, trait) == "new"
