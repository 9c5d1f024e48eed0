"""The rough world alone, told by hand what a dispatcher might say. At the usual speed, 1,000 m take 260 s."""

from contextlib import closing
from itertools import pairwise
from statistics import fmean, median

import pytest
from msgspec.structs import replace

from dispatcher.events.inputs import (
    DriverLocation,
    DriverOffline,
    OrderAccepted,
    OrderCancelled,
    OrderDelivered,
    OrderPickedUp,
    OrderRejected,
)
from dispatcher.events.outputs import Alert, Eta, RouteStop, StopDone, Unassigned, WaitAdvice
from dispatcher.geometry import metres
from dispatcher.settings import make_config
from producers.days.city import lunch_peak
from producers.days.rough import roughened
from producers.days.troubles import Troubles
from producers.simulation.live import endless_world
from producers.simulation.rough.streets import Streets
from tests.simulation.rough_stage import DOWN, HEAD, UP, Stage, offer, reroute
from tests.support.days import at, order, shift
from tools.osrm.town import place


@pytest.mark.parametrize(
    ("ready_at", "troubles", "times"),
    [
        (0, {}, (380, 760)),
        (900, {}, (900, 1280)),
        (0, {"kitchen_habit_s": (600, 600)}, (600, 980)),
        (0, {"city_slowness": (1.5, 1.5)}, (510, 1020)),
        (0, {"storm_at": 190, "storm_slowness": 2}, (510, 1150)),
        (0, {"settings": {"speed_mps": 50, "detour": 3, "pickup_service_s": 0}}, (380, 760)),
    ],
)
def test_times_follow_the_truth_and_neither_the_plan_nor_the_settings(ready_at, troubles, times):
    stage = Stage([order("a", ready_at=ready_at)], **troubles).play({60: [offer()]})
    assert (stage.fate.picked_up_at, stage.fate.delivered_at) == pytest.approx(times)


def test_two_orders_for_one_door_are_one_visit():
    route = UP, replace(UP, order_id="b"), DOWN, replace(DOWN, order_id="b")
    stage = Stage([order("a"), order("b")]).play({60: [offer(route=route), replace(offer(route=route), order_id="b")]})
    assert [fate.delivered_at for fate in stage.world.fates.by_order.values()] == pytest.approx([760, 760])


@pytest.mark.parametrize(
    ("feed", "kinds"),
    [
        ("bare", []),
        ("progress", [OrderPickedUp, OrderDelivered]),
        ("full", [OrderAccepted, OrderPickedUp, OrderDelivered]),
    ],
)
def test_the_feed_changes_what_is_told_and_not_what_happens(feed, kinds):
    stage = Stage(feed=feed).play({60: [offer()]})
    assert [type(event) for event in stage.of_type(OrderAccepted | OrderPickedUp | OrderDelivered)] == kinds
    assert not any(fix.available_at for fix in stage.of_type(DriverLocation))
    figures = stage.tally.figures()
    assert (figures.delivered, figures.km_per_order, stage.fate.delivered_at) == (1, 2, 760)


@pytest.mark.parametrize(
    ("report", "unreported"),
    [
        (StopDone(**HEAD, order_id="a", driver_id="d", kind="dropoff", at=480), 1),
        (Alert(**HEAD, kind="stalled", detail="", driver_id="d"), 1),
        (Alert(**HEAD, kind="stalled", detail="", driver_id="d", order_id="a"), 0),
        (Unassigned(**HEAD, order_id="a", reason="stranded", final=False), 0),
    ],
)
def test_food_whose_drop_off_leaves_the_route_stays_in_the_bag_and_the_day_still_ends(report, unreported):
    stage = Stage().play({60: [offer()], 480: [reroute(), report]})
    assert (stage.truth.undelivered, stage.truth.left_in_bag, stage.truth.unreported) == (1, 1, unreported)
    assert (stage.tally.figures().delivered, stage.tally.figures().on_time_share) == (0, 0)
    assert not stage.world.is_over
    assert stage.play({}, until=4 * 3600).world.is_over


def test_a_stop_is_made_once_and_food_that_was_not_picked_up_is_not_delivered():
    assert Stage().play({60: [offer()], 480: [reroute(UP, DOWN)]}).fate.delivered_at == pytest.approx(760)
    truth = Stage().play({60: [offer()], 120: [reroute(DOWN)]}).truth
    assert (truth.undelivered, truth.left_in_bag) == (1, 0)


def test_a_driver_learns_at_the_restaurant_that_another_took_the_food():
    stage = Stage(shifts=[shift(), shift("e", x=3000)])
    stage.play({60: [offer()], 420: [offer("e", cause="better_plan")]})
    assert (stage.fate.carrier, stage.fate.missed_by, len(stage.of_type(OrderDelivered))) == ("d", {"e"}, 1)
    assert [fix.position for fix in stage.of_type(DriverLocation) if fix.driver_id == "e"][-1] == at(1000)
    assert (stage.truth.reassignments, stage.truth.better_plan_share) == ({"better_plan": 1}, 1)


@pytest.mark.parametrize(
    ("feed", "trouble", "rejections", "undelivered"),
    [("full", "rejected_share", 1, 1), ("bare", "rejected_share", 0, 0), ("bare", "ignored_share", 0, 1)],
)
def test_a_declined_order_is_left_out_of_later_routes(feed, trouble, rejections, undelivered):
    stage = Stage(feed=feed, **{trouble: 1}).play({60: [offer()], 120: [reroute(UP, DOWN)]})
    assert (len(stage.of_type(OrderRejected)), stage.truth.undelivered) == (rejections, undelivered)
    assert not stage.of_type(OrderAccepted)


def test_an_ignored_order_may_be_taken_when_it_is_offered_afresh():
    stage, is_ignored = Stage([order("a", ready_at=9000)], ignored_share=0.5), []
    while is_ignored[-2:] != [True, False]:
        stage.play({stage.now + 60: [offer()]}, until=stage.now + 60)
        is_ignored.append("d" in stage.fate.declined_by)
        assert stage.now < 9000
    assert stage.play({}, until=10_000).fate.delivered_at


def test_a_stalled_driver_stands_still_and_goes_on_reporting():
    stage = Stage(stall_share=1, stall_s=(900, 900)).play({60: [offer()] * 3})
    assert [fix.position for fix in stage.of_type(DriverLocation) if 60 <= fix.ts < 960] == [at(0)] * 45
    assert stage.fate.delivered_at == pytest.approx(760 + 900)


def test_a_driver_finishes_the_route_before_signing_off():
    stage = Stage(shifts=[shift(ends_at=100)]).play({60: [offer()]})
    assert isinstance(stage.sent[-1], DriverOffline)
    assert stage.fate.delivered_at < stage.sent[-1].ts < 900


def test_an_idle_driver_follows_advice():
    stage = Stage().play({60: [WaitAdvice(**HEAD, driver_id="d", restaurant_id="r", location=at(500))]})
    assert stage.sent[-1].position == at(500)


def test_a_cancelled_order_is_neither_handed_over_nor_missed():
    stage = Stage([order("a", cancellation=OrderCancelled(ts=500, order_id="a"))]).play({60: [offer()]})
    assert (stage.fate.carrier, stage.fate.delivered_at, stage.truth.undelivered) == ("d", None, 0)


def test_the_eta_error_is_that_of_the_time_last_published_before_the_pickup():
    def eta(dropoff_at):
        return Eta(**HEAD, order_id="a", driver_id="d", pickup_at=0, dropoff_at=dropoff_at, late_s=0)

    assert Stage().play({60: [offer()], 360: [eta(700)], 420: [eta(760)]}).truth.eta_error_mean_s == pytest.approx(60)


def test_fixes_have_noise_jumps_and_gaps():
    stage = Stage(fix_noise_m=15, jump_share=0.01, gaps_per_hour=1).play({}, until=86_400)
    fixes = stage.of_type(DriverLocation)[1:]
    errors = [metres(fix.position, at(0)) for fix in fixes]
    pauses = [later.ts - fix.ts for fix, later in pairwise(fixes)]
    assert 16 < median(errors) < 20
    assert 20 < sum(error > 999 for error in errors) < 70
    assert median(pauses) == 20
    assert 200 < max(pauses) <= 300


def test_a_rough_day_has_its_troubles_in_their_measure():
    calm = lunch_peak(1, 3000)
    day = roughened(calm, 1)
    assert day == roughened(calm, 1, troubles=Troubles()) != roughened(calm, 2)
    assert 1.15 < fmean(each.slowness for each in day.shifts) < 1.35
    assert 0.02 < fmean(bool(each.updates) for each in day.orders) < 0.04
    assert 60 < median(each.ready_at - each.created.ready_at for each in day.orders) < 250


def test_a_live_world_serves_an_earlier_feeds_orders_and_forgets_old_ones():
    world = endless_world(make_config(), 10_000, seed=1, orders=40, fleet=1, noise=False, feed="progress")
    here = next(event.position for event in world.advance(10_000) if getattr(event, "driver_id", "") == "c1")
    world.hear([replace(reroute(RouteStop("dropoff", "old", here, 0), driver_id="c1"), zone="city")])
    assert [event.order_id for event in world.advance(11_000) if isinstance(event, OrderDelivered)] == ["old"]
    for now in range(12_000, 200_000, 3600):
        world.advance(now)
    assert 20 < len(world.book) <= len(world.fates.by_order) < 120


def across_the_river(url):
    up, down = replace(UP, location=place(19, 5)), replace(DOWN, location=place(20, 5))
    with closing(Streets(make_config(osrm_url=url, osrm_timeout_s=60).roads)) as streets:
        stage = Stage(shifts=[replace(shift(), position=up.location)], streets=streets)
        stage.play({60: [offer(route=(up, down))]})
    assert stage.fate.delivered_at
    return [fix.position for fix in stage.of_type(DriverLocation)]


def test_drivers_take_the_streets_and_the_bridge(osrm_url):
    positions = across_the_river(osrm_url)
    assert min(metres(position, place(19.5, 0)) for position in positions) < 150
    assert max(metres(*pair) for pair in pairwise(positions)) < 300


def test_drivers_go_straight_with_a_warning_when_the_route_service_fails(start_http):
    server = start_http(lambda request, _ended: request.reply(500, b"down"))
    with pytest.warns(UserWarning, match="route service .* failed"):
        positions = across_the_river(server.url)
    assert max(metres(position, place(19.5, 5)) for position in positions) < 101
