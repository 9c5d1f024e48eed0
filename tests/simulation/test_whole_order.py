"""Both worlds carry an order's and a driver's limits to the dispatcher, and keep to them."""

import pytest
from msgspec.structs import replace

from dispatcher.events.inputs import DriverLocation, OrderDelivered, OrderUpdated
from dispatcher.events.outputs import Assignment
from producers.days.city import lunch_peak
from producers.days.day import Day
from producers.days.rough import roughened
from producers.days.special import with_special_cases
from producers.days.troubles import NO_TROUBLES
from tests.support.days import Transcript, at, order, shift


@pytest.fixture(params=["calm", "rough"])
def play(request):
    def play_(scripted, *shifts):
        day = Day(name="day", orders=[scripted], shifts=shifts)
        return Transcript(day if request.param == "calm" else roughened(day, 1, troubles=NO_TROUBLES), policy="paper")

    return play_


def limited(**limits):
    scripted = order("a")
    return replace(scripted, created=replace(scripted.created, **limits))


@pytest.mark.parametrize("limit", [{"skills": None}, {"max_trip_m": 500}, {"restaurant_ids": ("other",)}])
def test_the_nearer_driver_is_passed_over_for_a_limit(play, limit):
    near, far = shift("near", 1000, **{"skills": ("car",), **limit}), shift("far", 0, skills=("car",))
    assert [each.driver_id for each in play(limited(skills=("car",)), near, far).of_type(Assignment)] == ["far"]


def test_a_paused_driver_gets_the_order_after_the_break(play):
    (assignment,) = play(order("a"), shift(pauses=((0, 600),))).of_type(Assignment)
    assert 600 <= assignment.window_end <= 720


def test_nothing_is_handed_over_before_it_is_wanted_and_that_is_no_wait_for_the_customer(play):
    day = play(limited(deliver_after=1500), shift())
    assert [event.ts for event in day.of_type(OrderDelivered)] == [1500]
    assert (day.figures().delivered, day.figures().click_to_door_mean_min) == (1, None)


def test_an_edit_moves_the_door_and_the_earliest_time(play):
    edit = OrderUpdated(ts=100, order_id="a", dropoff=at(-500), deliver_after=1700)
    day = play(order("a", updates=(edit,)), shift())
    assert [event.ts for event in day.of_type(OrderDelivered)] == [1700]
    assert day.of_type(DriverLocation)[-1].position == at(-500)


def test_the_city_has_a_few_of_each_and_is_otherwise_as_it_was():
    plain = lunch_peak(1)
    day = with_special_cases(plain, 1)
    assert 20 < sum(new != old for new, old in zip(day.orders, plain.orders, strict=True)) < 80
    for name in ("skills", "priority", "max_ride_s", "deliver_after"):
        assert any(getattr(each.created, name) for each in day.orders)
    for name in ("skills", "max_trip_m", "restaurant_ids", "pauses"):
        assert 0 < sum(bool(getattr(each, name)) for each in day.shifts) < len(day.shifts)
