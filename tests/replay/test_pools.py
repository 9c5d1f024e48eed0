"""What reads a dispatcher's events, where zones share their drivers."""

import warnings

import pytest

import dispatcher
from dispatcher.errors import UsageError
from dispatcher.events.control import LOG_VERSION, LogHeader
from dispatcher.events.encoding import encode_lines
from dispatcher.events.inputs import DriverLocation, OrderCancelled, OrderCreated, OrderDelivered
from dispatcher.geometry import Point
from dispatcher.replay.explanation import explain_order
from dispatcher.replay.reading import Logs
from dispatcher.report import History
from dispatcher.settings import Sources
from producers.headers import with_pools_stated

T = 1_800_000_000
ZONES = {"west": {"pool": "town"}, "east": {"pool": "town", "dropoff_service_s": 600}}
CONFIG = Sources().config({}, ZONES)
ORDER = {"order_id": "o", "restaurant_id": "r", "pickup": Point(x=0, y=0), "dropoff": Point(x=900, y=0)}


def fix(after_s, zone, east, **fields):
    return DriverLocation(ts=T + after_s, zone=zone, driver_id="d", position=Point(x=east, y=0), **fields)


def test_a_driver_and_an_order_count_once_under_any_zone_of_their_pool():
    history = History(CONFIG)
    for event in [
        fix(0, "west", 0),
        OrderCreated(ts=T, zone="east", **ORDER),
        fix(60, "east", 1000),
        fix(90, "far", 1500, outside_zones=True, copy_number=1),
        fix(90, "west", 1500, outside_zones=True, copy_number=2),
        OrderDelivered(ts=T + 100, zone="far", order_id="o", copy_number=1),
        OrderDelivered(ts=T + 100, zone="west", order_id="o", copy_number=2),
    ]:
        history.add_input(event)
    history.add_outputs(T + 120, [])

    figures = history.tally.figures()
    assert (figures.orders, figures.delivered, figures.drivers, figures.km_per_order) == (1, 1, 1, 1.5)
    assert [story.zone for story in history.tally.stories()] == ["east"]
    assert {name: scene.driver_count for name, scene in history.scenes.items()} == {"town": 1, "far": 0}


@pytest.mark.parametrize("zone", [None, "east", "town"])
def test_explain_judges_by_the_orders_zone_and_tells_of_a_copied_event_once(tmp_path, zone):
    events = [
        LogHeader(version=LOG_VERSION, settings={"progress": "observed", "hold": False}, zones=ZONES),
        fix(0, "west", 100),
        OrderCreated(ts=T + 1, zone="east", **ORDER),
        OrderCancelled(ts=T + 70, zone="far", order_id="o", copy_number=1),
        OrderCancelled(ts=T + 70, zone="west", order_id="o", copy_number=2),
    ]
    (tmp_path / "day.jsonl").write_bytes(encode_lines(events))

    chapters = explain_order(Logs([tmp_path / "day.jsonl"]), "o", zone)

    assert [(each.zone, each.event["type"]) for each in chapters if each.event["type"] != "belief"] == [
        ("east", "order_created"),
        ("east", "assignment"),
        ("east", "order_cancelled"),
        ("east", "order_closed"),
    ]
    decision = next(each for each in chapters if each.drivers)
    assert decision.drivers[0].dropoff_at == decision.event["dropoff_at"]
    assert decision.learned.dropoff_service_s == (600, 600)


def test_solve_times_an_order_by_its_zone_and_takes_one_pool(tmp_path):
    (tmp_path / "zones.toml").write_text(
        'dropoff_service_s = 100\nhold = false\n[zones.west]\npool = "town"\n[zones.far]\npool = "village"\n'
        '[zones.east]\npool = "town"\ndropoff_service_s = 600\n'
    )

    def dropoff_at(*zones):
        places = {"restaurant_id": "r", "pickup": {"x": 0, "y": 0}, "dropoff": {"x": 900, "y": 0}}
        orders = [{"order_id": zone, "zone": zone, **places} for zone in zones]
        window = {"now": T, "orders": orders, "drivers": [{"driver_id": "d", "position": {"x": 0, "y": 0}}]}
        return dispatcher.solve(window, tmp_path / "zones.toml")["routes"]["d"][-1]["at"]

    assert dropoff_at("east") - dropoff_at("west") == 250
    with pytest.raises(UsageError, match="one pool"):
        dropoff_at("east", "far")


def test_a_header_states_the_pools_that_came_from_elsewhere():
    header = with_pools_stated(LogHeader(version=LOG_VERSION, zones={"east": {"detour": 2}}), CONFIG)

    assert header.zones == {"east": {"detour": 2, "pool": "town"}, "west": {"pool": "town"}}


@pytest.mark.parametrize(("flags", "warned"), [({}, 0), ({"pool": ""}, 2)])
def test_zones_that_a_header_pools_get_no_warning_that_they_share_no_drivers(tmp_path, flags, warned):
    header = LogHeader(version=LOG_VERSION, settings={"pool": "town"})
    (tmp_path / "day.jsonl").write_bytes(encode_lines([header, fix(0, "northwest", 0), fix(30, "northeast", 100)]))

    with warnings.catch_warnings(record=True, action="always") as caught:
        logs = Logs([tmp_path / "day.jsonl"], Sources.read(flags, environ={}))
        assert sum(len(step.batch) for step in logs.steps()) == 2

    assert len(caught) == warned


def test_explain_gives_an_id_that_is_used_again_the_zone_of_each_order(tmp_path):
    later = 3 * 86_400
    events = [
        LogHeader(version=LOG_VERSION, zones=ZONES),
        OrderCreated(ts=T, zone="west", **ORDER),
        OrderCancelled(ts=T + 70, zone="east", order_id="o"),
        OrderCreated(ts=T + later, zone="east", **ORDER),
        OrderCancelled(ts=T + later + 70, zone="west", order_id="o"),
    ]
    (tmp_path / "days.jsonl").write_bytes(encode_lines(events))

    chapters = explain_order(Logs([tmp_path / "days.jsonl"]), "o")

    assert {(each.at >= T + later, each.zone) for each in chapters} == {(False, "west"), (True, "east")}
