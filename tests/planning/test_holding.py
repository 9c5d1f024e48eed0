from msgspec.structs import replace

from dispatcher import Dispatcher
from tests.support.event_scenes import T0, Scene, gist, location, order


def tuned(**settings):
    return Scene(**{"progress": "planned", "driver_timeout_s": 9000, "driver_lost_s": 9000, **settings})


def test_an_order_is_held_until_its_driver_must_leave_and_loses_no_time():
    scene = tuned()
    assert gist(scene.close(60, location(1), order(1, ready_at=T0 + 400))) == ["unassigned o1 held"]
    assert scene.close(120) == scene.close(180) == []
    [assignment] = scene.close(240)
    assert assignment["pickup_at"] == T0 + 400


def test_a_held_order_goes_to_a_better_driver_who_turns_up():
    scene = tuned()
    scene.close(60, location(1), order(1, ready_at=T0 + 400))
    assert gist(scene.close(360, location(300, "own", x=900, restaurant_id="r1"))) == ["assignment o1 own"]


def test_ready_food_is_not_held():
    assert gist(tuned().close(60, location(1, x=1000), order(1))) == ["assignment o1 d1"]


def test_nothing_is_held_for_a_driver_who_is_about_to_count_as_quiet():
    outputs = tuned(driver_timeout_s=100).close(60, location(1), order(1, ready_at=T0 + 900))
    assert gist(outputs) == ["assignment o1 d1"]


def test_a_final_close_holds_nothing():
    assert gist(tuned().close(60, location(1), order(1, ready_at=T0 + 900), final=True)) == ["assignment o1 d1"]


def test_a_later_trip_is_held_while_the_first_goes_out():
    outputs = tuned().close(60, location(1), order(1), order(1, "o2", x=3000, to=5000, ready_at=T0 + 1200))
    assert gist(outputs) == ["assignment o1 d1", "unassigned o2 held"]
    assert {stop["order_id"] for stop in outputs[0]["route"]} == {"o1"}


def test_an_order_past_its_promise_is_not_held():
    outputs = tuned().close(60, location(1), order(1, ready_at=T0 + 900, promised_at=T0 + 30))
    assert gist(outputs) == ["assignment o1 d1"]


def behind_a_long_trip(scene, **fields):
    """The only driver is busy for 15 minutes."""
    scene.close(60, location(1), order(1, "long", x=0, to=9000, promised_at=T0 + 961, **fields))
    return gist(scene.close(120, order(61, x=0, to=-1000, promised_at=T0 + 70, **fields)))


def test_behind_a_long_trip_an_order_past_its_promise_waits_for_a_driver_who_signs_on():
    scene = tuned()
    assert behind_a_long_trip(scene) == ["unassigned o1 held"]
    assert gist(scene.close(180, location(170, "fresh"))) == ["assignment o1 fresh"]


def test_with_no_other_driver_it_goes_out_ten_minutes_before_that_trip_ends():
    scene = tuned()
    behind_a_long_trip(scene)
    outputs = {at: scene.close(at, location(at - 1, x=10 * (at - 60))) for at in range(180, 900, 60)}
    assert {at: gist(events) for at, events in outputs.items() if events} == {360: ["assignment o1 d1"]}


def test_behind_a_driver_who_gets_nowhere_it_goes_out_15_minutes_after_its_promise():
    scene = tuned(progress="observed", rescue=False)
    behind_a_long_trip(scene)
    outputs = {at: gist(scene.close(at, location(at - 1))) for at in range(180, 1200, 60)}
    assert [at for at, events in outputs.items() if "assignment o1 d1" in events] == [1020]


def test_it_is_not_held_for_a_driver_whose_shift_is_nearly_over():
    scene = tuned()
    scene.close(0, location(-1, shift_ends_at=T0 + 2400))
    assert behind_a_long_trip(scene) == ["assignment o1 d1"]


def test_no_order_is_held_until_it_expires():
    assert behind_a_long_trip(tuned(expire_s=120)) == ["assignment o1 d1"]


def test_nor_is_one_whose_zone_has_less_patience_than_its_pool():
    scene = tuned(pool="city")
    config = scene.dispatcher.config
    scene.dispatcher = Dispatcher(replace(config, zones={"hasty": replace(config.dispatch, expire_s=120)}))
    assert behind_a_long_trip(scene, zone="hasty") == ["assignment o1 d1"]
