import json

import pytest

import dispatcher
from tests.support.event_scenes import EASY, T0, location, order
from tests.support.programs import FIXTURES, run_command

WINDOWS = FIXTURES / "windows"
EXPECTED = json.loads((WINDOWS / "expected.json").read_text())


def window(**changes):
    return {"now": T0, "settings": EASY, "orders": [order(0)], "drivers": [location(0)]} | changes


@pytest.mark.parametrize("algorithm", ["gi", "ri", "mgi", "mri"])
def test_the_command_prints_the_expected_drivers_routes_and_times(algorithm):
    paths = [WINDOWS / name for name in EXPECTED]
    result = run_command("dispatcher", "solve", *paths, "--policy", "paper", "--algorithm", algorithm)
    for line, expected in zip(map(json.loads, result.stdout.splitlines()), EXPECTED.values(), strict=True):
        assert {each["order_id"]: each["driver_id"] for each in line["assignments"]} == expected[algorithm]["drivers"]
        routes = {
            driver: [[s["kind"], s["order_id"], s["at"]] for s in route] for driver, route in line["routes"].items()
        }
        assert routes == expected[algorithm]["routes"]


def test_the_library_returns_what_the_command_prints():
    solution = dispatcher.solve(window(orders=[order(0), order(0, "o2", size=9)]), policy="paper")
    assert solution.pop("solve_ms") > 0
    shared = {"order_id": "o1", "restaurant_id": "r1", "size": 1}
    assert solution == {
        "assignments": [{"order_id": "o1", "driver_id": "d1", "tier": "common"}],
        "unassigned": [{"order_id": "o2", "reason": "capacity"}],
        "routes": {
            "d1": [
                {"kind": "pickup", "at": T0 + 100, "location": {"x": 1000, "y": 0}, "ready_at": T0, **shared},
                {
                    "kind": "dropoff",
                    "at": T0 + 300,
                    "location": {"x": 3000, "y": 0},
                    "promised_at": T0 + 2400,
                    **shared,
                },
            ]
        },
        "odr": 0.0,
    }


def test_an_empty_window_has_an_empty_answer():
    assert dispatcher.solve(window(orders=[], drivers=[]))["assignments"] == []


def test_a_duplicate_id_does_not_reject_the_window():
    with pytest.warns(UserWarning, match="'o1' is in the window twice"):
        assert len(dispatcher.solve(window(orders=[order(0), order(0)]))["assignments"]) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"now": None}, "now is missing"),
        ({"orders": [order(0), 3]}, r"orders\[1\]: not an object"),
        ({"orders": [order(0, pickup={"x": 1})]}, r"orders\[0\]: pickup"),
        ({"drivers": [location(0) | {"position": {"lat": 1, "lon": 1}}]}, "mixes"),
        (
            {"drivers": [location(0, route=[{"kind": "pickup", "order_id": 1, "location": {"x": 0, "y": 0}}])]},
            "drop-off",
        ),
        ({"settings": {"detuor": 1}}, "did you mean detour"),
    ],
)
def test_an_unusable_window_names_the_place(changes, message):
    with pytest.raises(dispatcher.UsageError, match=message):
        dispatcher.solve(window(**changes))
