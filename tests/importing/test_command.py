import json

import pytest

from tests.support.importing import utc
from tests.support.programs import FIXTURES, ROOT, public_data, run_command

INPUTS = FIXTURES / "inputs"
EXAMPLE = (ROOT / "examples" / "orders.csv", "--drivers", ROOT / "examples" / "shifts.csv")


def run_import(*arguments, **options):
    return run_command("dispatcher-sim", "import", *arguments, **options)


def events_of(result):
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture(scope="module")
def clean():
    return events_of(run_import(INPUTS / "orders-clean.csv"))


def test_the_clean_file_gives_its_orders_by_time_and_keeps_one_that_is_due_before_it_is_ready(clean):
    assert [
        (event["order_id"], *(utc(event[name])[5:] for name in ("ts", "ready_at", "promised_at"))) for event in clean
    ] == [
        ("A3", "03-30 16:44:10", "03-30 17:30:00", "03-30 17:20:00"),
        ("A1", "03-30 23:41:10", "03-30 23:50:00", "03-31 00:20:00"),
        ("A2", "03-30 23:55:00", "03-31 00:07:00", "03-31 00:35:00"),
    ]
    assert (clean[0]["restaurant_id"], clean[0]["dropoff"]) == ("r1", {"lat": -1.3001, "lon": 36.8305})


def test_clock_times_need_a_date_and_then_give_the_same_events(clean):
    refused = run_import(INPUTS / "orders-clock-times.csv")
    assert (refused.returncode, refused.stdout, "--date" in refused.stderr.splitlines()[-1]) == (2, "", True)
    assert events_of(run_import(INPUTS / "orders-clock-times.csv", "--date", "2026-03-30")) == clean


def test_the_spreadsheet_gives_the_same_events_and_accounts_for_every_row(clean):
    result = run_import(INPUTS / "orders-spreadsheet.csv")
    assert events_of(result) == clean
    for text in ("<- Due_Time", "row 7: no time", "row 8: no position", "5 rows: 3 imported, 2 skipped"):
        assert text in result.stderr


def test_standard_input_and_a_time_zone(clean):
    result = run_import("-", "--timezone", "africa/nairobi", input=(INPUTS / "orders-spreadsheet.csv").read_text())
    header, *events = events_of(result)
    assert header["imported"]["timezone"] == "Africa/Nairobi"
    assert [event["ts"] + 3 * 3600 for event in events] == [event["ts"] for event in clean]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--strict", "no skipped row"),
        ("--date 30/03/2026", "YEAR-MONTH-DAY"),
        ("--timezone Berlin", "did you mean Europe/Berlin?"),
        ("--encoding base64", "no encoding"),
        ("--day-starts dawn", "such as 05:00"),
        ("--vehicle-speed car=fast", "metres a second"),
        ("--column placed", "NAME=VALUE"),
        ("--column redy_at=X", "did you mean ready_at?"),
        ("--column ready_at=X", "has no column 'X'"),
        ("--column vehicle=X", "no --drivers"),
        ("--drivers absent.csv", "cannot read absent.csv"),
    ],
)
def test_a_wrong_call_names_its_cause_and_writes_no_log(flags, message):
    result = run_import(INPUTS / "orders-spreadsheet.csv", *flags.split())
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr.splitlines()[-1]


def test_a_header_cannot_steer_the_terminal():
    result = run_import("-", input="\x1b[2Jname,id\n1,2\n")
    assert "\\x1b[2Jname" in result.stderr and "\x1b" not in result.stderr


def test_a_replay_of_the_example_assigns_every_order_and_strands_none(tmp_path):
    imported = run_import(*EXAMPLE)
    (tmp_path / "day.jsonl").write_text(imported.stdout)
    outputs = events_of(run_command("dispatcher", "replay", tmp_path / "day.jsonl", "--strict"))
    assigned = [event["order_id"] for event in outputs if event["type"] == "assignment"]
    assert sorted(assigned) == sorted(event["order_id"] for event in events_of(imported) if "order_id" in event)
    assert not [event for event in outputs if event.get("reason") == "stranded"]


def _compare(folder, *import_arguments):
    """The imported orders, and the runs of a comparison of them that wrote its report."""
    imported = run_import(*import_arguments)
    log, report = folder / "day.jsonl", folder / "day.html"
    log.write_text(imported.stdout)
    (comparison,) = events_of(run_command("dispatcher-sim", "compare", log, "--json", "--report", report))
    assert "<html" in report.read_text()
    return [event for event in events_of(imported) if event["type"] == "order_created"], comparison["runs"]


def test_the_example_goes_from_csv_to_a_report_with_every_order_delivered(tmp_path):
    orders, runs = _compare(tmp_path, *EXAMPLE)
    assert {run["delivered"] for run in runs} == {len(orders)}


def test_a_public_day_imports_with_a_date_alone_and_every_order_comes_to_an_end(tmp_path):
    day = public_data("city-day")
    orders, runs = _compare(tmp_path, day / "orders.csv", "--drivers", day / "couriers.csv", "--date", "2026-03-30")
    assert len(orders) == len((day / "orders.csv").read_text().splitlines()) - 1
    assert all(0 < order["promised_at"] - order["ts"] < 6 * 3600 for order in orders)
    assert {run["delivered"] + sum(run["final_reasons"].values()) for run in runs} == {len(orders)}
