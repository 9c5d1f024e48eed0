from zoneinfo import ZoneInfo

from msgspec.structs import replace

from dispatcher.report.verdict import judge
from dispatcher.report.wall_time import offsets
from dispatcher.tally import Tally


def figures(minutes, delivered=100, on_time_share=0.9):
    counts = {"orders": 100, "delivered": delivered, "on_time_share": on_time_share}
    return replace(Tally().figures(), click_to_door_mean_min=minutes, **counts)


def test_a_run_does_not_win_by_losing_its_slow_orders():
    assert judge({"quick": figures(15, delivered=90), "whole": figures(20)}).best_run == "whole"


def test_a_run_that_is_worse_than_the_actual_day_is_called_so_with_its_losses():
    verdict = judge({"run": figures(30, delivered=97)}, actual=figures(25))
    assert "5.0 minutes later" in verdict.text and "3 of 100 orders were not delivered" in verdict.text
    assert verdict.minutes_saved == -5


def test_an_unfair_verdict_claims_no_gain():
    verdict = judge({"run": figures(11.3)}, figures(31.8), ["the drivers are made up"])
    assert (verdict.is_fair, verdict.minutes_saved, "11.3" in verdict.text) == (False, None, False)


def test_one_late_order_in_thousands_is_not_rounded_away():
    assert "99.9% on time" in judge({"run": figures(20, on_time_share=0.9999)}).text


def test_the_pages_clock_follows_summer_time():
    change = 1774746000
    assert offsets(change - 5000, change + 5000, ZoneInfo("Europe/Berlin")) == [(0, 3600), (change, 7200)]
