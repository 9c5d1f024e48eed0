import json

import jmespath
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dispatcher import UsageError, as_dict, replay_logs
from dispatcher.feeds import Feeds, PlainRecord
from dispatcher.feeds.expressions import ABSENT, compile_expression
from dispatcher.replay.reading import Logs
from dispatcher.settings import Sources
from tests.feeds.reading import FIX, HERE, T0, read
from tests.support.programs import ROOT, run_command

EXAMPLES = ROOT / "examples" / "feeds"
POLYGONS = f"zones_file = '{EXAMPLES / 'zones.geojson'}'\n"
ORDERS = EXAMPLES / "shop.public.orders.jsonl"


def example(name, log):
    logs = Logs([EXAMPLES / log], Sources.read(file=EXAMPLES / f"{name}.toml", environ={}))
    return [as_dict(event) for step in logs.steps() for event in step.batch.events()], logs.feeds.drain_filtered()


def test_the_debezium_example():
    events, filtered = example("debezium-orders", ORDERS.name)
    assert [(event["order_id"], event["type"].removeprefix("order_")) for event in events] == [
        *[("40", "delivered"), ("41", "picked_up"), ("41", "updated"), ("42", "created")],
        *[("44", "created"), ("44", "cancelled"), ("42", "created"), ("42", "ready")],
    ]
    assert events[3] == {
        **{"type": "order_created", "ts": T0 + 12, "zone": "munich", "order_id": "42", "restaurant_id": "wok"},
        **{"pickup": {"lat": 48.137, "lon": 11.575}, "dropoff": {"lat": 48.147, "lon": 11.59}},
        **{"ready_at": T0 + 120, "promised_at": T0 + 2400, "snapshot": True},
    }
    assert filtered == 4


def test_the_tracker_example():
    (ana, ben), filtered = example("gps-tracker", "tracker.positions.jsonl")
    assert ana == FIX | {"type": "driver_location", "ts": T0 + 5, "zone": "munich", "vehicle": "bike", "accuracy_m": 8}
    assert (ben["zone"], filtered) == ("berlin", 2)


def test_the_avro_example():
    (ana, _, gone), _ = example("avro-couriers", "fleet.couriers.base64")
    assert (ana["ts"], ana["position"], ana["speed_mps"]) == (T0 + 5, {"lat": 48.14, "lon": 11.58}, pytest.approx(5))
    assert gone == {"type": "driver_offline", "ts": T0 + 9, "zone": "munich", "driver_id": "ben"}


def test_a_replay_of_all_three_dispatches_only_the_open_order(tmp_path):
    text = "".join(path.read_text() for path in sorted(EXAMPLES.glob("*.toml")))
    (config := tmp_path / "all.toml").write_text(text.replace('_file = "', f'_file = "{EXAMPLES}/'))
    (dump := tmp_path / "dump.jsonl").write_bytes(ORDERS.read_bytes())
    drivers = [EXAMPLES / "tracker.positions.jsonl", EXAMPLES / "fleet.couriers.base64"]
    options = ["--config", config, "--strict", "--metrics-file", tmp_path / "metrics"]
    result = run_command("dispatcher", "replay", f"shop.public.orders={dump}", *drivers, *options)
    assert result.returncode == 0, result.stderr
    assignments = [each for each in map(json.loads, result.stdout.splitlines()) if each["type"] == "assignment"]
    assert [(each["order_id"], each["driver_id"]) for each in assignments] == [("42", "ana")]
    assert "dispatcher_filtered_records_total 6.0" in (tmp_path / "metrics").read_text()
    with pytest.raises(UsageError, match="TOPIC=FILE"):
        list(replay_logs(dump, config_file=config))


def test_a_file_of_events_is_read_unaided_with_a_warning():
    with pytest.warns(UserWarning, match="no mapping"):
        assert next(Logs([ROOT / "examples/lunch.jsonl"], Sources.read(file=EXAMPLES / "gps-tracker.toml")).steps())


def test_feeds_replace_the_default_topic_of_their_kind(tmp_path):
    (tmp_path / "feeds.toml").write_text('topic_prefix = "eu."\n[[feeds]]\ntopic = ["bikes", "cars"]\nkind = "drivers"')
    feeds = Feeds(Sources.read(file=tmp_path / "feeds.toml").config())
    assert feeds.topics == {"eu.orders": "orders", "eu.bikes": "drivers", "eu.cars": "drivers"}


def test_the_key_headers_and_timestamp_can_stand_for_fields(feeds_of):
    feeds = feeds_of('fields = { driver_id = "_key", zone = "_headers.city || \'none\'" }')
    (event,) = read(feeds, {"Position": HERE}, key=b"ana", headers=[("city", b"muc")], timestamp=T0 * 1000)
    assert event == FIX | {"type": "driver_location", "zone": "muc"}


def test_a_mapped_time_that_is_missing_is_not_replaced(feeds_of):
    with pytest.warns(UserWarning, match="no field 'seen_at'; did you mean 'seenAt'"):
        refusals = read(feeds_of('fields.ts = "seen_at"'), FIX | {"seenAt": T0}, timestamp=T0 * 1000)
    assert refusals == ["missing_field: ts is missing"]


def test_a_misspelt_filter_warns(feeds_of):
    with pytest.warns(UserWarning, match="did you mean 'fleet'"):
        assert read(feeds_of("filter = \"flet == 'food'\""), FIX | {"fleet": "food"}) == []


def test_a_time_zone_counts_only_for_times_with_no_offset(feeds_of):
    feeds = feeds_of('time_zone = "America/New_York"')
    for time in ("2027-01-15T03:00:00", "2027-01-15T08:00:00Z", "2027-01-15 08:00:00 UTC", T0):
        assert read(feeds, FIX | {"ts": time, "shift_ends_at": "0001-01-01T00:00:00"}) == read(feeds, FIX)


def test_an_unlisted_status_is_refused_unless_a_star_covers_it(feeds_of):
    text = 'fields.type = "state"\ntypes = { 1 = "driver_location", false = "driver_offline" %s }'
    assert read(feeds_of(text % ""), FIX | {"state": False})[0]["type"] == "driver_offline"
    assert "do not say what 7 means" in read(feeds_of(text % ""), FIX | {"state": 7})[0]
    assert read(feeds_of(text % ', "*" = "skip"'), FIX | {"state": 7}) == []


def test_a_column_that_only_shares_a_field_s_name_can_be_ignored(feeds_of):
    assert "capacity" in read(feeds_of(), FIX | {"capacity": "large"})[0]
    assert read(feeds_of('ignore = ["capacity"]'), FIX | {"capacity": "large"}) == read(feeds_of(), FIX)


def test_a_delete_can_cancel_at_the_time_of_the_delete(feeds_of):
    feeds = feeds_of('snapshot = true\non_delete = "order_cancelled"\nfields.order_id = "id"', "orders")
    change = {"op": "d", "before": {"id": 7, "ts": 5}, "source": {"ts_ms": T0 * 1000}}
    assert read(feeds, change) == [{"type": "order_cancelled", "ts": T0, "order_id": "7"}]
    assert feeds.read(PlainRecord("t", None)) == []


def test_polygons_refuse_an_order_outside_and_send_an_event_with_no_point_everywhere(feeds_of):
    feeds, order = feeds_of(POLYGONS, "orders"), {"ts": T0, "order_id": "o", "restaurant_id": "r", "dropoff": HERE}
    inside, outside = ({"type": "order_created", "pickup": {"lat": lat, "lon": 11.64}} for lat in (48.2249, 48.2251))
    assert read(feeds, order | inside)[0]["zone"] == "munich"
    assert "in no zone's polygon" in read(feeds, order | outside)[0]
    assert read(feeds_of(POLYGONS + 'constants.zone = "rest"', "orders"), order | outside)[0]["zone"] == "rest"
    assert [event["zone"] for event in read(feeds, order | {"type": "order_cancelled"})] == ["munich", "berlin"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('fields.drivr_id = "id"', "did you mean driver_id"),
        ('fields.ts = "a..b"', "no JMESPath"),
        ('filter = "lower(a)"', "no function lower"),
        ("fields.capacity = 3", "constants"),
        ('fields.position.lat = "a"', "lat and lon"),
        ('fields.speed_mps = { path = "v", unit = "kmh" }', "km/h"),
        ('types.new = "order_created"', "no event of drivers"),
        ('time_zone = "Berlin"', "no time zone"),
        ('format = "avro"', "schema_registry_url"),
        ('zones_file = "feeds.toml"', "no GeoJSON"),
        ("fliter = 1", "unknown field `fliter`"),
        ('[[feeds]]\ntopic = "t"\nkind = "orders"', "in two feeds"),
        ('[[feeds]]\ntopic = "assignments"\nkind = "orders"', "assignments_topic"),
    ],
)
def test_a_wrong_mapping_is_refused_at_the_start(text, message, feeds_of):
    with pytest.raises(UsageError, match=message):
        feeds_of(text)


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["", "a", "ab", "2027-01-15"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("ab"), inner),
    max_leaves=6,
)


@given(values, st.sampled_from(["a", "a.b", "a[0]", "a[-1].b", "a.b[1][0]", "a.b == 'a'", "a[0] != 'a'"]))
def test_a_direct_look_up_gives_what_jmespath_gives(record, text):
    found = compile_expression(text, "it").search(record)
    assert repr(None if found is ABSENT else found) == repr(jmespath.search(text, record))


def test_any_value_in_any_column_gives_events_or_a_refusal():
    feeds = Feeds(Sources.read(file=EXAMPLES / "debezium-orders.toml").config())
    change = json.loads(ORDERS.read_text().splitlines()[3])

    @given(st.dictionaries(st.sampled_from(sorted(change["after"].keys() - {"fulfilment"})), values, max_size=2))
    def check(damage):
        raw = json.dumps(change | {"after": change["after"] | damage}).encode()
        assert len(feeds.read(PlainRecord("shop.public.orders", raw))) == 1

    check()
