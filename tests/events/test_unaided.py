"""What is read with no mapping: case styles, envelopes, values that mean "not set", and near misses."""

import base64
import json
import struct
import warnings

import pytest

from dispatcher import BadRecord, Dispatcher, as_dict, replay_logs
from dispatcher.events.codec import Reader, decode, from_fields
from dispatcher.events.names import NearMisses
from dispatcher.settings import Sources
from dispatcher.solving.window_file import read_window
from tests.support.programs import FIXTURES

T0 = 1_800_000_000
ANA = {"type": "driver_location", "ts": T0 + 5, "zone": "muc", "driver_id": "ana"}
ANA |= {"position": {"lat": 48.138, "lon": 11.577}}
A1 = {"type": "order_created", "ts": T0 + 12, "zone": "muc", "order_id": "A1", "restaurant_id": "wok"}
A1 |= {"pickup": {"lat": 48.137, "lon": 11.575}, "dropoff": {"lat": 48.147, "lon": 11.59}}
BARE = {name: value for name, value in ANA.items() if name not in ("type", "ts")}
CANONICAL = {
    **{name: [ANA, A1] for name in ("array", "connect", "debezium", "registry-framed", "speed-unknown")},
    **{name: [ANA, A1] for name in ("upper-case", "zero-time", "misspelt-fields")},
    "camel-case": [
        ANA | {"restaurant_id": "pizzeria", "shift_ends_at": T0 - 600},
        A1 | {"ready_at": T0 + 1800, "promised_at": T0 + 3600},
    ],
    "srid": [ANA, A1 | {"dropoff": {"lat": 48.19, "lon": 11.65}}],
}


def raw(value):
    return json.dumps(value).encode()


def warnings_of(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return [str(warning.message) for warning in caught]


@pytest.mark.filterwarnings("ignore:the field")
@pytest.mark.parametrize("name", CANONICAL)
def test_a_feed_gives_what_its_canonical_spelling_gives(name, tmp_path):
    log, canonical = FIXTURES / "feeds" / f"{name}.jsonl", tmp_path / "canonical.jsonl"
    canonical.write_bytes(b"\n".join(map(raw, CANONICAL[name])))
    lines = log.read_bytes().splitlines()
    assert Reader().decode_batch(lines, lines).batch.events() == list(map(from_fields, CANONICAL[name]))
    outputs = list(replay_logs(log))
    assert outputs == list(replay_logs(canonical))
    assert any(as_dict(output)["type"] == "assignment" for output in outputs) == (name != "camel-case")


@pytest.mark.parametrize(
    ("name", "likely"),
    [("misspelt-fields", ["shift_ends_at", "capacity", "ready_at", "promised_at"]), ("zone-spellings", ["Berlin"])],
)
def test_each_near_miss_gives_one_warning_with_the_likely_name(name, likely):
    reader, lines = Reader(), (FIXTURES / "feeds" / f"{name}.jsonl").read_bytes().splitlines() * 3
    messages = warnings_of(lambda: reader.decode_batch(lines, lines))
    assert len(messages) == reader.near_misses.drain().total() == len(likely)
    assert all(repr(word) in message for word, message in zip(likely, messages, strict=True))


@pytest.mark.parametrize(
    ("zones", "count"),
    [
        *((pair, 1) for pair in [("berlin", "berln"), ("köln", "Koln "), ("new-york", "NewYork"), ("paris", "pairs")]),
        *((pair, 0) for pair in [("zone-1", "zone-11"), ("north-a", "north-b"), ("bern", "berlin"), ("muc", "mus")]),
    ],
)
def test_zones_of_a_series_are_no_near_misses(zones, count):
    assert len(warnings_of(lambda: NearMisses(zones))) == count


def test_harmless_fields_keep_the_short_way_and_hide_nothing_later():
    reader, usual = Reader(), ANA | {"speed": 3, "heading": 90, "battery": {"level": 1}, "created_at": 1}
    assert not warnings_of(lambda: reader.read(raw(usual)))
    assert reader.typed.read(raw(usual)) == from_fields(ANA)
    for _ in range(2):
        assert reader.read_one(raw(usual | {"shiftEndsAt": T0}))[0].shift_ends_at == T0
    assert len(warnings_of(lambda: reader.read_one(raw(usual | {"capcity": 1})))) == 1


def test_an_order_s_harmless_fields_keep_the_short_way_within_the_limits():
    reader = Reader()
    reader.read(raw(A1 | {"bell": "ring"}))
    assert reader.typed.read(raw(A1 | {"bell": 1})) == from_fields(A1)
    assert reader.read_one(raw(A1 | {"bell": 1, "readyAt": T0}))[0].ready_at == T0
    assert reader.read_one(raw(A1 | {"bell": json.loads("[" * 200 + "]" * 200)}))[0].cause == "too_deep"


@pytest.mark.parametrize(
    "record",
    [
        raw(json.dumps(ANA)),
        raw({"schema": None, "payload": {"op": "r", "after": json.dumps(ANA), "source": {}}}),
        raw({"op": "u", "after": BARE | {"Type": "DriverLocation"}, "source": {"ts_ms": 1000 * (T0 + 5)}, "ts_ms": 1}),
        raw({"specversion": "1.0", "type": "com.acme.driver.location.v2", "time": T0 + 5, "data": BARE}),
        raw({"specversion": "1.0", "type": "x", "data_base64": base64.b64encode(raw(ANA)).decode()}),
        b"\0\0\0\1\n" + raw([ANA]),
        raw(ANA | {"available_at": 0, "shift_ends_at": "1970-01-01T00:00:00Z", "speed_mps": "-1"}),
        raw(ANA | {"shift_ends_at": -62135596800000}),
        raw(ANA | {"position": {"lat": {"scale": 3, "value": "ALwK"}, "lon": 11.577}}),
        raw(
            ANA
            | {"position": {"srid": 4326, "wkb": base64.b64encode(struct.pack("<BIdd", 1, 1, 11.577, 48.138)).decode()}}
        ),
    ],
)
def test_each_wrapping_gives_the_same_event(record):
    assert decode(record) == from_fields(ANA)


def test_connect_s_schema_gives_the_scale_of_a_decimal():
    decimal = {"field": "lat", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "3"}}
    schema = {"fields": [{"field": "position", "fields": [decimal]}]}
    payload = ANA | {"position": {"lat": "ALwK", "lon": 11.577}}
    assert decode(raw({"schema": schema, "payload": payload})) == from_fields(ANA)


def test_a_binary_cloud_event_has_its_type_and_time_in_headers():
    headers = [("ce_type", b"com.acme.driver_location"), ("ce_time", b"2027-01-15T08:00:05Z"), ("trace", None)]
    assert Reader().read(raw(BARE), headers) == [from_fields(ANA)]


def test_a_delete_and_its_tombstone_are_passed_over():
    reader = Reader()
    assert reader.read(raw({"op": "d", "before": A1, "after": None}), key=b"1") == reader.read(None, key=b"1") == []
    assert reader.read(raw(A1 | {"__deleted": "true"})) == []
    assert reader.read(None, key=b"2")[0].cause == "tombstone"


def test_zero_is_a_time_on_a_clock_that_starts_at_zero():
    assert decode(raw(ANA | {"ts": 30, "shift_ends_at": 0})).shift_ends_at == 0
    assert decode(raw(A1 | {"promised_at": 0})).promised_at is None


def test_the_usable_items_of_a_record_count_and_the_rest_are_one_refusal():
    values = [b"\n".join([raw(ANA), b'{"cut', b"{}", raw(A1)]), raw([ANA, ANA])]
    batch, (refused,) = Reader().decode_batch(values, "ab")
    assert [batch.origin(row) for row in range(len(batch))] == list("aabb")
    assert (refused.origin, refused.content.cause) == ("a", "invalid_json")
    assert "item 2 of 4 (2 unusable" in refused.content.detail


def test_the_library_takes_several_events_in_one_record():
    dispatcher = Dispatcher()
    with pytest.raises(BadRecord, match="item 2"):
        dispatcher.submit(raw([ANA, {}, {"payload": A1}]))
    assert [as_dict(output)["type"] for output in dispatcher.close(T0 + 60, final=True)] == ["assignment"]


def test_a_window_file_is_read_in_any_case_style():
    def restyled(value):
        if isinstance(value, dict):
            return {name.title().replace("_", ""): restyled(inner) for name, inner in value.items()}
        return list(map(restyled, value)) if isinstance(value, list) else value

    stop = {"kind": "dropoff", "order_id": "A0", "location": A1["dropoff"], "promised_at": T0 + 900}
    window = {"now": T0, "orders": [A1], "drivers": [ANA | {"route": [stop]}]}
    unset = window | {"drivers": [window["drivers"][0] | {"shift_ends_at": 0}]}
    assert read_window(restyled(unset), Sources()) == read_window(window, Sources())
