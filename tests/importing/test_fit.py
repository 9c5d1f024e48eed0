"""Days that the simulator made under `paper`, exported as CSV and imported again."""

from statistics import median

import pytest
from msgspec.structs import replace

from dispatcher.report.verdict import judge
from dispatcher.settings import Config
from dispatcher.tally import ActualTally
from producers.days.city import lunch_peak
from producers.simulation.run import figures_of
from tests.support.days import Transcript
from tests.support.importing import day_of, export_csv, run_import


@pytest.fixture(scope="module")
def truth():
    """Nothing in it is at its default."""
    day = lunch_peak(3, 300)
    shifts = [replace(shift, speed_mps=shift.speed_mps * 0.8) for shift in day.shifts]
    day = replace(day, shifts=shifts, settings={"pickup_service_s": 180, "dropoff_service_s": 180})
    return day, Transcript(day, policy="paper")


def test_the_fit_recovers_each_couriers_speed_and_the_service_time(truth, tmp_path):
    result = run_import(tmp_path, export_csv(*truth))
    true_speeds = {shift.driver_id: shift.speed_mps for shift in truth[0].shifts}
    ratios = [shift.speed_mps / true_speeds[shift.driver_id] for shift in result.shifts if shift.speed_mps]
    assert len(ratios) > len(result.shifts) / 2
    assert ratios == pytest.approx([1] * len(ratios), abs=0.1)
    assert result.header.settings["dropoff_service_s"] == pytest.approx(180, abs=10)


def test_cooking_times_are_fitted_where_the_export_has_none(truth, tmp_path):
    result = run_import(tmp_path, export_csv(*truth, leave_out=["ready_at"]))
    ready_at = {order.created.order_id: order.ready_at for order in truth[0].orders}
    assert median(abs(order.ready_at - ready_at[order.order_id]) for order in result.orders) < 90


@pytest.mark.parametrize("leave_out", [[], ["ready_at"]])
def test_the_verdict_is_within_a_minute_of_the_true_difference(truth, tmp_path, leave_out):
    true_day, paper = truth
    true_gain = paper.figures().click_to_door_mean_min - figures_of(true_day).click_to_door_mean_min
    day = day_of(run_import(tmp_path, export_csv(*truth, leave_out)), tmp_path)
    verdict = judge({"tuned": figures_of(day)}, ActualTally(day.actual, Config()).figures(), day.provenance.unknowns)
    assert verdict.minutes_saved == pytest.approx(true_gain, abs=1)


@pytest.mark.parametrize(
    ("leave_out", "unknown"),
    [(["courier"], "the drivers are made up"), (["ready_at", "picked_up_at"], "cooking times are unknown")],
)
def test_too_little_in_the_export_is_known_to_be_too_little(truth, tmp_path, leave_out, unknown):
    assert unknown in day_of(run_import(tmp_path, export_csv(*truth, leave_out)), tmp_path).provenance.unknowns


def test_a_stated_speed_stands_and_the_fit_can_be_refused(truth, tmp_path):
    table = export_csv(*truth)
    assert run_import(tmp_path, table, "courier,speed_mps\nc1,9").shifts[0].speed_mps == 9
    assert "speed_mps" not in run_import(tmp_path, table, fit=False).header.settings
