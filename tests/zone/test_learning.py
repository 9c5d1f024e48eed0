"""What a zone learns from jobs that go a known way."""

import json
import math

import pytest

from dispatcher.planning.model import Window
from dispatcher.zone import learning
from tests.support.event_scenes import T0, Scene, change, location, offline, order
from tests.support.programs import run_command
from tests.support.rides import USUAL, play, ride

JOB_S = 3000


class Town:
    """One job after another: 1 km to the restaurant and 2 km to the door, with food stated to be ready after 400 s."""

    def __init__(self, reports=True, **settings):
        self.scene = Scene(**USUAL | {"learn": True} | settings)
        self.reports, self.jobs, self.log = reports, 0, []

    def job(self, delay_s=0, slowness=1, driver_id="d1", restaurant_id="r1", states_ready=True, leaves_at=60):
        """Returns the pickup, and the ride's length, as they were offered."""
        start, order_id = JOB_S * self.jobs, f"o{self.jobs}"
        self.jobs += 1
        arrival = leaves_at + 200 * slowness
        pickup_at = max(arrival + 60, 400 + delay_s)
        door_at = pickup_at + 60 + 400 * slowness
        way = {0: 0, leaves_at: 0, arrival: 1000, pickup_at + 60: 1000, door_at: 3000}
        events = [*ride(way, int(door_at) + 120, driver_id), offline(door_at + 130, driver_id)]
        events.append(
            order(1, order_id, restaurant_id=restaurant_id, ready_at=T0 + start + 400 if states_ready else None)
        )
        if self.reports:
            events += [change("picked_up", pickup_at, order_id), change("delivered", door_at + 60, order_id)]
        events = sorted((event | {"ts": event["ts"] + start} for event in events), key=lambda event: event["ts"])
        self.log += events
        outputs = []
        for end in range(start + 60, start + JOB_S + 1, 60):
            outputs += self.scene.close(end, *[event for event in events if end - 60 <= event["ts"] - T0 < end])
        offer = next(output for output in outputs if output["type"] == "assignment")
        return offer["pickup_at"] - T0 - start, offer["dropoff_at"] - offer["pickup_at"]

    def after(self, count, **job):
        return [self.job(**job) for _ in range(count)][-1]


@pytest.mark.parametrize("reports", [True, False])
def test_a_kitchen_s_habit_and_a_driver_s_pace_are_learned(reports):
    assert Town(reports).after(8, delay_s=300, slowness=1.5) == pytest.approx((700, 720), abs=45)


@pytest.mark.parametrize("settings", [{"learn": False}, {"progress": "planned"}])
def test_nothing_is_learned_unless_it_is_on_and_observed(settings):
    assert Town(**settings).after(4, delay_s=300, slowness=1.5) == (400, 520)


def test_a_day_that_keeps_to_the_plan_changes_no_plan():
    assert Town().after(10) == (400, 520)


def test_cooking_time_is_learned_where_none_is_stated():
    assert Town().after(6, delay_s=400, states_ready=False)[0] == pytest.approx(800, abs=45)


def test_drivers_who_come_late_do_not_make_the_kitchen_look_late():
    assert Town(stall_s=3000).after(15, leaves_at=700)[0] == 400


def test_a_new_restaurant_and_a_new_driver_start_from_the_zone_and_then_differ():
    town = Town()
    for number in range(8):
        town.job(delay_s=300, slowness=1.5, driver_id=f"d{number}", restaurant_id=f"r{number}")
    newcomers = {"driver_id": "new", "restaurant_id": "new"}
    assert town.job(delay_s=600, slowness=1.2, **newcomers) == pytest.approx((700, 720), abs=60)
    pickup_at, ride_s = town.after(6, delay_s=600, slowness=1.2, **newcomers)
    old_pickup_at, old_ride_s = town.job(delay_s=300, slowness=1.5)
    assert pickup_at > old_pickup_at + 100
    assert ride_s < old_ride_s - 30


def test_one_absurd_report_moves_little():
    town = Town(stall_s=3000)
    usual = town.after(12, delay_s=200, slowness=1.2)
    town.job(delay_s=1900, slowness=1.2)
    assert town.job(delay_s=200, slowness=1.2) == pytest.approx(usual, abs=90)


def test_a_slow_leg_teaches_no_more_than_a_quick_one():
    def lesson(slowness):
        """After one ride to a restaurant: the logarithm of the next offer's ride over the formula's 2,000 s."""
        until = 60 * round(4 + 10 * slowness)
        way = ride({0: 0, 60: 0, 60 + 600 * slowness: 3000}, until)
        probe = order(until - 30, "o2", x=50_000, to=60_000, restaurant_id="r2", promised_at=T0 + 9000)
        events = order(1, x=3000, to=4000), *way, probe, location(until - 20, "d2", x=50_000)
        offer = next(each for each in play(until, *events, learn=True) if each.get("order_id") == "o2")
        return math.log((offer["dropoff_at"] - offer["pickup_at"] - 120) / 2000)

    slow, quick = lesson(1.5), lesson(1 / 1.5)
    assert slow > 0.1
    assert slow == pytest.approx(-quick, abs=0.02)


def test_what_is_learned_is_in_the_changelog_and_bounded(monkeypatch):
    monkeypatch.setattr(learning, "MOST_KITCHENS", 2)
    town, successor = Town(), Town()
    for number in range(4):
        town.job(delay_s=300, slowness=1.5, restaurant_id=f"r{number}")
    records = dict(town.scene.dispatcher.snapshot())
    assert [json.loads(key)[2] for key in records if key.startswith(b'["kitchen"')] == ["r2", "r3"]
    for key, value in records.items():
        successor.scene.dispatcher.restore(key, value)
    successor.jobs = town.jobs
    assert successor.job(restaurant_id="r3") == town.job(restaurant_id="r3") != (400, 520)


def test_the_error_of_the_eta_at_pickup_is_measured():
    town = Town(learn=False)
    town.job(slowness=1.2)
    assert town.scene.dispatcher.drain_eta_errors() == [80]
    assert town.scene.dispatcher.drain_eta_errors() == []


def test_a_shifts_time_has_a_price_only_when_drivers_are_short():
    def busy_weight(drivers):
        scene, windows = Scene(policy="tuned", progress="observed"), list[Window]()
        scene.dispatcher._observer = lambda zone, window, decision: windows.append(window)
        scene.close(60, *[order(1, f"o{n}") for n in range(20)], *[location(1, f"d{n}") for n in range(drivers)])
        return windows[0].forecast["busy_weight"]

    assert busy_weight(2) > busy_weight(20) == 0


def test_explain_shows_stated_beside_learned_times(tmp_path):
    town = Town()
    town.after(4, delay_s=300, slowness=1.5)
    (tmp_path / "log.jsonl").write_text("".join(json.dumps(event) + "\n" for event in town.log))
    arguments = "explain", tmp_path / "log.jsonl", "--order", "o3", "--set", "progress=observed", "--set", "detour=1"
    history = json.loads(run_command("dispatcher", *arguments, "--json").stdout)["history"]
    learned = next(chapter["learned"] for chapter in history if chapter["learned"])
    assert learned["ready_at"][1] - learned["ready_at"][0] == pytest.approx(300, abs=60)
    assert learned["slowness"]["d1"] == pytest.approx(1.5, abs=0.15)
    assert "As learned" in run_command("dispatcher", *arguments).stdout
