import json

import pytest

from dispatcher.events.outputs import Assignment
from dispatcher.replay.reading import Logs
from dispatcher.settings import Sources
from producers.days.choice import choose_day
from tests.support.days import Transcript, replayed_assignments
from tests.support.mdrp import write_instance
from tests.support.programs import FIXTURES, run_command


def sim(*arguments, **options):
    result = run_command("dispatcher-sim", *arguments, **options)
    assert result.returncode == 0, result.stderr
    return result


def test_the_demo_sums_up_a_lunch_and_writes_a_report(tmp_path):
    summary = sim("demo", "--orders", 80, "--report", tmp_path / "lunch.html").stdout
    for words in ("80 orders", "Delivered", "ODR", "On time", "Click-to-door", "Solve latency"):
        assert words in summary
    assert "<html" in (tmp_path / "lunch.html").read_text()


@pytest.mark.parametrize("policy", ["paper", "tuned"])
@pytest.mark.parametrize("source", ["city", "mdrp"])
def test_the_written_log_replays_to_the_same_assignments(tmp_path, policy, source):
    mdrp = write_instance(tmp_path) if source == "mdrp" else None
    day_flags = ["--mdrp", mdrp] if mdrp else ["--orders", 80]
    sim("simulate", *day_flags, "--noise", "--policy", policy, "--log-out", tmp_path / "log")
    day = choose_day(Sources(), mdrp=mdrp, orders=None if mdrp else 80, noise=True)

    replayed = replayed_assignments(tmp_path / "log", policy=policy)
    assert len(replayed) > 60
    assert replayed == Transcript(day, policy=policy).of_type(Assignment)
    assert "policy" not in Logs([tmp_path / "log"]).header.settings


def test_a_simulated_days_log_simulates_to_the_same_day(tmp_path):
    first = json.loads(sim("simulate", "--orders", 80, "--log-out", tmp_path / "log", "--json").stdout)
    again = json.loads(sim("simulate", "-", "--json", input=(tmp_path / "log").read_text()).stdout)
    for figure in ("orders", "delivered", "odr", "click_to_door_mean_min", "km_per_order"):
        assert again[figure] == first[figure]


@pytest.mark.parametrize(
    ("flags", "runs"),
    [
        ([], ["paper mri", "paper mgi", "paper ri", "paper gi", "tuned mri"]),
        (["--algorithm", "GI"], ["paper gi", "tuned gi"]),
        (["--policy", "tuned", "--algorithm", "ri", "--algorithm", "mri"], ["tuned ri", "tuned mri"]),
    ],
)
def test_compare_runs_the_chosen_policies_and_heuristics_on_one_day(flags, runs):
    document = json.loads(sim("compare", "--orders", 40, "--json", *flags).stdout)
    assert [f"{run['policy']} {run['algorithm']}" for run in document["runs"]] == runs
    assert {run["delivered"] for run in document["runs"]} == {40}


def test_compare_gives_one_table_and_one_report_of_a_log(tmp_path):
    result = sim("compare", FIXTURES / "inputs" / "clean.jsonl", "--fleet", 4, "--report", tmp_path / "day.html")
    assert "fleet of 4" in result.stderr
    for name in ("paper GI", "tuned MRI"):
        assert name in result.stdout
        assert name in (tmp_path / "day.html").read_text()


def test_the_input_log_is_never_overwritten(tmp_path):
    log, content = tmp_path / "log", (FIXTURES / "inputs" / "clean.jsonl").read_bytes()
    log.write_bytes(content)
    assert run_command("dispatcher-sim", "simulate", log, "--log-out", log).returncode == 2
    assert log.read_bytes() == content


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["simulate", "no-such.jsonl"], "cannot read no-such.jsonl"),
        (["simulate", "--mdrp", "."], "cannot read instance_parameters.txt"),
        (["simulate", "log", "--mdrp", "."], "not both"),
        (["simulate", "--report", "no/such.html"], "a folder that exists"),
        (["simulate", "--log-out", "no/such.jsonl"], "a folder that exists"),
        (["compare", "--policy", "best"], "choose from paper, tuned"),
        (["demo", "--live"], "no broker is named"),
    ],
)
def test_a_wrong_call_names_its_cause(tmp_path, arguments, message):
    result = run_command("dispatcher-sim", *arguments, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr
    assert "Traceback" not in result.stderr
