import pytest
from msgspec.structs import replace

from dispatcher.events.inputs import OrderCancelled, OrderDelivered, OrderPickedUp, OrderRejected, OrderUpdated
from dispatcher.events.outputs import Assignment
from producers.days.city import lunch_peak
from producers.days.day import Day
from producers.days.noise import with_noise
from tests.support.days import Transcript, order, shift

POLICIES = pytest.mark.parametrize("policy", ["paper", "tuned"])


@POLICIES
@pytest.mark.parametrize("seed", range(3))
def test_on_a_noisy_day_every_order_ends_and_none_is_handed_over_twice(policy, seed):
    day = Transcript(with_noise(lunch_peak(seed, orders=200, common_drivers=8), seed), policy=policy)
    figures = day.figures()
    assert figures.still_open == 0
    assert figures.delivered + figures.cancelled + sum(figures.final_reasons.values()) == 200
    picked_up, delivered = ([event.order_id for event in day.of_type(kind)] for kind in (OrderPickedUp, OrderDelivered))
    assert len(set(picked_up)) == len(picked_up)
    assert sorted(picked_up) == sorted(delivered)
    assert all(day.of_type(kind) for kind in (OrderRejected, OrderUpdated, OrderCancelled))


@POLICIES
def test_without_noise_drivers_keep_to_the_plan(policy):
    # A driver who is still riding within the radius counts as being served already, and learned times err a little.
    day = Transcript(lunch_peak(1, orders=200), policy=policy, stop_radius_m=1, learn=False)
    planned = {stop.order_id: stop.at for event in day.of_type(Assignment) for stop in event.route}
    lags = [event.ts - planned[event.order_id] for event in day.of_type(OrderDelivered)]
    assert len(lags) == 200
    # A plan cannot know how much of a service is already served, so the truth may be that much earlier.
    assert -120 <= min(lags) <= max(lags) <= 1


def test_each_event_reaches_the_dispatcher_in_its_own_window():
    for window_end, inputs, _ in Transcript(with_noise(lunch_peak(1, orders=60), 1), window_s=30).windows:
        assert all(window_end - 30 <= event.ts < window_end for event in inputs)


@POLICIES
def test_what_comes_later_changes_nothing_before_it(policy):
    day = with_noise(lunch_peak(2, orders=120), 2)
    cut_at = day.orders[60].created.ts
    whole, half = (Transcript(each, policy=policy).windows for each in (day, replace(day, orders=day.orders[:60])))
    before = [window for window in whole if window[0] <= cut_at]
    assert sum(len(outputs) for *_, outputs in before) > 40
    assert half[: len(before)] == before


def test_two_policies_meet_the_same_noise():
    day = with_noise(lunch_peak(3, orders=200), 3)
    paper, tuned = (Transcript(day, policy=policy) for policy in ("paper", "tuned"))
    assert paper.of_type(Assignment) != tuned.of_type(Assignment)
    assert paper.of_type(OrderCancelled) == tuned.of_type(OrderCancelled)
    assert paper.of_type(OrderUpdated) == tuned.of_type(OrderUpdated)


def test_an_order_with_no_driver_ends_as_expired():
    assert Transcript(Day(name="", orders=[order("a")], shifts=[])).figures().final_reasons == {"expired": 1}


def test_the_empty_time_between_two_days_costs_one_close_and_frees_the_ids():
    year = 365 * 86_400
    shifts = [shift(ends_at=3600), shift(starts_at=year, ends_at=year + 3600)]
    day = Transcript(Day(name="", orders=[order("a"), order("a", ts=year)], shifts=shifts))
    assert day.figures().delivered == 2
    assert len(day.windows) < 200


def test_an_order_that_the_dispatcher_refuses_is_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="'far' is left out: trip_too_long"):
        day = Transcript(Day(name="", orders=[order("far", dropoff=10**6), order("a")], shifts=[shift()]))
    assert (day.figures().orders, day.figures().delivered) == (1, 1)
