"""Wrong pins, odd phones and failing feeds. The logs' drivers do not react, so only the first response is judged."""

from collections import Counter

import pytest

from dispatcher import as_dict, replay_logs
from tests.support.event_scenes import T0, Scene, change, gist, location, order
from tests.support.programs import FIXTURES
from tests.support.rides import USUAL, play, ride

pytestmark = pytest.mark.parametrize("policy", ["paper", "tuned"])


def replay(name, policy, **settings):
    path = FIXTURES / "tracking" / f"{name}.jsonl"
    return [as_dict(output) for output in replay_logs(path, progress="observed", policy=policy, **settings)]


def select(outputs, of_type, **fields):
    return [output for output in outputs if output["type"] == of_type and fields.items() <= output.items()]


def offers(outputs, order_id):
    return [output["driver_id"] for output in select(outputs, "assignment", order_id=order_id)]


def was_taken_back(outputs, order_id):
    """It was offered again, or waited again. A stranded order goes to a person, and not back into the queue."""
    own = [output for output in outputs if output.get("order_id") == order_id]
    later = own[own.index(select(own, "assignment")[0]) + 1 :]
    return bool(select(later, "assignment")) or any(
        each["reason"] != "stranded" for each in select(later, "unassigned")
    )


@pytest.mark.parametrize(
    ("name", "order_id", "driver_id", "settings"),
    [
        ("mall-pin", "o1", "d1", {}),
        ("two-phones", "o1", "d1", {}),
        ("quick-stops-then-false-stall", "b", "d", {}),
        ("restaurant-shut", "o1", "anna", {}),
        ("orders-feed-late", "o", "a", {"offer_timeout_s": 90}),
    ],
)
def test_an_order_stays_with_its_driver(policy, name, order_id, driver_id, settings):
    outputs = replay(name, policy, **settings)
    assert offers(outputs, order_id) == [driver_id]
    assert not was_taken_back(outputs, order_id)


def test_the_order_of_a_phone_that_reports_by_distance_ends_or_goes_to_a_person(policy):
    outputs = replay("distance-filter", policy)
    assert set(offers(outputs, "o1")) == {"d1"}
    assert select(outputs, "stop_done", order_id="o1", kind="dropoff") or select(outputs, "alert", order_id="o1")


def test_two_phones_on_one_account_give_one_alert(policy):
    assert len(select(replay("two-phones", policy), "alert", kind="positions_conflict", driver_id="d1")) == 1


def test_standing_before_an_offer_is_no_stall(policy):
    assert select(replay("quick-stops-then-false-stall", policy), "alert", order_id="b") == []


def test_a_driver_who_is_stalled_with_food_gets_nothing_new(policy):
    assert offers(replay("stalled-with-food-gets-more", policy), "o2") == ["bob"]


def test_the_eta_of_a_long_stall_stops_saying_three_minutes(policy):
    etas = select(replay("stalled-with-food-gets-more", policy), "eta", order_id="o1")
    after_a_quarter_of_an_hour = [eta for eta in etas if eta["window_end"] >= T0 + 1380]
    assert etas
    assert [eta for eta in after_a_quarter_of_an_hour if eta["dropoff_at"] - eta["window_end"] < 300] == []


@pytest.mark.parametrize(("name", "order_id"), [("delivery-not-reported", "o1"), ("neighbour-unreported", "o2")])
def test_a_stop_that_a_reporting_driver_does_not_report_gives_an_alert(policy, name, order_id):
    assert [alert["order_id"] for alert in select(replay(name, policy), "alert", kind="unconfirmed")] == [order_id]


def test_a_long_wait_at_a_restaurant_gives_an_alert(policy):
    [alert] = select(replay("restaurant-shut", policy), "alert", kind="long_wait")
    assert (alert["order_id"], alert["driver_id"]) == ("o1", "anna")
    assert alert["window_end"] <= T0 + 1320


def test_when_all_phones_fall_silent_there_is_one_alert_and_no_second_driver(policy):
    outputs = replay("all-phones-silent", policy)
    assert len(select(outputs, "alert", kind="feed_silent")) == 1
    assert [offers(outputs, f"o{n}") for n in range(12)] == [[f"d{n}"] for n in range(12)]


def after_changes_beyond_the_close(policy, changes, is_known, is_reversed):
    """The routes that are not empty after the close at 60, by driver."""
    scene, first = Scene(policy=policy), [location(-9), location(-9, "d2", -500), location(-9, "d3", -900), order(-5)]
    outputs = scene.close(0, *first) if is_known else []
    outputs += scene.close(60, *([] if is_known else first), *(changes[::-1] if is_reversed else changes))
    routes = {output["driver_id"]: output["route"] for output in outputs if "route" in output}
    return {driver_id: route for driver_id, route in routes.items() if route}


each_start = pytest.mark.parametrize("is_known", [False, True], ids=["new order", "assigned order"])
each_sequence = pytest.mark.parametrize("is_reversed", [False, True], ids=["in sequence", "reversed"])


@each_start
@each_sequence
def test_an_order_that_is_cancelled_and_created_again_after_the_close_lives(policy, is_known, is_reversed):
    routes = after_changes_beyond_the_close(policy, [change("cancelled", 70), order(75)], is_known, is_reversed)
    assert list(routes) == ["d1"]


@each_start
@each_sequence
@pytest.mark.parametrize("doors", [(2000, 4000), (4000, 2000)])
def test_the_second_of_two_snapshots_after_the_close_counts(policy, is_known, is_reversed, doors):
    snapshots = [order(at, to=x, snapshot=True) for at, x in zip((70, 75), doors, strict=True)]
    [route] = after_changes_beyond_the_close(policy, snapshots, is_known, is_reversed).values()
    assert route[-1]["location"]["x"] == doors[1]


@each_sequence
def test_the_second_snapshot_after_the_close_counts_also_if_one_of_them_creates_the_order(policy, is_reversed):
    snapshots = [order(70, to=2000, snapshot=True), order(75, to=4000, snapshot=True)]
    [assignment] = Scene(policy=policy).close(
        60, location(1), *(snapshots[::-1] if is_reversed else snapshots), final=True
    )
    assert assignment["route"][-1]["location"]["x"] == 4000


@each_start
@each_sequence
@pytest.mark.parametrize("drivers", [("d2", "d3"), ("d3", "d2")])
def test_the_second_of_two_choices_after_the_close_counts(policy, is_known, is_reversed, drivers):
    choices = [change("assigned", at, driver_id=name) for at, name in zip((70, 75), drivers, strict=True)]
    assert list(after_changes_beyond_the_close(policy, choices, is_known, is_reversed)) == [drivers[1]]


@pytest.mark.parametrize("fixes", [32, 33, 200])
def test_a_phone_an_hour_ahead_is_silent_when_it_stops_sending(policy, fixes):
    ahead = [location(3600 + n / 4) | {"arrives": 1} for n in range(fixes)]
    outputs = play(1800, *ahead, order(1790), policy=policy)
    assert gist(each for each in outputs if each["type"] != "alert") == ["unassigned o1 no_driver"]


@pytest.mark.parametrize("progress", ["planned", "reported"])
def test_a_snapshot_from_the_middle_of_a_window_opens_under_another_progress(policy, progress):
    before, after = Scene(policy=policy), Scene(policy=policy, progress=progress)
    assert gist(before.close(60, location(1), order(1))) == ["assignment o1 d1"]
    for event in (location(70, x=100), location(80, x=200), location(80, "d2", x=-5000)):
        before.dispatcher.submit(event)
    for key, value in before.dispatcher.snapshot():
        after.dispatcher.restore(key, value)
    outputs = after.close(120, order(90, "o2", x=-5000, to=-6000))
    assert gist(select(outputs, "assignment")) == ["assignment o2 d2"]
    assert after.dispatcher.order("default", "o1")


SILENT_FROM, OVERDUE_S = 200, 1800
# Far enough for a driver who falls silent not to have reached the restaurant for a long time.
TRIP = {0: 0, 60: 0, 860: 4000, 980: 4000, 1380: 6000, 1500: 6000, 1900: 8000}


def fleet(policy, until, *events, silent=6, spare=2, gaps=((SILENT_FROM, 10_000),)):
    """Each driver `dN` gets the order `oN` in a street of their own, and falls silent. Spare phones keep reporting."""
    for n in range(silent):
        y = 5000 * n
        trip = {"pickup": {"x": 4000, "y": y}, "dropoff": {"x": 6000, "y": y}, "restaurant_id": f"r{n}"}
        events += (order(1, f"o{n}", **trip), *ride(TRIP, until, f"d{n}", gaps=gaps, y=y))
    for n in range(spare):
        events += tuple(ride({0: 3000}, until, f"s{n}", gaps=[(0, 60)], y=5000 * n))
    outputs = play(until, *events, scene=Scene(**USUAL | {"policy": policy}))
    assert [offers(outputs, f"o{n}")[0] for n in range(silent)] == [f"d{n}" for n in range(silent)]
    return [output for output in outputs if output["window_end"] > T0 + 60 and output["type"] != "eta"]


@pytest.mark.parametrize(("silent", "spare"), [(5, 0), (6, 2)])
def test_a_silent_feed_gives_one_alert_with_no_driver_and_nothing_is_taken_back(policy, silent, spare):
    [alert] = fleet(policy, OVERDUE_S, silent=silent, spare=spare)
    assert (alert["type"], alert["kind"], alert["driver_id"]) == ("alert", "feed_silent", None)
    assert "order_id" not in alert
    assert alert["window_end"] <= T0 + SILENT_FROM + 400


def test_the_drivers_of_a_silent_feed_get_nothing_new(policy):
    outputs = fleet(policy, 1200, order(700, "new", x=4000, to=6000), spare=0)
    assert gist(each for each in outputs if each.get("order_id") == "new") == ["unassigned new no_driver"]


def test_if_the_feed_stays_silent_each_order_gets_an_alert_and_no_second_driver(policy):
    outputs = fleet(policy, SILENT_FROM + OVERDUE_S + 1000)
    own = [alert for alert in select(outputs, "alert") if alert["kind"] != "feed_silent"]
    assert Counter(alert.get("order_id") for alert in own) == {f"o{n}": 1 for n in range(6)}
    assert all(OVERDUE_S - 60 <= alert["window_end"] - T0 - SILENT_FROM <= OVERDUE_S + 480 for alert in own)
    assert select(outputs, "assignment") == []
    assert {each["reason"] for each in select(outputs, "unassigned")} <= {"stranded"}


@pytest.mark.parametrize(("silent", "spare"), [(4, 3), (5, 8)], ids=["four phones", "a minority"])
def test_a_few_silent_phones_are_not_a_feed(policy, silent, spare):
    outputs = fleet(policy, 1500, silent=silent, spare=spare)
    assert select(outputs, "alert", kind="feed_silent") == []
    assert {alert["driver_id"] for alert in select(outputs, "alert")} >= {f"d{n}" for n in range(silent)}


def test_when_the_feed_comes_back_all_goes_on(policy):
    outputs = fleet(policy, 1920, gaps=[(SILENT_FROM, 800)])
    assert [alert["kind"] for alert in select(outputs, "alert")] == ["feed_silent"]
    delivered = select(outputs, "stop_done", kind="dropoff")
    assert sorted(gist(delivered)) == [f"stop_done o{n} d{n} dropoff" for n in range(6)]
    assert select(outputs, "assignment") == []


def test_a_feed_that_fails_again_gives_another_alert(policy):
    outputs = fleet(policy, 1920, gaps=[(SILENT_FROM, 800), (1200, 10_000)])
    assert [alert["kind"] for alert in select(outputs, "alert")] == ["feed_silent"] * 2
