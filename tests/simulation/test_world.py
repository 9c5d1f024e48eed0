"""The world alone, with routes made up here. Drivers do 10 m/s, and each half of a service takes 60 s."""

import pytest

from dispatcher.events.inputs import (
    DriverLocation,
    DriverOffline,
    OrderCancelled,
    OrderDelivered,
    OrderPickedUp,
    OrderRejected,
)
from dispatcher.events.outputs import Assignment, OrderClosed, RouteChanged, RouteStop, Unassigned, WaitAdvice
from dispatcher.geometry import Point
from dispatcher.planning.matrix import RoadTimes
from dispatcher.settings import make_config
from producers.days.day import Day, Rejections
from producers.simulation.travel import Leg, Place, Travel
from producers.simulation.world import World
from tests.support.days import at, order, shift

OUT = {"event_id": "e", "zone": "default", "window_end": 0}


def world_at_60(orders, shifts=None, travel=None, no_diversion=False, rule="observed", policy="tuned", **day):
    config = make_config(speed_mps=10, detour=1, no_diversion=no_diversion, progress=rule, policy=policy)
    world = World(Day(name="", orders=orders, shifts=shifts or [shift()], **day), config, travel=travel)
    world.advance(60)
    return world


def pickup(scripted):
    return RouteStop("pickup", scripted.created.order_id, scripted.created.pickup, 0)


def dropoff(scripted):
    return RouteStop("dropoff", scripted.created.order_id, scripted.created.dropoff, 0)


def assignment(scripted, *route, driver_id="d"):
    unread = {"tier": "common", "attempt": 1, "pickup_at": 0, "dropoff_at": 0, "late_s": 0, "wait_s": 0}
    route = route or (pickup(scripted), dropoff(scripted))
    return Assignment(
        **OUT, **unread, order_id=scripted.created.order_id, driver_id=driver_id, route_version=1, route=route
    )


def progress(events):
    names = {OrderPickedUp: "up", OrderDelivered: "down", OrderRejected: "no", OrderCancelled: "off"}
    return [(names[type(event)], event.order_id, event.ts) for event in events if type(event) in names]


def last_location(events):
    return [event for event in events if isinstance(event, DriverLocation)][-1]


@pytest.mark.parametrize(
    ("ready_at", "slowness", "up", "down"), [(0, 1, 220, 440), (500, 1, 500, 720), (0, 2, 320, 640)]
)
def test_a_driver_travels_serves_and_waits_for_the_food(ready_at, slowness, up, down):
    a = order("a", ready_at=ready_at)
    world = world_at_60([a], [shift(slowness=slowness)])
    world.hear([assignment(a)])
    assert progress(world.advance(3600)) == [("up", "a", up), ("down", "a", down)]
    assert world.is_over


def test_two_pickups_at_one_point_are_one_visit():
    a, b = order("a"), order("b", dropoff=3000)
    world = world_at_60([a, b])
    world.hear([assignment(a), assignment(b, pickup(a), pickup(b), dropoff(a), dropoff(b))])
    assert [ts for *_, ts in progress(world.advance(3600))] == [220, 220, 440, 660]


@pytest.mark.parametrize("policy", ["paper", "tuned"])
def test_two_orders_for_one_door_are_one_visit_whatever_the_dispatcher_expects(policy):
    a, b = order("a"), order("b")
    world = world_at_60([a, b], policy=policy)
    world.hear([assignment(a), assignment(b, pickup(a), pickup(b), dropoff(a), dropoff(b))])
    assert [ts for *_, ts in progress(world.advance(441))] == [220, 220, 440, 440]


def test_a_driver_who_waits_at_the_restaurant_picks_up_when_told_and_no_sooner():
    a = order("a")
    world = world_at_60([a])
    world.hear([WaitAdvice(**OUT, driver_id="d", restaurant_id="r1000", location=at(1000))])
    assert last_location(world.advance(600)).position == at(1000)
    world.hear([assignment(a)])
    assert progress(world.advance(660)) == [("up", "a", 600)]


@pytest.mark.parametrize(("no_diversion", "x", "picked_up_at"), [(False, 600, 240), (True, 1000, 320)])
def test_a_driver_turns_on_the_spot_unless_diversion_is_forbidden(no_diversion, x, picked_up_at):
    a, b = order("a"), order("b", pickup=0)
    world = world_at_60([a, b], no_diversion=no_diversion)
    world.hear([assignment(a)])
    report = last_location(world.advance(120))
    assert report.position == at(x)
    assert (report.available_at == 160) == no_diversion
    world.hear([Unassigned(**OUT, order_id="a", reason="on_time", final=False), assignment(b)])
    assert progress(world.advance(3600))[0] == ("up", "b", picked_up_at)


@pytest.mark.parametrize(("rule", "served"), [("planned", "aabb"), ("observed", "bb")])
def test_a_stop_that_leaves_the_route_is_still_made_only_if_it_may_be_presumed_done(rule, served):
    a, b = order("a"), order("b")
    world = world_at_60([a, b], rule=rule)
    world.hear([assignment(a)])
    world.advance(120)
    world.hear([assignment(b)])
    assert "".join(order_id for _, order_id, _ in progress(world.advance(3600))) == served


def test_a_stale_route_repeats_no_stop():
    a = order("a")
    world = world_at_60([a])
    world.hear([assignment(a)])
    world.advance(240)
    world.hear([RouteChanged(**OUT, driver_id="d", route_version=2, route=(pickup(a), dropoff(a)))])
    assert progress(world.advance(3600)) == [("down", "a", 440)]


@pytest.mark.parametrize(("ts", "steps"), [(100, ["off"]), (300, ["up", "off"]), (441, ["up", "down"])])
def test_a_cancellation_stops_an_order_unless_it_was_delivered(ts, steps):
    a = order("a", cancellation=OrderCancelled(ts=ts, order_id="a"))
    world = world_at_60([a])
    world.hear([assignment(a)])
    assert [step[0] for step in progress(world.advance(3600))] == steps


def test_a_driver_does_nothing_for_an_order_that_they_reject():
    a = order("a")
    world = world_at_60([a], rejections=Rejections(1.0))
    world.hear([assignment(a)])
    events = world.advance(3600)
    assert progress(events) == [("no", "a", 60)]
    assert last_location(events).position == at(0)


def test_a_driver_finishes_the_route_before_going_offline():
    a = order("a")
    world = world_at_60([a], [shift(ends_at=230)])
    world.hear([assignment(a)])
    assert not any(isinstance(event, DriverOffline) for event in world.advance(420))
    assert isinstance(world.advance(480)[-1], DriverOffline)


def test_a_benchmark_courier_refuses_a_pickup_after_the_shift():
    a = order("a")
    world = world_at_60([a], [shift(ends_at=219)], is_benchmark=True)
    world.hear([assignment(a)])
    assert progress(world.advance(3600)) == [("no", "a", 220)]


def test_an_unannounced_end_of_shift_is_told_only_when_it_has_come():
    a = order("a")
    world = World(Day(name="", orders=[a], shifts=[shift(ends_at=230, announces_end=False)]), make_config())
    assert last_location(world.advance(60)).shift_ends_at is None
    world.hear([assignment(a)])
    assert last_location(world.advance(240)).shift_ends_at == 230


def test_drivers_take_the_road_time_where_it_is_known():
    class SlowBridge:
        def fetch(self, windows):
            times = RoadTimes()
            times.add([at(1000)], [at(2000)], [[900]])
            return dict.fromkeys(windows, times)

    a = order("a")
    world = world_at_60([a], travel=Travel(SlowBridge()))
    world.hear([assignment(a)])
    assert progress(world.advance(3600)) == [("up", "a", 220), ("down", "a", 1240)]


def test_a_leg_crosses_the_180th_meridian_the_short_way():
    west, east = (Place("street", "", Point(lat=0, lon=lon)) for lon in (179.99, -179.97))
    assert Leg(west, east, 0, 100).point_at(50) == Point(lat=0, lon=-179.99)


@pytest.mark.parametrize("rule", ["observed", "planned"])
def test_a_driver_takes_food_back_instead_of_to_the_door(rule):
    a = order("a")
    world = world_at_60([a], rule=rule)
    world.hear([assignment(a)])
    assert progress(world.advance(240)) == [("up", "a", 220)]
    back = RouteStop("dropoff", "a", at(1000), 0, is_return=True)
    world.hear([RouteChanged(**OUT, driver_id="d", route_version=2, route=(back,))])
    events = world.advance(900)
    assert (len(progress(events)), last_location(events).position) == (1, at(1000))


def test_a_driver_collects_food_at_a_hand_over_whatever_the_kitchen_says():
    a = order("a", ready_at=5000)
    world = world_at_60([a])
    world.hear([assignment(a, RouteStop("pickup", "a", at(1500), 0, is_handover=True), dropoff(a))])
    assert progress(world.advance(900)) == [("up", "a", 270), ("down", "a", 440)]


@pytest.mark.parametrize(("outcome", "is_over"), [("failed", True), ("presumed", False)])
def test_an_order_that_somebody_else_ends_is_over(outcome, is_over):
    world = world_at_60([order("a")])
    world.hear([OrderClosed(**OUT, order_id="a", outcome=outcome, at=60, driver_id=None)])
    assert world.is_over == is_over
