from random import Random

import pytest
from msgspec.structs import replace

from dispatcher.report.comparison import Comparison, over_days
from dispatcher.report.differences import Sample, contrasts, student_t
from dispatcher.report.order_list import OrderRow
from dispatcher.tally import Tally


def order(number, minutes):
    """With no minutes it expired. It is promised in 40."""
    if minutes is None:
        return OrderRow("z", f"o{number}", "r", "", "expired", number, number + 2400, None, None, None, None)
    times = (number, number + 2400, number, number + minutes * 60)
    return OrderRow("z", f"o{number}", "r", "d", "delivered", *times, minutes, max(0, minutes - 40))


def days(*minutes_by_day):
    return [Sample(day, [order(*each) for each in enumerate(own)], 2.0) for day, own in enumerate(minutes_by_day)]


def verdict(**samples):
    figures = replace(Tally().figures(), orders=1, delivered=1, click_to_door_mean_min=20)
    return Comparison(range(1, 6), 5, dict.fromkeys(samples, figures), contrasts(samples)).verdict(None, ())


@pytest.mark.parametrize(
    ("confidence", "freedom", "tabled"), [(0.95, 1, 12.706), (0.95, 4, 2.776), (0.99, 9, 3.250), (0.95, 1000, 1.962)]
)
def test_critical_values_are_those_of_the_tables(confidence, freedom, tabled):
    assert student_t(confidence, freedom) == pytest.approx(tabled, abs=0.001)


def test_days_are_paired_so_that_their_own_differences_are_no_noise():
    usual = [10, 15, 20, 25, 30] * 2
    slower = [minutes + more for minutes, more in zip(usual, [1, 2, 3, 4, 5] * 2, strict=True)]
    samples = {"a": days(*([each] * 3 for each in usual)), "b": days(*([each] * 3 for each in slower))}

    assert verdict(**samples).text == "b is worse than a: food arrives 3.00 minutes later (1.93 to 4.07)."


@pytest.mark.parametrize("count", [1, 2, 5])
def test_equal_runs_are_within_the_noise(count):
    same = days(*[[20, 30, 50, None]] * count)
    found = verdict(a=same, b=same)
    assert (found.best_run, found.text) == ("a", "b is within the noise of a: every order fares exactly the same.")


def test_a_single_order_settles_nothing():
    assert verdict(a=days([20]), b=days([30])).text == "b is within the noise of a: too few orders to tell."


@pytest.mark.parametrize("slow_one", [[None], []], ids=["expired", "refused"])
def test_a_run_gains_nothing_by_losing_its_slow_orders(slow_one):
    samples = {"whole": days(*[[20, 20, 90]] * 10), "quick": days(*[[19, 19, *slow_one]] * 10)}
    (contrast,) = contrasts(samples)

    assert (contrast.standing, contrast.click_to_door_mean_min.mean) == ("worse", -1)
    assert "undelivered share rises by 33.33 points" in verdict(**samples).text
    assert verdict(**samples).best_run == "whole"


def test_a_loss_within_the_noise_is_still_told():
    found = verdict(a=days(*[[20, 20]] * 5), b=days([15, None], *[[15, 15]] * 4))
    assert found.best_run == "b" and "undelivered share is 10 points higher" in found.text


def test_sooner_on_average_but_more_often_late_is_a_trade():
    found = verdict(a=days(*[[39, 39]] * 10), b=days(*[[10, 41]] * 10))
    assert (found.best_run, found.text.startswith("b is a trade against a")) == ("a", True)


def test_an_interval_that_is_clear_of_zero_is_not_printed_as_zero():
    assert "0.002 minutes later (0.002 to 0.002)" in verdict(a=days(*[[20]] * 5), b=days(*[[20.002]] * 5)).text


def test_more_seeds_of_the_same_orders_do_not_narrow_the_interval():
    dice = Random(1)
    once = {name: days([dice.gauss(25, 3) for _ in range(50)]) for name in "ab"}
    (one,), (many,) = contrasts(once), contrasts({name: own * 20 for name, own in once.items()})
    assert many.click_to_door_mean_min.high == pytest.approx(one.click_to_door_mean_min.high)


@pytest.mark.parametrize(("day_count", "runs"), [(1, 2), (10, 2), (3, 6)])
def test_chance_alone_seldom_passes_for_a_difference_however_many_runs_are_tried(day_count, runs):
    dice, alarms = Random(1), 0
    for _ in range(300):
        samples = {
            run: days(*([dice.gauss(25, 3) for _ in range(10)] for _ in range(day_count))) for run in range(runs)
        }
        alarms += any(each.standing != "within the noise" for each in contrasts(samples))
    assert 5 <= alarms <= 27


def test_over_several_days_counts_add_up_and_the_rest_are_means():
    one = replace(Tally().figures(), orders=10, delivered=9, final_reasons={"expired": 1}, click_to_door_mean_min=20)
    both = over_days([one, replace(one, click_to_door_mean_min=30)])
    assert (both.orders, both.delivered, both.final_reasons) == (20, 18, {"expired": 2})
    assert (both.click_to_door_mean_min, both.odr) == (25, None)
