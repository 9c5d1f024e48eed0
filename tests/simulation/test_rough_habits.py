"""Each habit of the rough world, with no dispatcher. At the usual speed, 1,000 m take 260 s."""

from collections import defaultdict
from itertools import pairwise
from statistics import fmean, pstdev

import pytest
from msgspec.structs import replace

from dispatcher.events.inputs import (
    DriverLocation,
    DriverOffline,
    OrderCreated,
    OrderDelivered,
    OrderPickedUp,
    OrderUpdated,
)
from dispatcher.events.outputs import Alert, RouteStop, Unassigned, WaitAdvice
from dispatcher.geometry import metres
from dispatcher.settings import Sources
from producers.days.choice import choose_day
from producers.days.habits import HABITS, PINS_AND_PHONES, read_habits, with_habits
from producers.days.troubles import Troubles
from tests.simulation.rough_stage import DOWN, HEAD, UP, Stage, offer, reroute
from tests.support.days import at, order, shift

WRONG_PINS = {"wrong_restaurant_share": 1, "wrong_door_share": 1}


def fixes(stage):
    """Without the sign-on."""
    return stage.of_type(DriverLocation)[1:]


def arrivals(stage):
    return [(at, event) for at, event in zip(stage.arrivals, stage.sent, strict=True) if event in fixes(stage)]


def deliver(stage):
    """The route has the pins that the dispatcher was told."""
    (told,) = stage.play({}, until=60).of_type(OrderCreated)
    stage.world.hear([offer(route=(replace(UP, location=told.pickup), replace(DOWN, location=told.dropoff)))])
    return stage.play({})


def crowd(size, until=3000, **troubles):
    """Each driver has an order of their own, with a restaurant and a door of its own."""
    orders = [order(f"o{n}", pickup=1000 + n, dropoff=2000 + n) for n in range(size)]
    stage = Stage(orders, [shift(f"d{n}") for n in range(size)], **troubles).play({}, until=60)
    stage.world.hear(
        reroute(
            RouteStop("pickup", told.order_id, told.pickup, 0),
            RouteStop("dropoff", told.order_id, told.dropoff, 0),
            driver_id=told.order_id.replace("o", "d"),
        )
        for told in stage.of_type(OrderCreated)
    )
    return stage.play({}, until=until)


def delivery_times(stage):
    return [fate.delivered_at for fate in stage.world.fates.by_order.values()]


def test_the_dispatcher_gets_the_wrong_pins_and_the_driver_goes_to_the_true_places():
    stage = deliver(Stage(**WRONG_PINS))
    (told,) = stage.of_type(OrderCreated)
    assert 100 <= metres(told.pickup, at(1000)) <= 300
    assert 80 <= metres(told.dropoff, at(2000)) <= 200
    assert fixes(stage) == fixes(deliver(Stage()))
    assert stage.fate.delivered_at == pytest.approx(760)


def test_a_restaurant_has_one_wrong_pin_and_a_driver_waits_at_its_true_place():
    stage = Stage([order("a"), order("b")], **WRONG_PINS).play({}, until=60)
    (pin,) = {told.pickup for told in stage.of_type(OrderCreated)}
    stage.play({120: [WaitAdvice(**HEAD, driver_id="d", restaurant_id="r1000", location=pin)]})
    assert stage.sent[-1].position == at(1000) != pin


def test_a_driver_finds_the_places_although_the_dispatcher_moved_their_wrong_pins():
    route = (replace(UP, location=at(1030)), replace(DOWN, location=at(1970)))
    assert Stage(**WRONG_PINS).play({60: [offer(route=route)]}).fate.delivered_at == pytest.approx(760)


def test_a_new_door_has_a_wrong_pin_too_and_counts_once_the_route_shows_it():
    def moved():
        return Stage([order("a", updates=(OrderUpdated(ts=100, order_id="a", dropoff=at(3000)),))], **WRONG_PINS)

    assert deliver(moved()).sent[-1].position == at(2000)
    stage = moved().play({}, until=120)
    (update,) = stage.of_type(OrderUpdated)
    assert 80 <= metres(update.dropoff, at(3000)) <= 200
    assert stage.play({180: [offer(route=(UP, replace(DOWN, location=update.dropoff)))]}).sent[-1].position == at(3000)


def test_a_fifth_of_restaurants_and_a_tenth_of_doors_have_wrong_pins():
    told = crowd(1000, until=60, **HABITS["wrong-pins"]).of_type(OrderCreated)
    assert 0.16 < fmean(each.pickup != at(1000 + n) for n, each in enumerate(told)) < 0.24
    assert 0.07 < fmean(each.dropoff != at(2000 + n) for n, each in enumerate(told)) < 0.13


@pytest.mark.parametrize(
    ("share", "stay"), [("indoor_restaurant_share", (320, 440)), ("indoor_door_share", (700, 820))]
)
def test_a_stay_indoors_has_no_fix_and_the_other_fixes_are_the_same(share, stay):
    outdoors = fixes(deliver(Stage(fix_noise_m=15)))
    kept = [fix for fix in outdoors if not stay[0] <= fix.ts < stay[1]]
    assert fixes(deliver(Stage(fix_noise_m=15, **{share: 1}))) == kept != outdoors


def test_a_phone_that_reports_by_distance_is_silent_while_it_stands():
    sent = fixes(deliver(Stage(by_distance_share=1, distance_step_m=(100, 100), heartbeat_share=0)))
    assert all(100 <= metres(fix.position, later.position) < 125 for fix, later in pairwise(sent))
    assert len(sent) > 15
    assert sent[-1].ts < 705


def test_some_send_a_heartbeat_and_all_tell_of_a_break():
    beats = fixes(Stage(by_distance_share=1, heartbeat_share=1, heartbeat_s=(300, 300)).play({}))
    assert {later.ts - fix.ts for fix, later in pairwise(beats)} == {300}
    stage = Stage(shifts=[shift(pauses=((600, 1200),))], by_distance_share=1, heartbeat_share=0).play({})
    assert [(fix.ts // 10, fix.paused) for fix in fixes(stage)] == [(60, True), (120, False)]


@pytest.mark.parametrize("newest_first", [False, True])
def test_batched_fixes_keep_their_stamps_and_arrive_together_before_the_sign_off(newest_first):
    shifts = [shift(ends_at=1000)]
    stage = deliver(Stage(shifts=shifts, batch_share=1, batch_s=(120, 120), newest_first_share=newest_first))
    assert sorted(fixes(stage), key=lambda fix: fix.ts) == fixes(deliver(Stage(shifts=shifts)))
    batches = defaultdict(list)
    for arrival, fix in arrivals(stage):
        batches[arrival].append(fix.ts)
    assert {later - arrival for arrival, later in pairwise(list(batches)[:-1])} == {120}
    assert all(
        stamps == sorted(stamps, reverse=newest_first) and max(stamps) <= arrival for arrival, stamps in batches.items()
    )
    assert stage.arrivals == sorted(stage.arrivals)
    assert isinstance(stage.sent[-1], DriverOffline)


def test_wrong_clocks_are_fast_or_slow_and_their_fixes_arrive_at_once():
    stage, errors = crowd(20, until=900, wrong_clock_share=1), defaultdict(set)
    for arrival, event in zip(stage.arrivals, stage.sent, strict=True):
        if isinstance(event, DriverLocation) and arrival > 300:
            errors[event.driver_id].add(event.ts - arrival)
    errors = [error for (error,) in errors.values()]
    assert all(30 <= abs(error) <= 300 for error in errors)
    assert min(errors) < 0 < max(errors)


def test_a_second_phone_reports_from_the_place_of_sign_on_until_the_sign_off():
    shifts = [shift(ends_at=1000)]
    stage = deliver(Stage(shifts=shifts, second_phone_share=1, second_phone_interval_s=(50, 50)))
    own = fixes(deliver(Stage(shifts=shifts)))
    assert [fix.position for fix in fixes(stage) if fix not in own] == [at(0)] * 20
    assert set(own) < set(fixes(stage))
    assert isinstance(stage.sent[-1], DriverOffline)


def test_the_habits_of_pins_and_phones_change_nothing_that_a_driver_does():
    shares = {field: 0.5 for name in PINS_AND_PHONES for field in HABITS[name]}
    assert delivery_times(crowd(30, **shares)) == delivery_times(crowd(30))


def test_red_lights_halt_drivers_and_leave_the_mean_time_as_it_is():
    stage = crowd(300, until=1500, **HABITS["red-lights"])
    delays = [lit - free for lit, free in zip(delivery_times(stage), delivery_times(crowd(300, 1500)), strict=True)]
    assert abs(fmean(delays)) < 10
    assert pstdev(delays) > 30
    on_road = [(fix.driver_id, fix.position) for fix in fixes(stage) if 0 < fix.position.x < 1000]
    assert len(on_road) - len(set(on_road)) > 100


def test_a_driver_parks_walks_the_last_stretch_and_walks_back():
    stage = deliver(Stage(walk_share=1, walk_m=(65, 65), fix_interval_s=1))
    steps = [metres(fix.position, later.position) for fix, later in pairwise(fixes(stage))]
    assert sum(1.1 < step < 1.5 for step in steps) == pytest.approx(3 * 50, abs=6)
    assert stage.sent[-1].position == at(2000)


def two_orders(*route, shifts=None, **troubles):
    """The ids in the sequence of their pickups, and of their deliveries."""
    orders = [order("a", dropoff=3000), order("b", pickup=1500)]
    stage = Stage(orders, shifts, **troubles).play({60: [reroute(*route)]})
    return ["".join(tap.order_id for tap in stage.of_type(kind)) for kind in (OrderPickedUp, OrderDelivered)]


def test_a_driver_with_a_sequence_of_their_own_takes_the_nearest_stop_that_can_be_made():
    far, up, down = replace(DOWN, location=at(3000)), RouteStop("pickup", "b", at(1500), 0), replace(DOWN, order_id="b")
    assert two_orders(up, UP, far, down) == ["ba", "ab"]
    assert two_orders(up, UP, far, down, own_sequence_share=1) == ["ab", "ba"]
    assert two_orders(up, replace(UP, ready_at=9000), far, down, own_sequence_share=1) == ["ba", "ba"]
    assert two_orders(UP, far, up, down, shifts=[shift(capacity=1)], own_sequence_share=1) == ["ab", "ab"]


def test_a_drifting_driver_goes_back_near_the_restaurant_unless_advised():
    stage = Stage(drift_share=1).play({60: [offer()], 780: [reroute()]})
    assert 50 <= metres(stage.sent[-1].position, at(1000)) <= 400
    advice = WaitAdvice(**HEAD, driver_id="d", restaurant_id="r", location=at(2500))
    assert Stage(drift_share=1).play({60: [offer()], 900: [advice]}).sent[-1].position == at(2500)


def test_late_taps_bear_their_own_time_and_keep_their_sequence():
    stage = crowd(100, late_tap_share=0.5)
    fates = stage.world.fates.by_order
    picked_up = {tap.order_id: tap.ts for tap in stage.of_type(OrderPickedUp)}
    lags = [ts - int(fates["default", order_id].picked_up_at) for order_id, ts in picked_up.items()]
    assert all(lag == 0 or 60 <= lag <= 600 for lag in lags)
    assert 35 < sum(map(bool, lags)) < 65
    assert [tap.ts >= picked_up[tap.order_id] for tap in stage.of_type(OrderDelivered)] == [True] * 100
    assert stage.tally.figures() == crowd(100).tally.figures()


def test_missing_taps_are_never_sent_and_the_food_still_arrives():
    stage = crowd(100, missing_tap_share=0.5)
    assert all(35 < len(stage.of_type(kind)) < 65 for kind in (OrderPickedUp, OrderDelivered))
    assert stage.tally.figures().delivered == 100


WAITS = Unassigned(**HEAD, order_id="a", reason="no_driver", final=False)


@pytest.mark.parametrize(
    ("now", "said", "flagged", "taken"),
    [
        (120, offer("e"), 0, 0),
        (480, offer("e"), 0, 1),
        (900, offer("e"), 0, 1),
        (480, offer(), 0, 0),
        (120, WAITS, 0, 0),
        (480, WAITS, 0, 1),
        (480, replace(WAITS, reason="stranded"), 0.5, 0),
        (120, replace(WAITS, final=True), 0.5, 0),
        (480, Alert(**HEAD, kind="stalled", detail="", driver_id="d", order_id="a"), 0.5, 0),
        (480, Alert(**HEAD, kind="stalled", detail="", driver_id="d"), 0, 0),
    ],
)
def test_the_truth_counts_flagged_orders_and_those_taken_from_a_driver_with_the_food(now, said, flagged, taken):
    truth = Stage([order("a"), order("b")]).play({60: [offer()], now: [said]}).truth
    assert (truth.flagged_share, truth.taken_with_food) == (flagged, taken)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("all", set(HABITS)),
        ("none", set()),
        ("batches, indoors", {"batches", "indoors"}),
        ("no-batches,no-indoors", HABITS.keys() - {"batches", "indoors"}),
        ("all,no-walking", HABITS.keys() - {"walking"}),
    ],
)
def test_habits_are_chosen_by_name(text, names):
    assert read_habits(text) == names
    assert choose_day(Sources(), orders=1, feed="bare", habits=text).rough.troubles == with_habits(names)


def test_a_rough_day_has_every_habit_unless_told_otherwise():
    assert choose_day(Sources(), orders=1, feed="bare").rough.troubles == with_habits(HABITS)
    assert with_habits(()) == Troubles()
    assert len({Troubles(), *(with_habits([name]) for name in HABITS)}) == len(HABITS) + 1
