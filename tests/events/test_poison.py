"""Records that once ended the service at every start."""

import json
import math

import numpy as np
import pytest

from dispatcher import BadRecord, Dispatcher, UsageError, as_dict, make_config, replay_logs, solve
from dispatcher.events.codec import Reader, convert, decode
from dispatcher.events.inputs import DriverLocation, OrderCreated
from dispatcher.geometry import Point
from dispatcher.values import MAX_UNIX_S
from tests.support.event_scenes import T0, location, order
from tests.support.programs import FIXTURES
from tools.fuzz.trial import Trial, restored

POISON = FIXTURES / "poison"
HALF_AN_EMOJI = (POISON / "half-an-emoji.jsonl").read_bytes()
BERLIN = {"lat": 52.521, "lon": 13.409}


def assignments(outputs):
    return sorted((each["order_id"], each["driver_id"]) for each in outputs if each["type"] == "assignment")


@pytest.mark.parametrize(
    "record",
    [HALF_AN_EMOJI, json.loads(HALF_AN_EMOJI), json.dumps(json.loads(HALF_AN_EMOJI), ensure_ascii=False)],
    ids=["bytes", "mapping", "text"],
)
def test_half_an_emoji_is_refused_and_leaves_no_state(record):
    dispatcher = Dispatcher(on_fault=None)
    with pytest.raises(BadRecord, match=r"vehicle .* is not valid Unicode") as refusal:
        dispatcher.submit(record)
    assert refusal.value.cause == "invalid_field"
    assert not list(dispatcher.snapshot())


def test_half_an_emoji_is_a_dead_letter_and_its_neighbour_counts():
    records = [HALF_AN_EMOJI, HALF_AN_EMOJI.replace(rb"\ud83d", rb"\ud83d\udeb2")]
    batch, [letter] = Reader().decode_batch(records, records)
    assert letter.content.cause == "invalid_field"
    assert [event.vehicle for event in batch.events()] == ["bike 🚲"]


def test_an_early_edit_in_the_other_kind_of_points_is_refused_and_all_else_goes_on():
    outputs = [as_dict(output) for output in replay_logs(POISON / "edit-with-other-points.jsonl")]
    alerts = [each for each in outputs if each["type"] == "alert"]
    assert (alerts[0]["kind"], alerts[0]["order_id"]) == ("edit_refused", "o1")
    assert "uses lat, lon points" in alerts[0]["detail"]
    assert "zone_failed" not in {alert["kind"] for alert in alerts}
    assert assignments(each for each in outputs if each.get("attempt") == 1) == [("o1", "d7"), ("o2", "d7")]


def test_that_edit_is_refused_after_a_restart_too():
    trial = Trial(make_config())
    for line in (POISON / "edit-with-other-points.jsonl").read_bytes().splitlines():
        assert trial.submit(line) is None
        trial.restart(from_snapshot=False)
    assert assignments(trial.close(T0 + 60)) == [("o1", "d7"), ("o2", "d7")]
    assert trial.twin.order("berlin", "o1").pickup == Point(lat=52.52, lon=13.405)


@pytest.mark.parametrize("now", [T0 + 60, MAX_UNIX_S - 1])
def test_an_order_at_the_end_of_time_is_restored(now):
    trial = Trial(make_config())
    assert trial.submit(order(0) | {"ts": MAX_UNIX_S - 30}) is None
    assert trial.submit(location(0) | {"ts": now - 10}) is None
    trial.restart(from_snapshot=True)
    trial.close(now)
    trial.restart(from_snapshot=True)
    assert trial.twin.order("default", "o1").promised_at > MAX_UNIX_S


def test_such_an_order_opens_as_version_2_stored_it():
    lines = (POISON / "state-with-a-far-promise.jsonl").read_text().splitlines()
    dispatcher = restored(make_config(), [(key.encode(), value.encode()) for key, value in map(json.loads, lines)])
    dispatcher.submit(location(70) | {"position": BERLIN})
    assert assignments(map(as_dict, dispatcher.close(T0 + 120))) == [("o1", "d1")]
    assert dispatcher.order("default", "far").promised_at > MAX_UNIX_S


@pytest.mark.parametrize("time", [-5, 10**30])
@pytest.mark.parametrize("name", ["ready_at", "promised_at", "picked_up_at", "idle_since"])
def test_a_window_file_still_may_not_state_any_time(name, time):
    stop = {"kind": "dropoff", "order_id": "o1", "location": BERLIN}
    driver = {"driver_id": "d1", "position": BERLIN, "route": [stop]}
    (driver if name == "idle_since" else stop)[name] = time
    with pytest.raises(UsageError, match=name):
        solve({"now": T0, "orders": [], "drivers": [driver]})


@pytest.mark.parametrize(
    "fields",
    [{"vehicle": "\ud83d"}, {"ts": math.nan}, {"zone": "x" * 129}, {"capacity": -1}, {"position": Point(lat=52.5)}],
    ids=lambda fields: next(iter(fields)),
)
def test_a_struct_is_refused_as_its_record_would_be(fields):
    event = DriverLocation(**{"ts": T0, "driver_id": "d1", "position": Point(**BERLIN)} | fields)
    refusal = Trial(make_config()).apply(event)
    assert refusal and next(iter(fields)) in refusal.detail


def test_a_struct_may_hold_numpy_values():
    trial, place = Trial(make_config()), Point(x=np.float64(5), y=np.int64(0))
    names = {"order_id": np.str_("o1"), "restaurant_id": "r1", "zone": np.str_("default")}
    assert trial.apply(OrderCreated(ts=np.int64(T0), pickup=place, dropoff=place, **names)) is None
    trial.submit(location(0))
    trial.restart(from_snapshot=True)
    assert assignments(trial.close(T0 + 60)) == [("o1", "d1")]


def test_a_field_that_has_no_reader_is_checked_too():
    class Noted(DriverLocation, frozen=True, kw_only=True):
        remark: str = ""

    fields = {"ts": T0, "driver_id": "d1", "position": BERLIN}
    assert convert(Noted, fields | {"remark": "🚲"}).remark == "🚲"
    with pytest.raises(BadRecord, match="surrogate"):
        convert(Noted, fields | {"remark": "\ud83d"})


def test_both_ways_place_a_point_with_a_second_latitude_alike():
    fields = order(0, pickup=BERLIN | {"latitude": 48.1}, dropoff=BERLIN)
    raw = json.dumps(fields).encode()
    assert [decode(raw)] == Reader().read(raw)
