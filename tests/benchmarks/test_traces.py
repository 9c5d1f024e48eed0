"""The benchmark of real traces, on made-up ones in the same layouts."""

import sys
import zipfile
from itertools import pairwise

import pytest

from benchmarks import traces as benchmark
from benchmarks.traces import Run, delivery_figures, make_trip, play, stall_figures, story
from benchmarks.traces_splicing import read_traces
from dispatcher.events.outputs import Alert, RouteChanged, StopDone


@pytest.fixture
def data(tmp_path):
    """One fare of 1.8 km due north, one that is too short, and spells on foot of 30 and 150 seconds."""
    hired = [0] * 3 + [1] * 7 + [0] * 3 + [1] * 2 + [0]
    lines = [f"{37.7 + 0.0027 * n:.5f} -122.4 {flag} {1_211_000_000 + 60 * n}" for n, flag in enumerate(hired)]
    (tmp_path / "city-rides").mkdir()
    (tmp_path / "city-rides" / "cab.txt").write_text("\n".join(reversed(lines)))
    labels = ["Driving"] * 2 + ["OnFoot"] * 7 + ["Driving"] * 2 + ["OnFoot"] * 31
    rows = [f"1964-01-12 00:{n // 12:02}:{n % 12 * 5:02}.000000000,{n % 3},7,{label}" for n, label in enumerate(labels)]
    (tmp_path / "courier-stays").mkdir()
    with zipfile.ZipFile(tmp_path / "courier-stays" / "trajectories.zip", "w") as archive:
        archive.writestr("data/0.csv", "\n".join(["timestamp,x,y,groundtruth", *rows]))
    return tmp_path


@pytest.fixture
def traces(data):
    return read_traces(data)


def nearest_m(trip, pin, start, end):
    return min(abs(fix.place - pin) for fix in trip.fixes if start <= fix.at <= end)


def test_fares_of_a_deliverys_length_and_spells_on_foot_are_read(traces):
    (ride,) = traces.rides
    assert ride[-1].place - ride[0].place == pytest.approx(1801j, abs=1)
    assert [stay[-1].at - stay[0].at for stay in traces.stays] == [30, 150]


@pytest.mark.parametrize(
    ("scenario", "restaurant_m", "door_m"),
    [("right-long", 0, 0), ("door-off", 0, 100), ("restaurant-off-long", 200, 0)],
)
def test_a_trip_is_unbroken_and_its_pins_are_as_far_off_as_its_row_says(traces, scenario, restaurant_m, door_m):
    trip = make_trip(traces, scenario, 0)
    assert all(0 < b.at - a.at < 120 and abs(b.place - a.place) < 330 for a, b in pairwise(trip.fixes))
    assert trip.left_door - trip.at_door == pytest.approx(150)
    at_restaurant_m = nearest_m(trip, trip.restaurant_pin, trip.at_restaurant, trip.left_restaurant)
    assert at_restaurant_m == pytest.approx(restaurant_m, abs=2)
    assert nearest_m(trip, trip.door_pin, trip.at_door, trip.left_door) == pytest.approx(door_m, abs=2)


@pytest.mark.parametrize(("every_s", "count"), [(5, 30), (20, 7), (60, 2)])
def test_stays_are_thinned(traces, every_s, count):
    trip = make_trip(traces, "right-long", 0, stay_fix_s=every_s)
    assert sum(trip.at_door < fix.at <= trip.left_door for fix in trip.fixes) == count


def test_plain_trips_are_found_passed_doors_are_not_and_stalls_are_rescued(traces):
    right, passed, stalls = (
        [play(make_trip(traces, scenario, number)) for number in range(4)]
        for scenario in ("right-long", "passed", "stall")
    )
    assert list(delivery_figures(right).values()) == [4, "0.0", "100.0", "0.0", "0.0", "0.0"]
    assert not any(run.is_found or run.is_delivered_unasked for run in passed)
    assert stall_figures(stalls)["Rescued, %"] == "100.0"
    assert "TRUTH: stalled_at" in story(stalls[0])


def test_outputs_are_judged_against_the_truth(traces):
    trip = make_trip(traces, "right-long", 0)

    def at(seconds):
        return {"event_id": "e", "zone": "default", "window_end": benchmark.OFFERED_AT + int(seconds), "order_id": "o"}

    def taken(seconds):
        names = {name: value for name, value in at(seconds).items() if name != "order_id"}
        return Run(trip, [], [RouteChanged(**names, driver_id="rider", route_version=2, route=())])

    assert taken(trip.left_restaurant).is_taken_with_food
    assert taken(trip.at_restaurant - 60).is_taken_before_food
    early = StopDone(**at(trip.at_door - 60), driver_id="rider", kind="dropoff", at=0)
    alert = Alert(**at(trip.at_door), driver_id="rider", kind="unconfirmed", detail="")
    assert Run(trip, [], [early]).is_delivered_unasked
    assert not Run(trip, [], [early]).is_found
    assert not Run(trip, [], [early, alert]).is_delivered_unasked


def test_the_command_prints_a_row_for_each_scenario_and_skips_without_data(data, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["traces", "--data", str(data), "--trips", "1"])
    benchmark.main()
    printed = capsys.readouterr().out
    assert all(f"| {scenario.title} | 1 |" in printed for scenario in benchmark.SCENARIOS.values())
    monkeypatch.setattr(sys, "argv", ["traces", "--data", str(data / "elsewhere")])
    benchmark.main()
    assert "Skipped" in capsys.readouterr().out
