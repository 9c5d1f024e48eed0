"""Operators' events and drivers' statuses, through mappings and on `commands_topic`."""

import json

import pytest

from dispatcher import Dispatcher, as_dict, make_config
from dispatcher.feeds import PlainRecord
from tests.feeds.reading import FIX, HERE, T0, read
from tests.feeds.test_debezium import DOOR, GAP, KEY, ROW, ZONED, change, delete
from tests.feeds.test_mapping import POLYGONS

COPIES = [{"zone": "munich", "copy_number": 1}, {"zone": "berlin", "copy_number": 2}]
WHO = {"ts": T0, "actor": "eve", "note": "he called"}
COMMANDS = [
    {"type": "order_failed", "order_id": "o1", "return_food": True},
    {"type": "order_released", "order_id": "o1", "pickup": HERE, "remake": True, "ready_at": T0 + 9},
    {"type": "dispatch_paused", "restaurant_id": "wok", "until": T0 + 900},
    {"type": "dispatch_resumed", "order_id": "o1"},
    {"type": "alert_acknowledged", "alert_id": "munich:60:1"},
    {"type": "driver_status", "driver_id": "ana", "paused": True},
]
WHOLE_ZONE = {"type": "dispatch_paused", "ts": T0, "whole_zone": True}
STATUSES = 'lost = "order_failed", freed = "order_released", given = "order_assigned", held = "dispatch_paused", paid ='
TABLE = ZONED.replace("paid =", STATUSES) + 'fields.driver_id = "rider"\n'
OF_ROW = {"ts": T0, "zone": "munich", "order_id": "42", "from_row": True}


def commanded(feeds, event):
    contents = feeds.decode([PlainRecord("commands", json.dumps(event).encode())])
    return [*map(as_dict, contents.batch.events()), *(str(each.content) for each in contents.excluded)]


@pytest.mark.parametrize("event", COMMANDS, ids=lambda event: event["type"])
def test_each_is_mapped_and_with_polygons_copied_to_each_pool(event, feeds_of):
    event, kind = event | WHO, "drivers" if "driver_id" in event else "orders"
    text = 'time_zone = "Europe/Berlin"\n' + "".join(f'fields.{name} = "their.{name}"\n' for name in event)
    copies = [event | to for to in COPIES]

    assert read(feeds_of(text, kind), {"their": event}) == [event]
    assert read(feeds_of(POLYGONS + text, kind), {"their": event}) == copies
    assert commanded(feeds_of(POLYGONS, kind, commands_topic="commands"), event) == copies
    assert commanded(feeds_of(POLYGONS, kind, commands_topic="commands"), event | COPIES[1]) == copies[1:]
    assert commanded(feeds_of("", kind, commands_topic="commands"), event) == [event]


def test_the_end_of_a_pause_is_local_time(feeds_of):
    pause = WHOLE_ZONE | {"until": "2027-01-15T10:00:00"}
    assert read(feeds_of('time_zone = "Europe/Berlin"', "orders"), pause)[0]["until"] == T0 + 3600


@pytest.mark.parametrize("text", ["", 'fields.zone = "zone"', 'constants.zone = "rest"'])
def test_a_whole_zone_is_paused_only_by_name(text, feeds_of):
    feeds, named = feeds_of(POLYGONS + text, "orders", commands_topic="commands"), WHOLE_ZONE | {"zone": "berlin"}
    for way in (read, commanded):
        (refusal,) = way(feeds, WHOLE_ZONE)
        assert "zone is missing" in refusal
        assert text.startswith("constants") or way(feeds, named) == [named]


def test_a_command_that_would_create_a_driver_in_every_pool_is_refused(feeds_of):
    (refusal,) = commanded(feeds_of(POLYGONS, commands_topic="commands"), FIX | {"type": "driver_location"})
    assert "zone is missing" in refusal


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("", {}),
        ("", {"position": None}),
        ("", {"position": {"lat": None, "lon": None}}),
        ('fields.position = { lat = "lat", lon = "lon" }', {"lat": None, "lon": None}),
    ],
)
def test_a_location_with_no_position_is_a_status(text, place, feeds_of):
    sent = {"ts": T0, "driver_id": "ana", "paused": True}
    status = sent | {"type": "driver_status", "from_location": True}

    assert read(feeds_of(text), sent | place) == [status]
    assert read(feeds_of(POLYGONS + text), sent | place) == [status | to for to in COPIES]
    assert commanded(feeds_of(), sent | place | {"type": "driver_location"}) == [status]


def test_half_a_position_is_still_refused(feeds_of):
    (refusal,) = read(feeds_of(POLYGONS), FIX | {"position": {"lat": 48.1, "lon": None}})
    assert "needs lat and lon" in refusal


@pytest.mark.parametrize("zoning", ["", POLYGONS])
def test_a_row_s_status_takes_only_the_columns_that_are_about_it(zoning, feeds_of):
    feeds = feeds_of(zoning + (TABLE.replace('fields.zone = "city"\n', "") if zoning else TABLE), "orders")

    def events(status, **columns):
        return read(feeds, change(status=status, ready_at=T0 + 60, **columns))

    assert events("lost", return_food=True) == [OF_ROW | {"type": "order_failed", "return_food": True}]
    assert events("freed") == [OF_ROW | {"type": "order_released"}]
    assert events("given", rider="ana")[1:] == [OF_ROW | {"type": "order_assigned", "driver_id": "ana"}]
    assert events("held")[1:] == [OF_ROW | {"type": "dispatch_paused"}]


@pytest.mark.parametrize("repeated", ["given", "away", "freed"])
def test_a_row_that_is_sent_again_does_not_undo_a_release(repeated, feeds_of):
    feeds, dispatcher, bag = (
        feeds_of(TABLE, "orders"),
        Dispatcher(make_config(hold=False)),
        {"lat": 48.14, "lon": 11.58},
    )

    def close(at, status=None):
        if status:
            value = json.dumps(change(at - 20, status=status, rider="ana", tip=at)).encode()
            for event in feeds.read(PlainRecord("t", value, KEY)):
                dispatcher.apply(event)
        for name, place in (("ana", HERE), ("bob", DOOR)):
            driver = {"driver_id": name, "position": place, "skills": ["cold"]}
            dispatcher.submit({"type": "driver_location", "ts": T0 + at - 1, "zone": "munich"} | driver)
        return [as_dict(event) for event in dispatcher.close(T0 + at)]

    close(60, "given")
    close(120, "given" if repeated == "given" else "away")
    if repeated != "freed":
        dispatcher.submit({"type": "order_released", "ts": T0 + 130, "zone": "munich", "order_id": "42", "pickup": bag})
    [given] = [event for event in close(180, "freed" if repeated == "freed" else None) if event["type"] == "assignment"]
    assert (given["driver_id"], given["route"][0]["is_handover"]) == ("bob", True)

    assert {event["type"] for event in close(240, repeated)} <= {"eta"}
    routes = {route.driver_id: [(stop.kind, stop.is_handover) for stop in route.route] for route in dispatcher.routes()}
    assert routes == {"ana": [], "bob": [("pickup", True), ("dropoff", False)]}
    assert dispatcher.routes()[1].route[0].location.lat == given["route"][0]["location"]["lat"]


@pytest.mark.parametrize("value", ["soon", "", GAP, "x" * 9000, -1.5, 10**30, True, None, ["a"], {"by": 7}])
@pytest.mark.parametrize("snapshot", ["true", "false"])
def test_a_sender_s_own_column_of_a_new_field_s_name_changes_no_event(value, snapshot, feeds_of, recwarn):
    names = ("note", "actor", "until", "remake", "return_food", "whole_zone", "alert_id", "from_row", "from_location")
    own, text = dict.fromkeys((*names, "remark", "alerts"), value), 'time_zone = "Europe/Berlin"\n'
    table = text + ZONED.replace("snapshot = true", f"snapshot = {snapshot}")
    rows = [(table, "orders", ROW | {"status": status}) for status in ("paid", "away", "done")]
    for mapping, kind, row in [*rows, (text, "drivers", FIX)]:
        plain, extended = (read(feeds_of(mapping, kind), change() | {"after": each}) for each in (row, row | own))
        assert all(event.pop(name, "") != GAP for event in extended for name in ("note", "actor"))
        assert extended == plain
    assert not recwarn.list


def test_a_row_resumes_only_what_a_row_has_paused(feeds_of):
    feeds = feeds_of(TABLE.replace('paid = "order_created"', 'paid = "dispatch_resumed"'), "orders")
    dispatcher = Dispatcher(make_config())

    def said_after(at, status):
        for event in feeds.read(PlainRecord("t", json.dumps(change(at - 20, status=status)).encode(), KEY)):
            dispatcher.apply(event)
        return [each.get("reason", each["type"]) for each in map(as_dict, dispatcher.close(T0 + at))]

    assert said_after(60, "paid") == ["no_driver"], "most orders were never held, and that is no slip"
    assert (said_after(120, "held"), said_after(180, "paid")) == (["paused"], ["no_driver"])
    dispatcher.submit({"type": "dispatch_paused", "ts": T0 + 190, "zone": "munich", "order_id": "42"})
    assert said_after(240, "paid") == ["paused"], "the table knows nothing of an operator's pause"


@pytest.mark.parametrize(
    ("text", "row", "subject"),
    [
        ('fields.restaurant_id = "id"', {"id": "wok"}, {"restaurant_id": "wok"}),
        ("", {"restaurant_id": "wok"}, {"restaurant_id": "wok"}),
        ('fields.order_id = "id"', {"id": 42}, {"order_id": "42"}),
        ('fields.zone = "id"\nconstants.whole_zone = true', {"id": "berlin"}, {"zone": "berlin", "whole_zone": True}),
    ],
)
def test_a_deleted_row_of_a_table_of_pauses_resumes(text, row, subject, feeds_of):
    feeds = feeds_of(f'constants.type = "dispatch_paused"\non_delete = "dispatch_resumed"\n{text}', "orders")
    key = json.dumps(row).encode()

    assert read(feeds, change() | {"after": row}, key=key) == [{"type": "dispatch_paused", "ts": T0} | subject]
    assert read(feeds, delete(row), key=key) == [{"type": "dispatch_resumed", "ts": T0 + 9} | subject]
