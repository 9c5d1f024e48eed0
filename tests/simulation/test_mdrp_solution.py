from statistics import fmean

import pytest

from dispatcher.errors import UsageError
from dispatcher.settings import Sources
from producers.days.city import lunch_peak
from producers.days.mdrp import read_mdrp
from producers.simulation.run import config_for
from producers.simulation.session import Session
from tests.support.mdrp import Judge, write_instance
from tests.support.programs import public_data


def export(day, folder, **settings):
    return Session(day, None).run(config_for(day, Sources.read(settings)), export_mdrp=folder)


def check_against_the_judge(instance, folder, **settings):
    outcome = export(read_mdrp(instance), folder, **settings)
    judge = Judge(instance, folder)
    minutes, figures = judge.click_to_door().values(), outcome.figures
    assert (figures.delivered, figures.still_open) == (len(minutes), 0)
    assert figures.click_to_door_mean_min == pytest.approx(fmean(minutes), abs=1e-3)
    assert figures.on_time_share == sum(each <= 40 for each in minutes) / figures.orders
    assert outcome.over_maximum == sum(each > 90 for each in minutes)
    assert figures.km_per_order == pytest.approx(judge.metres() / 1000 / len(minutes), rel=1e-3)
    return outcome


@pytest.mark.parametrize(
    "settings", [{"policy": "paper"}, {"policy": "tuned"}, {"policy": "tuned", "advise_idle": True}]
)
@pytest.mark.parametrize(("seed", "couriers"), [(1, 16), (2, 16), (3, 24), (4, 7)])
def test_the_exported_moves_obey_the_benchmark_and_give_the_same_figures(tmp_path, settings, seed, couriers):
    check_against_the_judge(write_instance(tmp_path, seed, couriers=couriers), tmp_path / "solution", **settings)


def test_the_public_instances_are_solved_within_the_rules(tmp_path):
    instances = sorted(path.parent for path in public_data("mdrp").glob("*/orders.txt"))
    assert instances
    for instance in instances:
        check_against_the_judge(instance, tmp_path)


@pytest.mark.parametrize(
    ("name", "column", "change"), [("couriers", 1, 60), ("orders", 4, -1), ("assignments", 0, -60)]
)
def test_the_judge_notices_a_shifted_time(tmp_path, name, column, change):
    export(read_mdrp(write_instance(tmp_path)), tmp_path)
    path = tmp_path / f"solution_info_{name}.txt"
    header, first, *rest = (line.split() for line in path.read_text().splitlines())
    first[column] = str(int(first[column]) + change)
    path.write_text("".join(" ".join(line) + "\n" for line in (header, first, *rest)))
    with pytest.raises(AssertionError):
        Judge(tmp_path, tmp_path).click_to_door()


def test_only_a_day_under_the_benchmarks_rules_is_exported(tmp_path):
    with pytest.raises(UsageError, match="no_diversion is changed"):
        export(read_mdrp(write_instance(tmp_path)), tmp_path, no_diversion=False)
    with pytest.raises(UsageError, match="needs a day from --mdrp"):
        export(lunch_peak(1, orders=5), tmp_path)
