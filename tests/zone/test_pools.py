"""Zones that share their drivers."""

import json
import random
import warnings
from collections import Counter

import pytest

from dispatcher import BadRecord, Dispatcher, UsageError, as_dict, replay_logs
from dispatcher.settings import Sources
from dispatcher.zone import learning
from dispatcher.zone.estimates import Estimate
from dispatcher.zone.forecast import learned_times
from dispatcher.zone.state import PoolState
from tests.support.districts import fix, own_pools, row, write_map
from tests.support.event_scenes import EASY, T0, Scene, change, gist, location, offline, order, stops
from tests.support.programs import FIXTURES, run_command

CASES = FIXTURES / "districts"


class City(Scene):
    def __init__(self, zones, **settings):
        self.config = Sources(file=EASY | {"policy": "paper"} | settings, file_zones=zones).config()
        self.dispatcher = Dispatcher(self.config, on_fault=None)

    def regrouped(self, zones, **settings):
        city = City(zones, **settings)
        for key, value in self.dispatcher.snapshot():
            city.dispatcher.restore(key, value)
        city.dispatcher.load_restored()
        return city


def pooled(**zones):
    return {zone: {"pool": "city"} | settings for zone, settings in zones.items()}


def replayed(name, **settings):
    logs = sorted((CASES / name).glob("*.jsonl"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        events = replay_logs(*logs, config_file=CASES / "company.toml", progress="observed", **settings)
        outputs = list(map(as_dict, events))
    assert [str(each.message) for each in caught if "employer" not in str(each.message)] == []
    assert {output["pool"] for output in outputs} == {"centre"}
    return outputs


def of_type(outputs, kind):
    return [output for output in outputs if output["type"] == kind]


def test_a_driver_seen_in_two_districts_has_one_route_with_all_that_she_was_given():
    given = of_type(replayed("booked-twice", max_angle_deg=180, hold=False), "assignment")

    assert sorted((each["order_id"], each["zone"]) for each in given) == [("oC", "centre"), ("oW", "west")]
    assert [each["route_version"] for each in given] == [1, 2]
    assert Counter(stop["order_id"] for stop in given[-1]["route"]) == {"oC": 2, "oW": 2}


def test_a_driver_across_the_border_gets_the_order():
    first = replayed("driver-across-the-border")[0]

    assert (gist([first]), first["zone"], first["window_end"]) == (["assignment o1 anna"], "centre", T0 + 60)


def test_food_stays_in_the_route_across_a_border():
    outputs = replayed("crosses-with-food", max_angle_deg=180, hold=False)

    routes = [each["route"] for each in outputs if "route" in each and each["window_end"] < T0 + 1300]
    assert len(routes) > 1
    assert all(("dropoff", "o1") in [(stop["kind"], stop["order_id"]) for stop in route] for route in routes)
    assert {each["zone"] for each in outputs if each.get("order_id") == "o1"} == {"west"}
    assert not of_type(outputs, "unassigned")


def test_an_operator_may_pick_a_driver_across_the_border():
    outputs = replayed("operator-picks-across", driver_timeout_s=1)

    assert gist(outputs)[:2] == ["unassigned o1 no_driver", "assignment o1 anna"]


def test_a_restaurants_own_driver_stays_its_own_across_a_border():
    assert gist(replayed("own-driver-crosses"))[:1] == ["unassigned o2 no_driver"]


def test_a_driver_with_a_route_is_followed_outside_the_polygons_and_one_without_is_not(tmp_path):
    logs, metrics = sorted((CASES / "door-outside-all").glob("*.jsonl")), tmp_path / "metrics"
    options = ["--config", CASES / "company.toml", "--set", "progress=observed", "--metrics-file", metrics]

    result = run_command("dispatcher", "replay", *options, *logs)

    assert gist(map(json.loads, result.stdout.splitlines())) == ["assignment o1 anna", "order_closed o1 anna delivered"]
    assert 'dispatcher_ignored_fixes_total{cause="outside"} 0.0' not in metrics.read_text()


def test_an_event_that_is_sent_to_several_pools_counts_once(tmp_path):
    config, metrics = tmp_path / "company.toml", tmp_path / "metrics"
    apart = own_pools("west", "centre", "east", "northwest", "north", "northeast")
    config.write_text(apart + (CASES / "company.toml").read_text().replace("districts.", f"{CASES}/districts."))

    logs = sorted((CASES / "crosses-with-food").glob("*.jsonl"))
    result = run_command("dispatcher", "replay", "--config", config, "--metrics-file", metrics, *logs)

    assert 'dispatcher_events_total{type="order_delivered"} 1.0' in metrics.read_text()
    assert "'anna' is live in the zones 'west' and 'centre'" in result.stderr
    assert "did you mean" not in result.stderr


def test_an_order_keeps_its_zone_and_is_found_anywhere_in_its_pool_and_a_driver_has_the_last():
    city = City(pooled(a={}, b={}))
    given = city.close(60, location(10, zone="b"), order(10, zone="a"), location(10, "d2", zone="alone"))
    cancelled = city.close(120, order(10, zone="b"), change("cancelled", 70, zone="b"))

    assert [(each["event_id"], each["zone"], each["pool"]) for each in given] == [(f"city:{T0 + 60}:0", "a", "city")]
    assert [(each["type"], each["zone"], each["route"]) for each in cancelled] == [("route_changed", "b", [])]
    assert "pool" not in city.close(180, order(130, zone="alone"))[0]
    with pytest.raises(BadRecord, match="unique in the pool 'city'"):
        city.dispatcher.submit(order(5, zone="b", to=2000))


def test_promises_ride_limits_service_times_and_speed_follow_the_zone():
    slow = {"speed_mps": 4, "detour": 1.2, "pickup_service_s": 200, "dropoff_service_s": 60}
    slow |= {"default_promise_s": 3000, "max_ride_s": 900}
    for zone, own in (("slow", slow), ("usual", {})):
        events = [location(10, zone="usual"), order(10, zone=zone)]
        [in_pool] = City(pooled(slow=slow, usual={}), max_ride_s=0).close(60, *events)
        [alone] = City({}, **own).close(60, *(each | {"zone": zone} for each in events))

        assert in_pool["route"] == alone["route"]


def test_a_zone_may_have_no_ride_limit_where_its_pool_has_one():
    city = City(pooled(free={"max_ride_s": 0}, bound={}), max_ride_s=100)

    given = city.close(60, location(10, zone="free"), order(10, zone="free"))[0]

    assert ("ride_over_s" in given, "max_ride_s" in given["route"][1]) == (False, False)


def test_each_leg_of_a_route_across_zones_is_timed_by_the_zone_that_it_leads_to():
    city = City(pooled(slow={"speed_mps": 5}, quick={"speed_mps": 20}), capacity=1)
    events = [location(10, zone="slow"), order(10, zone="slow"), order(10, "o2", x=4000, to=6000, zone="quick")]

    assert [at for *_, at in stops(city.close(60, *events)[-1])] == [260, 660, 710, 810]


def test_zones_that_disagree_on_a_setting_of_the_pool_get_a_warning_with_the_value_in_force():
    with pytest.warns(UserWarning, match="pool 'city' disagree on capacity.*: 3, the top level's") as caught:
        city = City(
            pooled(a={"capacity": 1, "hold": True, "speed_mps": 2}, b={"capacity": 2, "hold": True}), capacity=3
        )

    assert len(caught) == 1
    assert (city.config.for_pool("city").capacity, city.config.for_pool("city").hold) == (3, True)


def test_a_driver_in_two_pools_is_named_only_if_live_and_near():
    city = City({})
    with warnings.catch_warnings(action="error"):
        city.close(60, location(10, zone="a"), location(11, zone="far", x=50_000))
        city.close(120, offline(70) | {"zone": "far"}, location(80, zone="b", x=50_000), location(900, zone="c"))
    with pytest.warns(UserWarning, match="'d1' is live in the zones 'c' and 'd'.*`pool`"):
        city.dispatcher.submit(location(910, zone="d", x=100))


@pytest.mark.filterwarnings("ignore:the driver")
class TestRegrouping:
    def booked_twice(self):
        city = City({})
        west = [location(10, zone="west", restaurant_id="r1"), order(10, zone="west")]
        city.close(60, *west, location(20, zone="east", x=100), order(20, "o2", zone="east"))
        city.close(120, change("picked_up", 100, zone="west"), change("cancelled", 100, "late", zone="west"))
        city.dispatcher.submit(location(125, zone="east", x=500))
        city.dispatcher.submit(offline(126) | {"zone": "west"})
        return city

    def test_a_merge_keeps_every_stop_with_the_food_first_and_tells_the_driver(self):
        merged = self.booked_twice().regrouped(pooled(west={}, east={}))

        [route] = [each for each in merged.close(180, order(130, "late", zone="east")) if each["type"] != "eta"]

        assert (route["type"], route["zone"], route["route_version"]) == ("route_changed", "east", 2)
        assert [stop[:2] for stop in stops(route)] == [("dropoff", "o1"), ("pickup", "o2"), ("dropoff", "o2")]
        assert {json.loads(key)[1] for key, _ in merged.dispatcher.snapshot()} == {"city"}
        assert (
            gist(merged.close(240, order(190, "o3", zone="west", restaurant_id="r2")))[0] == "unassigned o3 no_driver"
        )

    def test_the_driver_is_told_also_after_two_moves_with_no_close_between(self):
        moved = self.booked_twice().regrouped(pooled(west={}, east={})).regrouped({}, pool="town")

        assert "route_changed d1" in gist(moved.close(180))

    def test_a_merge_refuses_an_id_that_two_zones_use(self):
        city = City({})
        city.close(60, order(10, zone="west"), order(10, zone="east", to=2000))

        with pytest.raises(UsageError, match="share 'o1' in 'east' and 'west'"):
            city.regrouped(pooled(west={}, east={}))

    def test_a_split_sends_a_driver_with_their_orders_and_refuses_a_route_across_it(self):
        city = City(pooled(west={}, east={}))
        city.close(60, location(10, zone="east"), order(10, zone="west"))

        apart = city.regrouped({})
        city.close(120, order(70, "o2", zone="east"))

        assert gist(apart.close(120, change("cancelled", 70, zone="west"))) == ["route_changed d1"]
        with pytest.raises(UsageError, match="'d1' has orders for 'east' and for 'west'"):
            city.regrouped({})


@pytest.mark.parametrize("seed", range(8))
def test_over_random_borders_and_rides_a_driver_has_one_rising_route_and_no_order_is_in_two(tmp_path, seed):
    draw = random.Random(seed)
    lons = [13.3, *sorted(draw.uniform(13.31, 13.35) for _ in range(draw.randint(1, 6))), 13.36]
    names = [f"z{number}" for number in range(len(lons) - 1)]
    own = "".join(f"[zones.{name}]\nspeed_mps = {draw.randint(4, 9)}\n" for name in names if draw.random() < 0.5)
    config = write_map(
        tmp_path, *[each for pair in zip(lons, names, strict=False) for each in pair], 13.36, settings=own
    )
    places, goals, fixes, rows = dict.fromkeys("abcde", 13.33), {}, [], []
    for ts in range(T0 + 1, T0 + 3000, 20):
        for name, lon in places.items():
            goal = goals[name] = goals[name] if draw.random() < 0.95 and name in goals else draw.uniform(13.29, 13.37)
            places[name] = lon + max(-0.002, min(0.002, goal - lon))
            fixes.append(fix(ts, name, places[name]) if draw.random() < 0.99 else offline(ts - T0, name))
        if draw.random() < 0.3:
            rows.append(row(ts, f"o{ts}", draw.uniform(13.301, 13.359), to=draw.uniform(13.29, 13.37)))
        if rows and draw.random() < 0.2:
            rows.append(draw.choice(rows) | {"ts": ts, "status": draw.choice(["placed", "cancelled", "delivered"])})
    for name, lines in (("orders", rows), ("driver-locations", fixes)):
        (tmp_path / f"{name}.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))

    outputs = map(as_dict, replay_logs(*tmp_path.glob("*.jsonl"), config_file=config, progress="observed"))

    routes, versions, attempts, zones = {}, Counter(), Counter(), {}
    for output in outputs:
        order_id, driver_id = output.get("order_id"), output.get("driver_id")
        assert order_id is None or zones.setdefault(order_id, output["zone"]) == output["zone"]
        if "route" in output:
            assert output["route_version"] == versions[driver_id] + 1
            versions[driver_id], routes[driver_id] = versions[driver_id] + 1, {s["order_id"] for s in output["route"]}
        if output["type"] == "assignment":
            attempts[order_id] += 1
            assert output["attempt"] == attempts[order_id]
            # An order that was created again may still stand in the last route of a driver who has been through it.
            holders = [name for name, held in routes.items() if order_id in held]
            assert holders == [driver_id] or output["cause"] == "order_changed"
    assert (len(attempts) > 10, len(set(zones.values())) > 1) == (True, True)


def test_a_close_plans_with_the_service_times_that_it_has_just_learned_for_each_zone():
    pool = PoolState("city", City(pooled(a={}, b={}), progress="observed", learn=True).config.for_pool("city"))
    learning.note_localities(pool)
    pool.header.estimates["pickup"], pool.header.zones["a"] = Estimate(60, 1, -1), {"pickup": Estimate(30, 1, -1)}

    times = learned_times(pool)

    assert (times["pickup_service_s"], times["localities"]["a"].pickup_service_s) == (60, 90)
