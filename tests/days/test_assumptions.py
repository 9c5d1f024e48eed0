import pytest

from dispatcher.settings import Sources
from producers.days.assumptions import assumptions_of, of_all_runs
from producers.days.choice import choose_day
from producers.simulation.run import config_for
from tests.support.programs import ROOT, run_command


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("import") / "day.jsonl"
    path.write_text(run_command("dispatcher-sim", "import", ROOT / "examples" / "delivered.csv").stdout)
    return path


def assumed(settings=None, **options):
    day = choose_day(Sources(), **options)
    return " ".join(assumptions_of(day, config_for(day, Sources.read(settings, environ={}))))


def test_a_made_up_fleet_assumes_nothing_about_the_exports_couriers(log):
    own, made_up = assumed(log=log), assumed(log=log, fleet=9)
    assert "There is no roster" in own and "a speed of their own" in own
    assert "courier" not in made_up.lower()
    assert "fleet of 9" in made_up and "Travel is fitted" in made_up


def test_a_setting_that_overrules_the_fit_is_what_the_run_assumed_unless_the_day_is_rough(log):
    text = assumed({"dropoff_service_s": 333, "detour": 1.7}, log=log)
    assert "a drop-off 333" in text and "1.7 times" in text and "Travel is fitted" not in text
    assert "Travel is fitted" in assumed({"dropoff_service_s": 333}, log=log, feed="bare")


def test_a_day_lists_its_own_troubles_and_no_others():
    calm, noisy = assumed(orders=10), assumed(orders=10, noise=True)
    rough, bare = assumed(orders=10, feed="full"), assumed(orders=10, feed="bare", habits="batches,late-taps")

    assert ["keep to the plan" in text for text in (calm, noisy, rough, bare)] == [True, False, False, False]
    assert "5% of offers are rejected" in noisy and "stall" not in noisy
    assert all(words in rough for words in ("13% of offers", "wrong pin", "reported late", "An operator answers"))
    assert "15% report in batches" in bare and "2% of drivers stall" in bare
    assert not any(words in bare for words in ("rejected", "wrong pin", "reported late", "operator"))


def test_what_only_some_runs_assumed_names_them():
    assert of_all_runs({"a": ["Few.", "All."], "b": ["All."]}) == ["All.", "Only in a: Few."]
