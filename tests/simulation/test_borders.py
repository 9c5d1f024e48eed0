"""Days with several zones to a city, whose drivers cross the borders."""

import json
from collections import Counter

import pytest
from msgspec.structs import replace

from dispatcher.errors import UsageError
from dispatcher.events.control import LOG_VERSION, LogHeader
from dispatcher.events.encoding import encode_lines
from dispatcher.events.inputs import DriverLocation, DriverOffline, OrderCancelled, OrderCreated, OrderDelivered
from dispatcher.events.outputs import Assignment
from dispatcher.geometry import Point
from dispatcher.settings import Sources
from dispatcher.settings.feeds import FeedSettings
from producers.days.city import lunch_peak
from producers.days.day import MORNING, Day, ScriptedOrder, Shift
from producers.days.logs import read_log
from producers.days.rough import roughened
from producers.days.troubles import NO_TROUBLES
from producers.days.zoning import cut_into_zones
from producers.simulation.run import config_for, simulate, tally_for
from tests.support.programs import run_command


class Feed:
    def __init__(self):
        self.inputs, self.outputs = [], []

    def add_input(self, event):
        self.inputs.append(event)

    def add_outputs(self, window_end, events):
        self.outputs += events


def run(day, sources=None, **settings):
    config, feed = config_for(day, sources or Sources.read(settings, environ={})), Feed()
    tally = tally_for(day, config)
    return tally, simulate(day, config, tally, listeners=[feed]), feed


def order(order_id, pickup, dropoff, after_s=0, zone="town"):
    ts = MORNING + after_s
    return OrderCreated(ts=ts, zone=zone, order_id=order_id, restaurant_id=order_id, pickup=pickup, dropoff=dropoff)


def two_banks(*later):
    """The border is at x = 1000. The one driver takes `west` far across it, past the pickup of `east`."""
    west, east = order("west", x(0), x(5000)), order("east", x(2000), x(2500), *later)
    shift = Shift(zone="town", driver_id="d", position=x(0), starts_at=MORNING, ends_at=None, capacity=7)
    orders = [ScriptedOrder(created=each, ready_at=int(each.ts)) for each in (west, east)]
    return cut_into_zones(Day(name="", orders=orders, shifts=[shift]), 2)


def x(metres):
    return Point(x=metres, y=0)


def test_a_cut_shares_the_orders_out_and_refuses_more_zones_than_places():
    orders = Counter(each.zone for each in cut_into_zones(lunch_peak(1), 6).orders)

    assert sorted(orders) == [f"city-{number}" for number in range(1, 7)]
    assert min(orders.values()) > 50
    with pytest.raises(UsageError, match="pickups at only 2 places"):
        cut_into_zones(two_banks(), 3)


def test_a_pool_that_learns_nothing_has_the_very_day_of_the_uncut_city():
    day = roughened(lunch_peak(2, 45), 2)
    whole, _, _ = run(day, learn=False)
    cut, findings, feed = run(cut_into_zones(day, 3), learn=False)

    def untimed(tally):
        return replace(tally.figures(), solve_p50_ms=0, solve_p99_ms=0)

    assert untimed(cut) == untimed(whole)
    assert not findings.double_routes.drivers
    assert {story.zone for story in cut.stories()} == {"city-1", "city-2", "city-3"}
    fixes = {(event.driver_id, event.zone) for event in feed.inputs if isinstance(event, DriverLocation)}
    assert len(fixes) > 1.5 * cut.figures().drivers


@pytest.mark.parametrize("is_rough", [False, True])
def test_with_no_pool_a_driver_who_crosses_with_food_gets_a_second_route(is_rough):
    day = roughened(two_banks(420), 1, troubles=NO_TROUBLES) if is_rough else two_banks(420)
    tally, findings, feed = run(day, pool="")

    assert findings.double_routes.drivers == {("town", "d")}
    assert findings.double_routes.orders == {("town", "west"), ("town", "east")}
    assert tally.figures().drivers == 1
    beyond = next(each for each in feed.inputs if isinstance(each, DriverLocation) and each.zone == "town-2")
    assert (beyond.position.x >= 1000, beyond.capacity) == (True, 7)
    assert not run(day)[1].double_routes.drivers


@pytest.mark.parametrize("is_rough", [False, True])
@pytest.mark.parametrize(("settings", "more_s"), [({"dropoff_service_s": 700}, 300), ({"speed_mps": 1}, 400)])
def test_true_times_follow_the_zone_of_the_order(is_rough, settings, more_s):
    def rides_s(east):
        usual = {"dropoff_service_s": 100, "speed_mps": 5, "detour": 1}
        day = replace(two_banks(3600), settings=usual, zone_settings={"town-2": east})
        tally, _, _ = run(roughened(day, 1, troubles=NO_TROUBLES) if is_rough else day)
        return [story.reported_at - story.picked_up_at for story in tally.stories()]

    (west_s, east_s), slower = rides_s({}), rides_s(settings)

    assert slower == pytest.approx([west_s, east_s + more_s], abs=2)


def logged(tmp_path, sources, west, east, at):
    """A driver is seen in both zones, and an order is cancelled under the other one."""
    events = [
        DriverLocation(ts=MORNING, zone=west, driver_id="d", position=at(0)),
        order("a", at(0), at(3), zone=west),
        DriverLocation(ts=MORNING + 60, zone=east, driver_id="d", position=at(2), shift_ends_at=MORNING + 3000),
        order("b", at(2), at(3), 60, zone=east),
        OrderCancelled(ts=MORNING + 70, zone=west, order_id="b"),
        DriverOffline(ts=MORNING + 3000, zone=west, driver_id="d"),
    ]
    (tmp_path / "day.jsonl").write_bytes(encode_lines(events))
    return read_log(tmp_path / "day.jsonl", sources)


@pytest.mark.filterwarnings("ignore:.*is live in the zones")
@pytest.mark.parametrize(("pool", "drivers", "cancelled"), [("town", 1, 1), ("", 2, 0)])
def test_a_logs_id_is_one_person_in_a_pool_and_two_in_unrelated_zones(tmp_path, pool, drivers, cancelled):
    sources = Sources.read({"pool": pool}, environ={})
    tally, _, feed = run(logged(tmp_path, sources, "west", "east", lambda km: x(1000 * km)), sources)

    assert (tally.figures().drivers, tally.figures().cancelled) == (drivers, cancelled)
    assert {story.order_id: story.zone for story in tally.stories()} == {"a": "west", "b": "east"}
    assert {event.zone for event in feed.inputs if isinstance(event, DriverLocation)} == {"west", "east"}


@pytest.mark.filterwarnings("ignore:.*read with no mapping")
def test_fixes_take_their_zone_from_the_feeds_polygons(tmp_path):
    def box(name, west, east):
        ring = [[west, -1], [east, -1], [east, 1], [west, 1], [west, -1]]
        return {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}}

    features = [box("west", 9, 10.005), box("east", 10.005, 10.025)]
    (tmp_path / "zones.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    mapped = FeedSettings(topic="gps", kind="drivers", zones_file=str(tmp_path / "zones.json"), zone_property="name")
    sources = Sources(feeds=(mapped,))
    day = logged(tmp_path, sources, "west", "east", lambda step: Point(lat=0, lon=10 + step / 100))
    tally, _, feed = run(day, sources)

    fixes = [event for event in feed.inputs if isinstance(event, DriverLocation)]
    assert {(fix.zone, fix.outside_zones) for fix in fixes} == {("west", False), ("east", False), ("east", True)}
    assert all((fix.zone == "west") == (fix.position.lon <= 10.005) for fix in fixes)
    assert {event.pool for event in feed.outputs if isinstance(event, Assignment)} == {"east"}
    assert (tally.figures().delivered, tally.figures().drivers) == (1, 1)


def test_the_command_cuts_a_city_and_its_log_replays_as_one_pool(tmp_path):
    log, page = tmp_path / "day.jsonl", tmp_path / "day.html"
    options = ("simulate", "--orders", 45, "--zones", 3, "--json")
    pooled = json.loads(run_command("dispatcher-sim", *options, "--log-out", log, "--report", page).stdout)
    unpooled = run_command("dispatcher-sim", *options, "--set", "pool=")
    replayed = [json.loads(line) for line in run_command("dispatcher", "replay", log).stdout.splitlines()]

    assert pooled["drivers_with_two_routes"] == 0 < json.loads(unpooled.stdout)["drivers_with_two_routes"]
    assert "the same `pool`" in unpooled.stderr
    assert {event["pool"] for event in replayed} == {"city"}
    assert len({event["order_id"] for event in replayed if event["type"] == "assignment"}) == pooled["delivered"]
    assert "3 zones</span>" in page.read_text()


def pooled_log(folder, *more):
    """One driver, who reports from both zones of a pool."""
    header = LogHeader(version=LOG_VERSION, zones={zone: {"pool": "town"} for zone in ("west", "east")})
    fixes = [
        DriverLocation(ts=MORNING + at, zone=zone, driver_id="d", position=x(at), shift_ends_at=MORNING + 7200)
        for at, zone in ((0, "west"), (200, "east"))
    ]
    orders = [order("a", x(0), x(5000), 210, "west"), order("b", x(2000), x(2500), 220, "east")]
    (folder / "day.jsonl").write_bytes(encode_lines([header, *fixes, *orders, *more]))
    return folder / "day.jsonl"


def test_an_actual_delivery_counts_once_under_whichever_zones_it_comes(tmp_path):
    reports = [
        OrderDelivered(ts=MORNING + 900, zone=zone, order_id="a", copy_number=number)
        for zone, number in (("east", 1), ("far", 2), ("west", 0))
    ]

    day = read_log(pooled_log(tmp_path, *reports), Sources())

    assert "only 1 of the orders has an actual delivery time" in day.provenance.unknowns


@pytest.mark.filterwarnings("ignore:the driver")
@pytest.mark.parametrize("pool", ["town", "", "other"])
def test_a_logs_driver_stays_one_person_whatever_pool_is_tried(tmp_path, pool):
    sources = Sources.read({"pool": pool}, environ={})

    day = read_log(pooled_log(tmp_path), sources)
    tally, _, feed = run(day, sources)

    assert [(shift.zone, shift.driver_id) for shift in day.shifts] == [(pool or "town", "d")]
    assert (tally.figures().orders, tally.figures().drivers) == (2, 1)
    assert {event.pool or "" for event in feed.outputs} == {pool}
