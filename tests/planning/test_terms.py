"""Skills, chains, delivery windows, ride limits and priorities, through a policy's whole decision."""

from random import Random

import pytest
from msgspec.structs import replace

from dispatcher import make_config
from dispatcher.planning.planner import Planner
from dispatcher.planning.policy import Policy
from tests.support.legality import assert_legal
from tests.support.literal import Rules, may_serve
from tests.support.random_windows import random_fleet_settings, random_roads, random_window, with_terms
from tests.support.scenes import NOW, PLAIN, driver, dropoff, order, planner, sequence, times, window

TUNED_SWITCHES = {"improve": True, "plan_late": True, "hold": True}


def policy_of(name, **settings):
    return Policy(make_config(policy=name, **PLAIN | {"hold": False} | settings).dispatch)


@pytest.fixture(params=["paper", "tuned"])
def decide(request):
    return lambda orders, drivers, **settings: policy_of(request.param, **settings).decide(window(orders, drivers))


def holders(decision):
    return {placement.order_id: placement.driver_id for placement in decision.assignments} | decision.unassigned


def test_each_of_hundreds_of_skills_finds_its_driver(decide):
    names = [f"s{number}" for number in range(200)]
    orders = [order(name, 0, 100, skills=(name, "car")) for name in names]
    drivers = [driver(name, 0, skills=("car", name)) for name in names]
    assert holders(decide(orders, drivers)) == {name: name for name in names}


@pytest.mark.parametrize("hold", [False, True])
def test_an_order_that_nobody_may_take_says_what_is_missing(decide, hold):
    orders = [order("wine", 0, 100, skills=("alcohol", "car")), order("far", 0, 12_000), order("plain", 0, 100)]
    drivers = [driver("bike", 0, max_trip_m=3000), driver("car", 0, skills=("car",), max_trip_m=10_000)]
    decision = decide(orders, drivers, hold=hold)
    assert decision.unassigned == {"wine": "not_eligible", "far": "not_eligible"}
    assert decision.details == {"wine": "skills: alcohol", "far": "max_trip_m: 12000"}


def test_a_verdict_says_what_the_driver_lacks():
    drivers = [driver("a", 0), driver("b", 0, paused=True), driver("c", 900, skills=("car",))]
    verdicts = policy_of("tuned").explain(window([order("o", 0, 100, skills=("car",))], drivers), "o")
    assert [(verdict.driver_id, verdict.rule, verdict.detail) for verdict in verdicts] == [
        ("c", None, None),
        ("a", "not_eligible", "skills: car"),
        ("b", "not_eligible", "paused"),
    ]


def test_an_explanation_uses_the_forecast():
    foreseen = replace(window([order("o", 10, 1010)], [driver("d", 0, slowness=2)]), forecast={"leg_overhead_s": 100})
    [verdict] = policy_of("tuned").explain(foreseen, "o")
    assert (verdict.pickup_at - NOW, verdict.dropoff_at - NOW) == (60, 2260)


def test_a_forecast_holds_for_its_window_alone():
    policy, plain = policy_of("tuned"), window([order("o", 10, 1010)], [driver("d", 0, slowness=2)])
    foreseen = replace(plain, forecast={"leg_overhead_s": 100})
    dropoffs = [policy.decide(each).routes["d"][-1].at - NOW for each in (plain, foreseen, plain)]
    assert dropoffs == [2020, 2260, 2020]


def test_an_operator_may_choose_a_driver_who_is_not_eligible():
    unfit = driver("d", 0, dropoff("a", 900), paused=True, max_trip_m=1, restaurant_ids=("other",))
    assert sequence(planner(near_m=500).force(NOW, order("o", 0, 200, skills=("car",)), unfit)) == "+o -o -a"


def test_a_chains_driver_is_specialized_for_each_of_its_restaurants_and_no_other(decide):
    orders = [order(name, 0, 100, restaurant=name) for name in "abc"]
    decision = decide(orders, [driver("chain", 500, restaurant_ids=("a", "b")), driver("common", 0)])
    assert [(each.driver_id, each.tier) for each in decision.assignments] == [
        ("chain", "specialized"),
        ("chain", "specialized"),
        ("common", "common"),
    ]


def test_the_driver_waits_at_the_door_or_with_a_ride_limit_in_the_kitchen(decide):
    slot = order("o", 0, 100, deliver_after=NOW + 1000)
    assert times(decide([slot], [driver("d", 0)]).routes["d"]) == [0, 1000]
    assert times(decide([slot], [driver("d", 0)], max_ride_s=300).routes["d"]) == [700, 1000]


def test_an_order_is_held_until_its_driver_must_leave_for_the_delivery_window():
    def outcome(after):
        scene = window([order("o", 0, 100, deliver_after=NOW + after)], [driver("d", 0)])
        return holders(policy_of("tuned", hold=True).decide(scene))

    assert (outcome(190), outcome(189)) == ({"o": "held"}, {"o": "d"})


@pytest.mark.parametrize(("on_board_s", "expected"), [(0, "+o -o -hot"), (450, "-hot +o -o"), (900, "-hot +o -o")])
def test_food_on_board_keeps_its_ride_limit_or_gets_no_further_over_it(decide, on_board_s, expected):
    carrying = driver("d", 0, dropoff("hot", 500, max_ride_s=1000, picked_up_at=NOW - on_board_s))
    assert sequence(decide([order("o", -50, -40)], [carrying], near_m=500).routes["d"]) == expected


def test_a_ride_limit_prefers_the_driver_who_can_keep_it(decide):
    [placement] = decide(
        [order("o", 0, 1000, max_ride_s=600)], [driver("bike", 0), driver("car", 5000, speed_mps=2)]
    ).assignments
    assert (placement.driver_id, placement.ride_over_s) == ("car", 0)


@pytest.mark.parametrize("promised", [0, 100_000])
@pytest.mark.parametrize("others", [[], [driver("off", 0, speed_mps=9, shift_ends_at=NOW - 1)]])
def test_where_nobody_can_keep_a_ride_limit_the_order_goes_direct_and_says_so(decide, others, promised):
    orders = [order("hot", 0, 1000, max_ride_s=600, promised=promised), order("other", 0, (500, 100))]
    decision = decide(orders, [driver("d", 0), *others])
    assert "+hot -hot" in sequence(decision.routes["d"]).replace("+hot +other", "+other +hot")
    assert {each.order_id: each.ride_over_s for each in decision.assignments} == {"hot": 400, "other": 0}


@pytest.mark.parametrize("algorithm", ["mri", "mgi", "ri", "gi"])
@pytest.mark.parametrize("promised", [0, 500, 1000])
def test_the_higher_priority_is_delivered_first_when_drivers_are_short(decide, algorithm, promised):
    orders = [order("a", 0, -200, promised=promised), order("vip", 0, 1000, promised=promised, priority=50)]
    route = decide(orders, [driver("d", 0, capacity=1)], algorithm=algorithm).routes["d"]
    assert sequence(route).startswith("+vip -vip")


@pytest.mark.parametrize(("overdue_s", "first"), [(60, "vip"), (900, "old")])
def test_a_low_priority_catches_up(decide, overdue_s, first):
    orders = [order("old", 0, 100, promised=-overdue_s), order("vip", 0, 200, promised=0, priority=100)]
    assert [each.order_id for each in decide(orders, [driver("d", 0)], max_route_stops=2).assignments] == [first]


def test_equal_priorities_change_nothing():
    for seed in range(60):
        random = Random(seed)
        drawn, policy = random_window(random), Policy(replace(random_fleet_settings(random), **TUNED_SWITCHES))
        drawn = replace(drawn, now=NOW + 600)
        raised = replace(drawn, orders=[replace(each, priority=40) for each in drawn.orders])
        assert policy.decide(raised).routes == policy.decide(drawn).routes, seed


@pytest.mark.parametrize(("policy", "expected"), [("paper", "d00"), ("tuned", "d59")])
def test_under_tuned_the_driver_who_has_been_idle_longest_wins_a_tie(policy, expected):
    drivers = [driver(f"d{number:02}", 0, idle_since=NOW - number) for number in range(60)]
    assert holders(policy_of(policy).decide(window([order("o", 0, 100)], drivers))) == {"o": expected}


@pytest.mark.parametrize(("cap_s", "expected"), [(0, "own"), (600, "own"), (599, "common")])
def test_the_preference_for_own_drivers_can_be_capped(decide, cap_s, expected):
    drivers = [driver("own", 600, restaurant_id="r"), driver("common", 0)]
    assert holders(decide([order("o", 0, 100)], drivers, max_own_delay_s=cap_s)) == {"o": expected}


@pytest.mark.parametrize("by_road", [False, True])
def test_the_search_keeps_every_term_and_never_places_less_priority(by_road):
    for seed in range(200):
        random = Random(seed)
        drawn, settings = with_terms(random, random_window(random, most_drivers=6), random_fleet_settings(random))
        # No order is past its promise, so that each priority counts as stated.
        drawn = replace(drawn, orders=[replace(one, promised_at=max(NOW, one.promised_at)) for one in drawn.orders])
        roads, travel = random_roads(random, drawn) if by_road else (None, None)
        plain, better = (Planner(replace(settings, improve=on)).decide(drawn, roads) for on in (False, True))
        assert_legal(drawn, settings, better, travel)
        left = [sum(one.priority for one in drawn.orders if one.order_id in d.unassigned) for d in (plain, better)]
        assert left[1] <= left[0], seed


@pytest.mark.parametrize("plan_late", [False, True])
def test_holding_and_late_planning_keep_every_term(plan_late):
    for seed in range(400):
        random = Random(seed)
        drawn, settings = with_terms(random, random_window(random, most_orders=12), random_fleet_settings(random))
        settings = replace(settings, **TUNED_SWITCHES | {"plan_late": plan_late})
        decision, rules = Policy(settings).decide(drawn), Rules(NOW, settings)
        orders, drivers = {one.order_id: one for one in drawn.orders}, {one.driver_id: one for one in drawn.drivers}
        placements = {placement.order_id: placement for placement in decision.assignments}
        assert sorted([*placements, *decision.unassigned]) == sorted(orders), seed
        assert set(decision.details) == {name for name, why in decision.unassigned.items() if why == "not_eligible"}
        for driver_id, route in decision.routes.items():
            holder = drivers[driver_id]
            assert [stop.at for stop in route] == rules.times(holder, route), seed
            before, after = rules.rides_s(holder, holder.route), rules.rides_s(holder, route)
            for stop in (stop for stop in route if stop.kind == "dropoff"):
                ride_s, limit_s = after[stop.order_id], rules.ride_limit_s(stop)
                if stop.order_id in before:
                    assert ride_s <= max(limit_s, before[stop.order_id]), seed
                else:
                    pickup = next(each for each in route if each.order_id == stop.order_id)
                    assert may_serve(holder, orders[stop.order_id]), seed
                    assert ride_s <= max(limit_s, rules.leg_s(holder, pickup, stop)), seed
                    assert placements[stop.order_id].ride_over_s == max(0, ride_s - limit_s), seed
