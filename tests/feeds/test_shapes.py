"""Formats that leave things out, or put them elsewhere: Protobuf, CloudEvents, batches, local times and polygons."""

import json
import struct

import pytest

from dispatcher import make_config
from dispatcher.feeds import Feeds
from tests.feeds.reading import FIX, HERE, T0, read

LOCATION = FIX | {"type": "driver_location"}
PROTO = """syntax = "proto3"; import "confluent/meta.proto"; import "confluent/type/variant.proto";
import "confluent/types/decimal.proto";
message Report {
  message Fix { double north = 1; double east = 2; }
  string driver_id = 1 [(confluent.field_meta) = { rules: [{ name: "set", expr: "size(this) > 0" }] }];
  int32 state = 2; repeated Fix fix = 3; int32 capacity = 4; int32 fleet = 5; confluent.type.Variant extra = 6;
}"""
PROTO_FEED = """schema_file = "report.proto"
filter = "fleet == `0`"
fields = { type = "state", position.lat = "fix.north", position.lon = "fix.east" }
types = { 0 = "driver_location", 1 = "driver_offline" }"""


def test_a_zero_that_protobuf_leaves_out_counts_where_it_must_be_meant(feeds_of, tmp_path):
    (tmp_path / "report.proto").write_text(PROTO)
    feeds, ana, in_greenwich = feeds_of(PROTO_FEED), b"\n\3ana", b"\x1a\x09\x09" + struct.pack("<d", 51.5)
    assert read(feeds, ana + in_greenwich, timestamp=T0 * 1000) == [LOCATION | {"position": {"lat": 51.5, "lon": 0}}]
    assert read(feeds, ana + b"\x10\1", timestamp=T0 * 1000)[0]["type"] == "driver_offline"
    assert read(feeds, ana + in_greenwich + b"\x28\1", timestamp=T0 * 1000) == []
    nowhere = {"type": "driver_status", "ts": T0, "driver_id": "ana", "from_location": True}
    assert read(feeds, ana + b"\x1a\0", timestamp=T0 * 1000) == [nowhere]


@pytest.mark.parametrize("nothing", [None, b""])
def test_a_cloud_event_may_have_no_data(nothing, feeds_of):
    feeds = feeds_of('fields.order_id = "_envelope.subject"', "orders")
    attributes = {"specversion": "1.0", "type": "acme.order.cancelled", "subject": "o", "time": "2027-01-15T08:00:00Z"}
    headers = [(f"ce_{name}", text.encode()) for name, text in attributes.items()]
    expected = [{"type": "order_cancelled", "ts": T0, "order_id": "o"}]
    assert read(feeds, nothing, headers=headers) == read(feeds, attributes) == expected


@pytest.mark.parametrize("text", [None, "", 'types."acme.driver.location" = "driver_location"'])
def test_a_cloud_event_s_data_may_have_a_type_of_its_own(text, feeds_of):
    feeds = Feeds(make_config()) if text is None else feeds_of(text)
    event = {"specversion": "1.0", "type": "acme.driver.location", "data": FIX | {"type": "gps"}}
    assert read(feeds, event) == [LOCATION]


@pytest.mark.parametrize(
    ("raw", "headers", "name"),
    [
        (b"\3\0" + bytes(range(200, 216)) + b"\6ana", [], "AWS Glue"),
        (b"\3\5" + bytes(range(200, 216)) + b"x\x9c", [], "AWS Glue"),
        (bytes(8) + b"\7\6ana\xff", [], "8-byte id"),
        (b"\6ana\xff", [("apicurio.value.globalId", bytes(7) + b"\7")], "id in a header"),
    ],
)
def test_another_registry_s_framing_is_named(raw, headers, name, registry, feeds_of):
    for feeds in (Feeds(make_config()), feeds_of(schema_registry_url=registry.url)):
        (refusal,) = read(feeds, raw, headers=headers)
        assert (refusal.startswith("unknown_schema"), name in refusal) == (True, True)


def test_the_parts_of_a_zone_may_overlap(feeds_of, tmp_path):
    parts = [[[[west, 48], [west + 1, 48], [west + 1, 49], [west, 49], [west, 48]]] for west in (11, 11.5)]
    geometry = {"type": "MultiPolygon", "coordinates": parts}
    features = [{"type": "Feature", "properties": {"name": "both"}, "geometry": geometry}]
    (tmp_path / "zones.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert read(feeds_of('zones_file = "zones.json"'), FIX) == [LOCATION | {"zone": "both"}]


def test_an_unusable_item_of_a_batch_leaves_the_others(feeds_of):
    feeds = feeds_of('fields = { ts = "fix.time", position = "fix.at" }')
    first, refusal = read(feeds, {"driver_id": "ana", "fix": [{"time": T0, "at": HERE}, 7]})
    assert (first, "item 2 of 2" in refusal) == (LOCATION, True)


def test_two_arrays_side_by_side_are_not_paired_by_guessing(feeds_of):
    feeds = feeds_of('fields = { ts = "clock.time", position = "gps.at" }')
    (refusal,) = read(feeds, {"driver_id": "ana", "clock": [{"time": T0}] * 2, "gps": [{"at": HERE}] * 2})
    assert "clock and gps are both arrays" in refusal


@pytest.mark.parametrize("at", [1824941400, 1824945000], ids=["summer time", "winter time"])
@pytest.mark.parametrize("wall_clock", ["2027-10-31 02:10:00", 1824948600])
def test_a_time_in_the_repeated_hour_is_the_one_near_its_record(wall_clock, at, feeds_of):
    feeds = feeds_of('time_zone = "Europe/Berlin"\nfields.ts = { path = "seen", local = true }')
    assert read(feeds, FIX | {"seen": wall_clock}, timestamp=(at + 3) * 1000)[0]["ts"] == at
