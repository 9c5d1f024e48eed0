"""What `solve` and assignments say of a route is enough to plan on from it."""

import json

import pytest

import dispatcher
from dispatcher.planning.model import Window
from tests.support import scenes
from tests.support.event_scenes import T0, Scene, location
from tests.support.event_scenes import order as order_created
from tests.support.programs import FIXTURES

CASES = FIXTURES / "orders"


def sequence(route):
    return " ".join(("+" if stop["kind"] == "pickup" else "-") + stop["order_id"] for stop in route)


def test_a_stop_without_a_location_is_refused():
    with pytest.raises(dispatcher.UsageError, match=r"drivers\[0\]: route\[0\]: location is missing"):
        dispatcher.solve(CASES / "own-route.json")


def test_a_stop_without_a_size_counts_as_one():
    route = dispatcher.solve(CASES / "own-assignment-route.json")["routes"]["ana"]
    assert sequence(route) == "+A2 +A1 -A2 -A1"


def test_the_route_of_a_solution_keeps_its_size():
    case = json.loads((CASES / "own-route.json").read_text())
    [second], [ana] = case["orders"], case["drivers"]
    first = second | {"order_id": "A1", "dropoff": {"lat": 48.147, "lon": 11.59}}
    solution = dispatcher.solve(case | {"orders": [first], "drivers": [ana | {"route": []}]})
    route = json.loads(json.dumps(solution))["routes"]["ana"]
    again = dispatcher.solve(case | {"drivers": [ana | {"route": route}]})["routes"]["ana"]
    assert sequence(again) in ("+A1 -A1 +A2 -A2", "+A2 -A2 +A1 -A1")


def test_every_term_of_a_stop_comes_back():
    terms = {"size": 0, "restaurant_id": "r", "promised_at": T0 + 900, "deliver_after": T0 + 600, "max_ride_s": 800}
    stop = {"kind": "dropoff", "order_id": "hot", "location": {"x": 0, "y": 0}, "picked_up_at": T0 - 60, **terms}
    window = {"now": T0, "orders": [order_created(0, to=-1000)], "drivers": [location(0, route=[stop])]}
    route = dispatcher.solve(window, policy="paper")["routes"]["d1"]
    [returned] = [each for each in route if each["order_id"] == "hot"]
    assert returned.pop("at") >= terms["deliver_after"]
    assert returned == stop


def test_a_solution_tells_of_pre_orders_missing_skills_and_long_rides():
    orders = [
        scenes.order("cooked-later", 0, 100, ready=7200),
        scenes.order("wanted-later", 0, 100, deliver_after=scenes.NOW + 7200),
        scenes.order("wine", 0, 100, skills=("alcohol",)),
        scenes.order("hot", 0, 1000, max_ride_s=600),
    ]
    window = Window(now=scenes.NOW, orders=orders, drivers=[scenes.driver("d", 0)])
    solution = dispatcher.solve(window, **scenes.PLAIN)
    assert solution["assignments"] == [{"order_id": "hot", "driver_id": "d", "tier": "common", "ride_over_s": 400}]
    assert solution["unassigned"] == [
        {"order_id": "cooked-later", "reason": "scheduled"},
        {"order_id": "wanted-later", "reason": "scheduled"},
        {"order_id": "wine", "reason": "not_eligible", "detail": "skills: alcohol"},
    ]


def test_the_route_of_an_assignment_keeps_its_size():
    [assignment] = Scene().close(60, location(1), order_created(1, size=4))
    window = {
        "now": T0 + 60,
        "orders": [order_created(2, "o2", size=4)],
        "drivers": [location(1, route=assignment["route"])],
    }
    route = dispatcher.solve(window, hold=False, speed_mps=10)["routes"]["d1"]
    assert sequence(route) in ("+o1 -o1 +o2 -o2", "+o2 -o2 +o1 -o1")
