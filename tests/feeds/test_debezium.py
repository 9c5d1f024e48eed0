"""What Debezium sends for a Postgres table, under its defaults and its common options."""

import base64
import json

import pytest

from dispatcher import Dispatcher, as_dict, make_config
from dispatcher.feeds import Feeds, PlainRecord
from tests.feeds.reading import FIX, HERE, T0, read
from tests.support.programs import ROOT

GAP = "__debezium_unavailable_value"
DOOR = {"lat": 48.147, "lon": 11.59}
ROW = {"id": 42, "status": "paid", "city": "munich", "store": "wok", "place": HERE, "door": DOOR, "needs": ["cold"]}
TABLE = """snapshot = true
on_delete = "order_cancelled"
types = { paid = "order_created", away = "order_picked_up", done = "order_delivered" }
fields.type = "status"
fields.order_id = "id"
fields.restaurant_id = "store"
fields.pickup = "place"
fields.dropoff = "door"
fields.skills = "needs"
"""
ZONED = TABLE + 'fields.zone = "city"\n'
CANCELLED = {"type": "order_cancelled", "ts": T0 + 9, "zone": "munich", "order_id": "42"}
KEY = b'{"id": 42}'


def change(at=0, op="u", **columns):
    return {"op": op, "after": ROW | columns, "source": {"ts_ms": (T0 + at) * 1000}}


def delete(before):
    return {"op": "d", "before": before, "after": None, "source": {"ts_ms": (T0 + 9) * 1000}}


@pytest.fixture
def table(feeds_of):
    return lambda text=ZONED: feeds_of(text, "orders")


@pytest.mark.parametrize("before", [{}, dict.fromkeys(ROW), dict.fromkeys(ROW, "")], ids=["absent", "null", "empty"])
def test_a_delete_with_only_its_key_goes_to_the_zone_of_its_row_or_is_refused(before, table):
    feeds, deleted = table(), delete(before | {"id": 42})
    (refusal,) = read(feeds, deleted, key=KEY)
    assert "REPLICA IDENTITY FULL" in refusal
    read(feeds, change(), key=KEY)
    assert read(feeds, deleted, key=KEY) == [CANCELLED]


def test_a_column_s_default_in_a_delete_is_not_taken_for_the_zone(table):
    feeds = table()
    read(feeds, change(), key=KEY)
    assert read(feeds, delete({"id": 42, "city": "berlin"}), key=KEY) == [CANCELLED]


def test_a_delete_needs_no_memory_if_the_row_the_key_or_the_polygons_give_the_zone(table):
    assert read(table(), delete(ROW), key=KEY) == [CANCELLED]
    assert read(table(), delete({"id": 42, "city": "munich"}), key=b'{"id": 42, "city": "munich"}') == [CANCELLED]
    in_polygons = table(TABLE + f"zones_file = '{ROOT / 'examples/feeds/zones.geojson'}'")
    copies = [CANCELLED | {"copy_number": 1}, CANCELLED | {"zone": "berlin", "copy_number": 2}]
    assert read(in_polygons, delete({"id": 42}), key=KEY) == copies


@pytest.mark.parametrize("key", [KEY, b"42", b'{"schema": {}, "payload": {"id": 42}}'])
def test_a_bare_tombstone_is_the_delete(key, table):
    feeds = table()
    read(feeds, ROW, key=key, timestamp=T0 * 1000)
    assert read(feeds, None, key=key, timestamp=(T0 + 9) * 1000) == [CANCELLED]


def test_a_tombstone_s_key_may_be_in_avro(registry, feeds_of):
    schema = {"type": "record", "name": "Key", "fields": [{"name": "id", "type": "int"}]}
    registry.register("t-key", {"schema": json.dumps(schema)})
    feeds, key = feeds_of(ZONED, "orders", schema_registry_url=registry.url), b"\0\0\0\0\1\x54"
    read(feeds, ROW, key=key, timestamp=T0 * 1000)
    assert read(feeds, None, key=key, timestamp=(T0 + 9) * 1000) == [CANCELLED]


def test_the_tombstone_after_a_delete_is_passed_over(table):
    feeds = table()
    assert [read(feeds, value, key=KEY, timestamp=T0 * 1000) for value in (delete(ROW), None)] == [[CANCELLED], []]


@pytest.mark.parametrize("path", ["details.needs", "details.all[0]", "details.all[] | [?@ == 'cold']"])
def test_any_expression_leads_into_a_json_column(path, table):
    details = json.dumps({"needs": ["cold"], "all": [["cold"]]})
    (event,) = read(table(ZONED.replace('"needs"', f'"{path}"')), change(details=details))
    assert event["skills"] == ["cold"]


def test_a_json_column_may_be_a_whole_field(table):
    assert read(table(), change(door=json.dumps(DOOR), needs='["cold"]')) == read(table(), change())


@pytest.mark.parametrize("gap", [GAP, [GAP], {GAP: GAP}, list(GAP.encode()), base64.b64encode(GAP.encode()).decode()])
def test_an_unchanged_column_of_any_type_has_its_last_value(gap, table):
    feeds = table()
    read(feeds, change())
    (event,) = read(feeds, change(5, needs=gap, door=gap))
    assert (event["skills"], event["dropoff"]) == (["cold"], DOOR)


def test_the_placeholder_can_be_another(table):
    feeds = table(ZONED + 'unavailable_value = "hex:3f3f"')
    read(feeds, change())
    assert read(feeds, change(5, needs="??"))[0]["skills"] == ["cold"]


def dispatch(table, *changes, skills=("cold",)):
    """Each change is read by a process that has seen no other, in a window of its own. The driver comes last."""
    dispatcher, outputs = Dispatcher(make_config(progress="observed")), []
    for number, each in enumerate(changes, 1):
        for event in table().read(PlainRecord("t", json.dumps(each).encode())):
            dispatcher.apply(event)
        outputs += dispatcher.close(T0 + 60 * number)
    now = T0 + 60 * len(changes)
    dispatcher.submit(FIX | {"type": "driver_location", "ts": now + 1, "zone": "munich", "skills": list(skills)})
    outputs = list(map(as_dict, [*outputs, *dispatcher.close(now + 60)]))
    alerts = [each["detail"] for each in outputs if each["type"] == "alert"]
    return [each["order_id"] for each in outputs if each["type"] == "assignment"], alerts


@pytest.mark.parametrize("column", ["needs", "door"])
def test_after_a_restart_the_order_itself_keeps_an_unchanged_column(column, table):
    changes = change(1, "c"), change(61, **{column: GAP})
    assert dispatch(table, *changes) == (["42"], [])
    assert dispatch(table, *changes, skills=()) == ([], [])


@pytest.mark.parametrize(("column", "field", "assigned"), [("needs", "skills", ["42"]), ("door", "dropoff", [])])
def test_an_order_that_is_first_seen_with_a_gap_raises_one_alert(column, field, assigned, table):
    found, (alert,) = dispatch(table, change(1, **{column: GAP}))
    assert (found, field in alert, "REPLICA IDENTITY FULL" in alert) == (assigned, True, True)


def test_a_gap_in_the_zone_is_a_dead_letter(table):
    assert "REPLICA IDENTITY FULL" in read(table(), change(city=GAP))[0]


def test_with_no_mapping_a_gap_is_no_value():
    row = FIX | {"type": "driver_location"}
    assert read(Feeds(make_config()), {"op": "u", "after": row | {"skills": [GAP]}}) == [row]


def test_a_status_that_is_set_back_is_reported_once(table):
    rows = change(1), change(61, status="done"), change(121), change(181)
    assigned, (alert,) = dispatch(table, *rows)
    assert (assigned, "from delivered to open" in alert) == ([], True)


def test_so_is_one_whose_first_row_was_done(table):
    assigned, (alert,) = dispatch(table, change(1, "r", status="done"), change(61))
    assert (assigned, "from delivered to open" in alert) == ([], True)


def test_rows_that_come_twice_or_late_are_no_setback(table):
    first, away, done = change(1), change(61, status="away"), change(121, status="done")
    assert not any("set back" in alert for alert in dispatch(table, first, away, done, first, away, done)[1])


@pytest.mark.parametrize("srid", [{}, {"srid": None}, {"srid": 0}, {"srid": 4326}])
def test_a_database_s_point_is_in_degrees(srid, table):
    point = {"x": 11.577, "y": 48.138, "wkb": "AQEAAAA="} | srid
    assert read(table(), change(place=point))[0]["pickup"] == HERE
    order = {"type": "order_created", "ts": T0, "order_id": "o", "restaurant_id": "r", "pickup": point, "dropoff": DOOR}
    (event,) = Feeds(make_config()).decode([PlainRecord("t", json.dumps(order).encode())]).batch.events()
    assert as_dict(event)["pickup"] == HERE


@pytest.mark.parametrize("point", [{"x": 691000, "y": 5334000, "srid": None}, {"x": 11, "y": 48, "srid": 25832}])
def test_a_point_that_cannot_be_in_degrees_stays_in_metres(point, table):
    (event,) = read(table(), change(place=point | {"wkb": "AQEAAAA="}))
    assert event["pickup"] == {"x": point["x"], "y": point["y"]}


@pytest.mark.parametrize("lat", ["At6qOA==", 48.147, "48.147000", {"scale": 3, "value": "ALwT"}])
def test_a_decimal_is_read_in_each_of_the_connector_s_modes(lat, table):
    text = ZONED.replace(
        'dropoff = "door"', 'dropoff = { lat = { path = "lat", decimal_scale = 6 }, lon = "door.lon" }'
    )
    assert read(table(text), change(lat=lat))[0]["dropoff"] == DOOR


@pytest.mark.parametrize("is_binary", [False, True])
@pytest.mark.parametrize("plain", [change(9), delete(ROW)], ids=["update", "delete"])
def test_a_cloud_event_is_the_change_that_it_wraps(plain, is_binary, table):
    attributes = {"specversion": "1.0", "type": "io.debezium.connector.postgresql.DataChangeEvent"}
    attributes |= {"iodebeziumop": plain["op"], "time": "2027-01-15T08:00:09Z"}
    data = {"schema": {}, "payload": {name: plain.get(name) for name in ("before", "after")}}
    headers = [(f"ce_{name}", text.encode()) for name, text in attributes.items()]
    events = read(table(), data, headers=headers) if is_binary else read(table(), attributes | {"data": data})
    assert events == read(table(), plain)
    assert events[0]["order_id"] == "42"


@pytest.mark.parametrize("key", [b"7", b"munich", b"Struct{id=42}"], ids=["surrogate", "zone", "StringConverter"])
def test_a_tombstone_whose_key_is_not_the_id_cancels_no_other_order(key, table):
    feeds = table(TABLE)
    read(feeds, ROW, key=key, timestamp=T0 * 1000)
    (refusal,) = read(feeds, None, key=key, timestamp=(T0 + 9) * 1000)
    assert "is not the order_id" in refusal


def test_the_null_of_a_json_column_is_no_skill(table):
    assert read(table(), change(needs="null"), key=KEY) == read(table(), change(needs=None), key=KEY)


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("ends_deleted", [False, True])
def test_the_last_change_of_a_row_in_one_transaction_stands_also_if_it_is_sent_again(table, ends_deleted, copies):
    feeds, dispatcher = table(), Dispatcher(make_config(policy="paper"))
    transaction = [delete(ROW), change(9, "c")] + [delete(ROW)] * ends_deleted
    for value in [change(0, "c"), *transaction * copies]:
        for event in read(feeds, value, key=KEY):
            dispatcher.submit(event)

    *before, last = map(as_dict, dispatcher.close(T0 + 60))
    assert (last["order_id"], last["type"]) == ("42", "order_closed" if ends_deleted else "unassigned")
    assert (before, dispatcher.outcome("munich", "42")) == ([], "cancelled" if ends_deleted else None)
