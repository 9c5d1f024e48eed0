"""Mishaps and the operator, with routes made up here."""

import pytest
from msgspec.structs import replace

from dispatcher.events.inputs import (
    AlertAcknowledged,
    DispatchPaused,
    DispatchResumed,
    DriverStatus,
    OrderDelivered,
    OrderFailed,
    OrderPickedUp,
    OrderReleased,
    OrderUpdated,
)
from dispatcher.events.outputs import Alert, OrderClosed
from dispatcher.geometry import metres
from producers.days.habits import HABITS, MISHAPS, read_habits
from producers.simulation.rough import rough_courier
from producers.simulation.rough.mishaps import Closure
from tests.simulation.rough_stage import DOWN, HEAD, UP, Stage, offer, reroute
from tests.support.days import at, shift

ABSENT = {"absent_share": 1}
ANSWERED = {"has_operator": True, "call_share": 1, "operator_s": (120, 120)}
CRASH = {"accident_share": 1, "accident_s": (3000, 3000), "spoiled_share": 0}
ALERT = Alert(**HEAD, kind="stalled", detail="", driver_id="d", order_id="a")


def test_the_mishaps_have_one_name_together():
    assert read_habits("no-mishaps") == HABITS.keys() - MISHAPS
    assert read_habits("mishaps,no-operator") == {"not-at-home", "accidents", "closures"}


@pytest.mark.parametrize(("feed", "reports"), [("progress", 1), ("bare", 0)])
def test_with_nobody_at_home_and_no_operator_the_driver_gives_up(feed, reports):
    stage = Stage(feed=feed, **ABSENT).play({60: [offer()]})
    assert (len(stage.of_type(OrderFailed)), stage.of_type(OrderDelivered)) == (reports, [])
    assert stage.tally.figures().final_reasons == {"failed": 1}


def test_a_wrong_ending_is_counted_and_the_day_waits_for_one():
    stage = Stage(feed="bare", **ABSENT).play({60: [offer()]})
    assert not stage.world.is_over
    assert stage.truth.endings.others_wrong == {"open for failed": 1}
    stage.world.hear([OrderClosed(**HEAD, order_id="a", outcome="presumed", at=0, driver_id="d")])
    assert stage.world.is_over
    assert stage.truth.endings.others_wrong == {"presumed for failed": 1}
    assert stage.tally.figures().delivered == 0


def test_a_customer_who_is_elsewhere_is_served_only_at_the_new_door():
    stage = Stage(**ABSENT, **ANSWERED, elsewhere_share=1).play({60: [offer()], 1800: [reroute(DOWN)]})
    (update,) = stage.of_type(OrderUpdated)
    assert stage.fate.delivered_at is None
    stage.play({3060: [reroute(replace(DOWN, location=update.dropoff))]}, 4000)
    assert stage.tally.figures().delivered == 1


def test_food_goes_back_and_the_apps_report_of_that_is_no_delivery():
    stage = Stage(**ABSENT, **ANSWERED, elsewhere_share=0, return_share=1).play({60: [offer()]})
    assert [event.return_food for event in stage.of_type(OrderFailed)] == [True]
    stage.play({3060: [reroute(replace(DOWN, location=UP.location, is_return=True))]}, 4000)
    assert [event.ts for event in stage.of_type(OrderDelivered)] == [int(stage.fate.returned_at)]
    assert stage.fate.returned_at > 3060 + 260
    assert (stage.tally.figures().delivered, stage.truth.left_in_bag) == (0, 0)


def crashed(**troubles):
    return Stage(shifts=[shift(), shift("relief")], **CRASH | ANSWERED | troubles).play({60: [offer()]}, 1200)


def hand_over(stage, place):
    route = (replace(UP, location=place, is_handover=True, holder_id="d"), DOWN)
    return stage.play({1260: [reroute(), offer("relief", route, cause="operator")]}, 2700)


def test_after_an_accident_the_food_moves_from_bag_to_bag():
    stage = crashed()
    assert [event.paused for event in stage.of_type(DriverStatus)] == [True]
    assert [event.remake for event in stage.of_type(OrderReleased)] == [False]
    hand_over(stage, stage.fate.handover_at)
    assert (stage.fate.carrier, len(stage.of_type(OrderPickedUp)), stage.truth.taken_with_food) == ("relief", 2, 0)
    statuses = stage.play({}, 4200).of_type(DriverStatus)
    assert [event.paused for event in statuses if event.driver_id == "d"] == [True, False]


def test_a_hand_over_at_the_wrong_place_gives_no_food_and_leads_to_a_remake():
    stage = hand_over(crashed(), at(-1000))
    assert len(stage.of_type(OrderPickedUp)) == 1
    assert [event.remake for event in stage.of_type(OrderReleased)] == [False, True]


def test_a_relief_who_is_sent_to_the_restaurant_is_counted_and_finds_nothing():
    stage = crashed().play({1260: [reroute(), offer("relief", cause="operator")]}, 2700)
    assert (stage.fate.carrier, stage.truth.taken_with_food) == ("d", 1)


def test_spoiled_food_is_remade_and_collected_when_it_is_ready():
    stage = crashed(spoiled_share=1, remake_s=(1500, 1500))
    (release,) = stage.of_type(OrderReleased)
    stage.play({1260: [reroute(), offer("relief", (UP,), cause="operator")]})
    assert (release.remake, stage.fate.carrier, stage.fate.picked_up_at) == (True, "relief", release.ready_at)


def test_with_no_pickup_reported_the_operator_names_the_place():
    (release,) = crashed(feed="bare").of_type(OrderReleased)
    assert metres(UP.location, release.pickup) + metres(release.pickup, DOWN.location) == pytest.approx(1000, abs=1)


def test_the_operator_learns_of_an_accident_only_from_a_call_or_an_alert():
    stage = crashed(call_share=0)
    assert stage.truth.commands == {}
    stage.play({1260: [ALERT]}, 1500)
    assert [event.alert_id for event in stage.of_type(AlertAcknowledged)] == [ALERT.event_id]
    assert 1380 <= stage.of_type(OrderReleased)[0].ts < 1440


def test_the_operator_reports_a_delivery_only_once_the_driver_has_made_it():
    stage = Stage(feed="bare", **ANSWERED).play({60: [offer()], 180: [ALERT], 1800: [ALERT]})
    assert [(event.actor, event.ts > 1800) for event in stage.of_type(OrderDelivered)] == [("operator", True)]


@pytest.fixture
def closed_until(monkeypatch):
    def stage(reopens_at, **troubles):
        def closure_at(rough, zone, name, ts):
            return Closure(name, reopens_at) if ts < reopens_at else None

        monkeypatch.setattr(rough_courier, "closure_at", closure_at)
        return Stage(closure_share=1, **troubles).play({60: [offer()]}, 6000)

    return stage


def test_no_food_leaves_a_closed_restaurant(closed_until):
    assert closed_until(2000).fate.picked_up_at == 2000


@pytest.mark.parametrize(("reopens_at", "command"), [(2000, OrderReleased), (5000, OrderFailed)])
def test_a_closed_restaurant_is_paused_until_it_opens_and_its_order_is_released_or_fails(
    closed_until, reopens_at, command
):
    stage = closed_until(reopens_at, **ANSWERED)
    (pause,) = stage.of_type(DispatchPaused)
    assert reopens_at <= (pause.until or stage.of_type(DispatchResumed)[0].ts) <= reopens_at + 180
    assert [type(event) for event in stage.of_type(OrderReleased | OrderFailed)] == [command]


def test_a_remake_that_a_real_operator_asks_for_is_made():
    stage = Stage(shifts=[shift(), shift("relief")]).play(
        {60: [offer()], 480: [reroute(), offer("relief", cause="operator")]}
    )
    assert (stage.fate.carrier, stage.fate.outcome) == ("relief", "delivered")
