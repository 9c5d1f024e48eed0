import json
from statistics import fmean

import pytest

from benchmarks.quotes import fixed_promise, kept_share, quoted_day
from dispatcher.events.outputs import Assignment
from producers.days.city import lunch_peak
from tests.support.days import replayed_assignments
from tests.support.mdrp import write_instance
from tests.support.programs import run_command


@pytest.mark.parametrize("fleet", [32, 15])
def test_nine_in_ten_quotes_are_kept_and_a_fixed_promise_is_longer(fleet):
    waits, unquoted = quoted_day(lunch_peak(21, 300, fleet), 21)
    assert len(waits) > 280 and not unquoted
    assert 0.87 <= kept_share(waits) <= 0.93
    assert fmean(wait.promised for wait in waits) < fixed_promise(waits)


@pytest.mark.parametrize("flags", [[], ["--rough", "--zones", 3]])
def test_the_figures_and_the_log_have_the_quoted_promises(tmp_path, flags):
    log = tmp_path / "log"
    result = run_command("dispatcher-sim", "simulate", "--orders", 60, "--quote", "--json", "--log-out", log, *flags)
    events = [json.loads(line) for line in log.read_text().splitlines()]
    leads = [each["promised_at"] - each["ts"] for each in events if each.get("type") == "order_created"]
    assert len(set(leads)) > 50
    assert 0.7 < json.loads(result.stdout)["on_time_share"] <= 1
    assert sum(isinstance(each, Assignment) for each in replayed_assignments(log)) >= 55


def test_the_benchmarks_rules_take_no_quotes(tmp_path):
    result = run_command("dispatcher-sim", "compare", "--mdrp", write_instance(tmp_path), "--quote")
    assert result.returncode == 2 and "add --rough" in result.stderr
