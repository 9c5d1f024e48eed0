"""Which stops the positions complete, and what is believed of a phone."""

import pytest

from tests.support.event_scenes import T0, Scene, change, gist, location, offline, order, stops
from tests.support.rides import AS_PLANNED, USUAL, play, ride, without_etas

DONE = ["assignment o1 d1", "stop_done o1 d1 pickup", "stop_done o1 d1 dropoff"]


@pytest.mark.parametrize("every", [5, 20, 60])
def test_a_stay_and_a_departure_make_a_stop_and_so_does_idling_at_the_last_door(every):
    outputs = play(1500, order(1), *ride(AS_PLANNED, 1500, every=every))
    assert gist(without_etas(outputs)) == DONE
    pickup_at, dropoff_at = [output["at"] - T0 for output in outputs if output["type"] == "stop_done"]
    assert 260 <= pickup_at <= 380
    assert 760 <= dropoff_at <= 900


def test_a_sign_off_at_the_door_is_a_delivery():
    assert gist(without_etas(play(900, order(1), *ride(AS_PLANNED, 820), offline(830)))) == DONE


def test_a_reported_stop_is_not_reported_again():
    events = order(1), change("picked_up", 320), change("delivered", 840), *ride(AS_PLANNED, 1500)
    assert gist(play(1500, *events)) == ["assignment o1 d1"]


def test_a_person_is_told_of_an_order_that_only_positions_end_for_a_driver_who_reports():
    reported = order(1, "o0", x=0, to=400), change("picked_up", 70, "o0"), change("delivered", 150, "o0")
    way = ride({0: 0, 70: 0, 150: 400, 240: 400, 360: 1000, 480: 1000, 880: 3000}, 1800)
    said = gist(without_etas(play(1800, *reported, order(181), *way)))
    assert said[-2:] == ["stop_done o1 d1 dropoff", "alert o1 d1 unconfirmed"]


def test_riding_past_is_not_a_visit():
    outputs = play(420, order(1), order(361, "o2", x=2000), *ride({0: 0, 60: 0, 460: 2000}, 420))
    assert not [output for output in outputs if output["type"] == "stop_done"]
    assert ("pickup", "o1") in [stop[:2] for stop in stops(without_etas(outputs)[-1])]


def test_a_stay_at_the_door_proves_a_pickup_that_a_gap_hid():
    assert gist(without_etas(play(1500, order(1), *ride(AS_PLANNED, 1500, gaps=[(200, 480)])))) == DONE


def test_a_pickup_that_a_gap_hid_stays_in_published_routes_and_out_of_the_plan():
    outputs = play(660, order(1), order(601, "o2", x=3200, to=5000), *ride(AS_PLANNED, 660, gaps=[(200, 480)]))
    route = stops(without_etas(outputs)[-1])
    assert route[0] == ("pickup", "o1", 660)
    assert route[1][:2] == ("dropoff", "o1")
    assert route[1][2] < 900


def test_a_drop_off_that_a_gap_hid_gets_an_alert():
    outputs = play(1800, order(1), *ride(AS_PLANNED | {900: 3000, 1300: 5000}, 1800, gaps=[(720, 1000)]))
    assert gist(without_etas(outputs)) == [*DONE[:2], "alert o1 d1 unconfirmed"]


def test_nothing_is_put_before_a_visit_that_is_under_way():
    waiting = ride({0: 0, 60: 0, 260: 1000}, 480)
    outputs = play(480, order(1, ready_at=T0 + 1500), order(421, "o2", x=800, to=600), *waiting)
    assert stops(without_etas(outputs)[-1])[0][:2] == ("pickup", "o1")


def test_a_later_ready_time_undoes_a_pickup_that_positions_showed():
    outputs = play(540, order(1), change("updated", 500, ready_at=T0 + 1200), *ride(AS_PLANNED, 540))
    assert gist(without_etas(outputs))[1:] == ["stop_done o1 d1 pickup", "route_changed d1"]
    assert stops(without_etas(outputs)[-1])[0] == ("pickup", "o1", 1200)


def test_order_ready_brings_the_pickup_forward():
    outputs = play(120, order(1, ready_at=T0 + 900), change("ready", 100), *ride({0: 0}, 120))
    assert stops(without_etas(outputs)[-1])[0] == ("pickup", "o1", 380)


def nearest(*events, at=120, **settings):
    """Who gets an order at the origin: d1, or d2 who is 2 km away."""
    scene = Scene(**USUAL | settings)
    outputs = play(at, *events, *ride({0: 2000}, at, "d2"), order(at - 1, x=0), scene=scene)
    return outputs[-1]["driver_id"], scene.dispatcher.drain_ignored_fixes()


def test_jumps_are_ignored_and_counted_until_three_fixes_agree():
    jumps = [location(1, x=9000), location(21), location(41, x=5)]
    assert nearest(*jumps) == ("d2", {"jump": 2})
    assert nearest(*jumps, location(61, x=10)) == ("d1", {"jump": 2})


def test_an_inaccurate_fix_is_ignored():
    assert nearest(location(1, x=2500), location(110, accuracy_m=3000)) == ("d2", {"inaccurate": 1})
    assert nearest(location(1, x=2500), location(110, accuracy_m=30)) == ("d1", {})


def test_a_phone_that_only_has_inaccurate_fixes_is_believed_in_the_end():
    assert nearest(location(1, accuracy_m=500))[0] == "d2"
    assert nearest(*[location(at, accuracy_m=500) for at in (1, 21, 41)])[0] == "d1"


@pytest.mark.parametrize("later_at", [30, 90])
def test_a_time_from_the_future_outranks_no_later_record(later_at):
    ahead = location(560) | {"arrives": 20}
    assert nearest(ahead)[0] == "d1"
    assert nearest(ahead, offline(later_at))[0] == "d2"
    assert nearest(ahead, location(later_at, x=7000))[0] == "d2"
    assert nearest(offline(560) | {"arrives": 20}, location(later_at))[0] == "d1"


def test_a_clock_that_is_set_back_is_followed():
    back = [location(at - 10**8, x=3000 - 10 * at) | {"arrives": at} for at in range(21, 300, 20)]
    assert nearest(location(1, x=3000), *back, at=300)[0] == "d1"


def test_old_locations_that_come_again_do_not_undo_a_sign_off():
    again = [location(at) | {"arrives": 70} for at in (1, 11, 21, 31)]
    assert nearest(*ride({0: 0}, 40, every=10), offline(50), *again)[0] == "d2"


def test_a_backlog_with_no_arrivals_waits_in_small_records_and_is_followed_at_the_close():
    scene = Scene(**USUAL)
    scene.close(60, order(1), location(1))
    for fix in ride(AS_PLANNED, 1500, every=2)[30:]:
        scene.dispatcher.submit(fix)
    assert max(len(value) for _, value in scene.dispatcher.snapshot()) < 8000
    assert gist(scene.close(1500)) == DONE[1:]
