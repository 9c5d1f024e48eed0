from pathlib import Path

import pytest

from dispatcher import as_dict, replay_logs
from tests.support.event_scenes import T0, Scene, change, location, order

CASE = Path(__file__).parents[1] / "fixtures" / "orders" / "priority-overtaken.jsonl"


def vip_times(outputs):
    return [
        stop["at"]
        for each in outputs
        for stop in each.get("route", ())
        if stop["order_id"] == "vip" and stop["kind"] == "dropoff"
    ]


def delay_s(outputs):
    return max(times := vip_times(outputs)) - times[0]


def replayed(**settings):
    return [as_dict(event) for event in replay_logs(CASE, **settings)]


@pytest.mark.parametrize("progress", ["planned", "observed", "reported"])
def test_ordinary_orders_do_not_delay_an_urgent_one_by_ten_minutes(progress):
    outputs = replayed(progress=progress)
    assert delay_s(outputs) <= 180
    assert delay_s(replayed(progress=progress, max_overtaken_s=0)) > 500
    assert {each["order_id"] for each in outputs if each["type"] == "assignment"} == {"vip", "o2", "o3", "o4"}


@pytest.mark.parametrize("settings", [{"max_overtaken_s": 0}, {"policy": "paper"}, {}])
def test_each_order_that_a_new_route_moves_gets_an_eta(settings):
    outputs, told, moves = replayed(progress="observed", **settings), {}, 0
    for close in sorted({each["window_end"] for each in outputs}):
        events = [each for each in outputs if each["window_end"] == close]
        told |= {each["order_id"]: each["dropoff_at"] for each in events if "dropoff_at" in each}
        moves += sum(each["type"] == "eta" for each in events)
        for route in [each["route"] for each in events if "route" in each][-1:]:
            assert all(abs(stop["at"] - told[stop["order_id"]]) < 120 for stop in route if stop["kind"] == "dropoff")
    assert moves


def on_the_way(at, count, first=0, **fields):
    """With 60 s at each door, every one of these that goes first delays the far order by a minute."""
    return [
        order(at, f"o{n}", x=0, to=1000 + 100 * n, ready_at=T0 + 900, **fields) for n in range(first, first + count)
    ]


def far(priority):
    return order(10, "vip", x=0, to=6000, ready_at=T0 + 900, priority=priority)


def new_scene(**settings):
    return Scene(**{"dropoff_service_s": 60, "capacity": 20, "hold": False} | settings)


def ahead(outputs):
    """Of the far order, in the last route."""
    route = [each["route"] for each in outputs if "route" in each][-1]
    return [stop["order_id"] for stop in route if stop["kind"] == "dropoff"].index("vip")


def assigned(outputs):
    return sum(each["type"] == "assignment" for each in outputs)


@pytest.mark.parametrize("settings", [{}, {"improve": False}, {"plan_late": False}, {"max_work_per_s": 100}])
@pytest.mark.parametrize("is_routed", [False, True])
@pytest.mark.parametrize(("priority", "others", "count"), [(100, 0, 2), (50, 0, 4), (100, 50, 4), (100, 100, 6)])
def test_the_shield_grows_with_the_difference(priority, others, count, is_routed, settings):
    scene, outputs = new_scene(**settings), []
    scene.dispatcher.submit(far(priority))
    if is_routed:
        outputs += scene.close(60, location(50))
    outputs += scene.close(120, location(110), *on_the_way(70, 6, priority=others))
    for close in range(180, 600, 60):
        outputs += scene.close(close, location(close - 10))
    assert (ahead(outputs), assigned(outputs)) == (count, 7)
    assert {stop["promised_at"] for stop in outputs[-1].get("route", ()) if "promised_at" in stop} <= {
        T0 + 2410,
        T0 + 2470,
    }


@pytest.mark.parametrize("is_forced", [False, True])
def test_small_delays_do_not_add_up(is_forced):
    scene = new_scene()
    outputs = scene.close(60, location(50), far(100))
    for number in range(6):
        now = 120 + 60 * number
        forced = [change("assigned", now - 5, f"o{number}", driver_id="d1")] * is_forced
        outputs += scene.close(now, location(now - 10), *on_the_way(now - 20, 1, number), *forced)
    assert (delay_s(outputs), assigned(outputs)) == (120, 7)


def test_orders_that_are_late_already_do_not_overtake_either():
    scene = new_scene()
    outputs = scene.close(60, location(50), far(100))
    outputs += scene.close(120, location(110), *on_the_way(70, 6, promised_at=T0 + 80))
    assert (delay_s(outputs), assigned(outputs)) == (120, 7)


def test_reassigning_does_not_resequence_past_the_shield():
    def delay_with(priority):
        scene = new_scene(reassign=True, reassign_gain_s=60)
        outputs = scene.close(60, location(50), far(100))
        outputs += scene.close(120, location(110), *on_the_way(70, 6))
        outputs += scene.close(180, location(170), change("updated", 130, "vip", priority=priority))
        for close in range(240, 600, 60):
            outputs += scene.close(close, location(close - 10))
        return delay_s(outputs)

    assert delay_with(100) == 120 < delay_with(0)


def test_an_order_that_has_waited_past_its_promise_is_not_put_behind_new_urgent_ones():
    scene = new_scene(priority_ageing_s=60)
    scene.close(600, *on_the_way(10, 6, promised_at=T0 + 20))
    assert ahead(scene.close(660, location(650), far(100))) == 6


@pytest.mark.parametrize(("service_s", "limit_s"), [(60, 240), (200, 200)])
def test_forced_orders_pay_by_their_own_priority_whoever_else_is_in_the_route(service_s, limit_s):
    scene = new_scene(dropoff_service_s=service_s)
    outputs = scene.close(60, location(50), far(100), order(10, "last", x=0, to=7000, ready_at=T0 + 900))
    for number in range(6):
        now, forced = 120 + 60 * number, change("assigned", 115 + 60 * number, f"o{number}", driver_id="d1")
        outputs += scene.close(now, location(now - 10), *on_the_way(now - 20, 1, number, priority=50), forced)
    assert (delay_s(outputs), assigned(outputs)) == (limit_s, 8)
