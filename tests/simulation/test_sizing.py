import csv
import json
from datetime import UTC

import pytest

from dispatcher.report.fleet_plan import Target
from producers.days.city import lunch_peak
from producers.days.day import Day
from producers.days.logs import staffed
from producers.simulation.sizing import size_fleet
from tests.support.days import Transcript
from tests.support.programs import FIXTURES, run_command

LOG = FIXTURES / "inputs" / "clean.jsonl"

pytestmark = pytest.mark.slow


def test_the_fleet_found_is_enough_one_fewer_is_not_and_the_roster_is_thinner():
    orders = Day(name="lunch", orders=lunch_peak(1, 120).orders, shifts=())
    plan, day = size_fleet(lambda size: staffed(orders, size, 1), Transcript, Target(0.95), UTC)

    assert len(day.shifts) == plan.drivers
    assert Transcript(day).figures().on_time_share >= 0.95
    assert Transcript(staffed(orders, plan.drivers - 1, 1)).figures().on_time_share < 0.95
    assert plan.with_roster.on_time_share >= 0.95
    assert plan.with_roster.delivered == sum(hour.orders for hour in plan.hours) == 120
    assert max(hour.drivers for hour in plan.hours) <= plan.drivers
    assert plan.with_roster.utilisation > dict(plan.trials)[plan.drivers].utilisation


def test_a_target_that_no_fleet_reaches_is_said_so():
    result = run_command("dispatcher-sim", "size", LOG, "--mean-minutes", 1, "--json")
    answer = json.loads(result.stdout)
    assert (result.returncode, answer["drivers"], answer["by_hour"]) == (1, None, [])
    assert answer["verdict"].startswith("No fleet reaches")


def test_a_percentage_is_not_taken_for_a_share():
    result = run_command("dispatcher-sim", "size", "--on-time", 95)
    assert (result.returncode, "such as 0.95" in result.stderr) == (2, True)


@pytest.mark.parametrize("command", [["simulate"], ["compare", "--policy", "tuned", "--algorithm", "mri"]])
def test_each_fleet_gets_a_row(command, tmp_path):
    flags = ("--fleet", 1, "--fleet", 4, "--json", "--orders-csv", tmp_path / "orders.csv")
    runs = json.loads(run_command("dispatcher-sim", *command, "-", *flags, input=LOG.read_text()).stdout)["runs"]
    assert [(run["fleet"], run["drivers"]) for run in runs] == [(1, 1), (4, 4)]
    assert runs[0]["utilisation"] > runs[1]["utilisation"]
    rows = csv.DictReader((tmp_path / "orders.csv").read_text(encoding="utf-8-sig").splitlines())
    assert sum(row["run"] == "tuned MRI, fleet of 4" for row in rows) == runs[1]["orders"]
