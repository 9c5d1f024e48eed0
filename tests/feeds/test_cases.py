"""Feeds that were once misread in silence, replayed as a user would."""

import pytest

from dispatcher import as_dict, replay_logs
from dispatcher.replay.reading import Logs
from dispatcher.settings import Sources
from tests.support.programs import FIXTURES

CASES = FIXTURES / "mappings"


def replayed(config, *logs):
    return list(map(as_dict, replay_logs(*logs, config_file=CASES / f"{config}.toml", progress="observed")))


def with_riders(name):
    return replayed(name, *(f"{topic}={CASES / name}.{topic}.jsonl" for topic in ("riders", "shop")))


def in_munich(name):
    with pytest.warns(UserWarning, match="no mapping"):
        return replayed("orders-table", f"shop.public.orders={CASES / name}.jsonl", CASES / "munich-driver.jsonl")


def of_type(outputs, kind):
    return [each for each in outputs if each["type"] == kind]


def assigned(outputs):
    return [(each["order_id"], each["driver_id"]) for each in of_type(outputs, "assignment")]


def test_a_point_with_no_srid_is_in_degrees():
    pickup, dropoff = of_type(with_riders("point-no-srid"), "assignment")[0]["route"]
    assert pickup["location"] == {"lat": 52.5009, "lon": 13.40148}
    assert dropoff["at"] - pickup["at"] > 300


def test_a_path_leads_into_a_jsonb_column():
    outputs = with_riders("jsonb-text")
    assert assigned(outputs) == []
    assert of_type(outputs, "unassigned")[0]["reason"] == "not_eligible"


def test_an_unchanged_large_column_keeps_its_value():
    assert assigned(with_riders("toast")) == [("41", "d1")]


def test_the_envelope_says_which_pass_of_the_repeated_hour_it_is():
    (assignment,) = of_type(with_riders("repeated-hour"), "assignment")
    assert (assignment["route"][0]["ready_at"], assignment["late_s"]) == (1824945900, 0)


def test_a_status_that_is_set_back_raises_an_alert_and_sends_nobody():
    outputs = with_riders("status-undone")
    (alert,) = of_type(outputs, "alert")
    assert (alert["kind"], alert["order_id"], "set back" in alert["detail"]) == ("unconfirmed", "41", True)
    assert assigned(outputs) == [("41", "d1")]
    assert outputs.index(of_type(outputs, "assignment")[0]) < outputs.index(alert)


def test_each_fix_of_a_nested_array_is_read():
    logs = Logs([CASES / "nested-batch.riders.jsonl"], Sources.read(file=CASES / "nested-batch.toml", environ={}))
    fixes = [(event.ts - 1800000000, event.position.lon) for step in logs.steps() for event in step.batch.events()]
    assert fixes == [(0, 13.4), (20, 13.40118), (40, 13.40236), (60, 13.40355)]


def test_a_delete_that_holds_only_the_key_cancels_its_order():
    assert assigned(in_munich("delete-default-identity")) == []


@pytest.mark.parametrize("name", ["with-connect-schema", "debezium-cloudevent"])
def test_the_table_is_read_through_each_converter(name):
    outputs = in_munich(name)
    assert assigned(outputs) == [("42", "d1")]
    assert of_type(outputs, "assignment")[0]["route"][1]["location"] == {"lat": 48.147, "lon": 11.59}
