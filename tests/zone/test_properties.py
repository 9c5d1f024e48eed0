"""Any mix of events keeps the promises: whatever their sequence, however often they come, across any restart."""

from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from dispatcher import Dispatcher, as_dict, make_config
from dispatcher.zone import close
from tests.support.event_scenes import EASY, T0, change, location, offline, order

SHORT = {"driver_lost_s": 400, "overdue_s": 300, "expire_s": 600, "forget_order_s": 3000, "forget_driver_s": 1500}
PLANNED = {
    "paper": make_config(policy="paper", progress="planned", **EASY, **SHORT),
    "tuned": make_config(advise_idle=True, progress="planned", **EASY, **SHORT),
}
OBSERVED = {
    "paper-observed": make_config(policy="paper", offer_timeout_s=200, **EASY, **SHORT),
    "tuned-observed": make_config(advise_idle=True, reassign=True, reassign_gain_s=30, **EASY, **SHORT),
}
CONFIGS = PLANNED | OBSERVED
WINDOWS = 40

each_day = pytest.mark.parametrize("seed", range(12))
each_policy = pytest.mark.parametrize("config", CONFIGS.values(), ids=CONFIGS)


def random_event(dice, at):
    zone, driver_id = dice.choice("ab"), f"d{dice.randrange(4)}"
    order_id = f"o{at // 60 + dice.randrange(-8, 2):.0f}"
    match dice.choices(["location", "order", "progress", "driver", "updated", "offline"], [10, 5, 2, 2, 1, 0.5])[0]:
        case "location":
            traits = dice.choice([{}, {}, {"restaurant_id": "r1"}, {"restaurant_id": None}, {"capacity": 2}])
            return location(at, driver_id, dice.randrange(3000), dice.randrange(500), zone=zone, **traits)
        case "order":
            # An id stands for one order, however often it is sent.
            same = Random(order_id)
            placed = 60 * int(order_id[1:])
            times = {"ready_at": T0 + placed + same.randrange(900), "promised_at": T0 + placed + same.randrange(1800)}
            return order(placed, order_id, same.choice([0, 1000]), same.randrange(4000), zone=zone, **times)
        case "progress":
            return change(dice.choice(["picked_up", "picked_up", "delivered", "cancelled"]), at, order_id, zone=zone)
        case "driver":
            return change(
                dice.choice(["rejected", "assigned", "accepted"]), at, order_id, driver_id=driver_id, zone=zone
            )
        case "updated" if dice.random() < 0.2:
            return change("ready", at, order_id, zone=zone)
        case "updated":
            return change("updated", at, order_id, ready_at=T0 + at + dice.randrange(600), zone=zone)
    return offline(at, driver_id) | {"zone": zone}


def random_day(seed):
    dice = Random(seed)
    busy = [[random_event(dice, 60 * n + at) for at in sorted(dice.sample(range(60), 12))] for n in range(WINDOWS)]
    return busy + [[]] * 120


def run(config, day, restart=False, executor=None):
    dispatcher = Dispatcher(config, track_changes=restart, executor=executor)
    changelog, outputs = [], []
    for number, events in enumerate(day, 1):
        for index, event in enumerate(events):
            dispatcher.submit(event)
            if restart and index == number % 12:
                dispatcher = restarted(dispatcher, changelog)
        outputs += map(as_dict, dispatcher.close(T0 + 60 * number))
        if restart and number % 3 == 0:
            dispatcher = restarted(dispatcher, changelog)
    return outputs, dispatcher


def restarted(dispatcher, changelog):
    changelog[:] = dict(changelog + dispatcher.drain_changes()).items()
    successor = Dispatcher(dispatcher.config, track_changes=True)
    for key, value in changelog:
        successor.restore(key, value)
    return successor


@each_day
@each_policy
def test_no_order_is_in_two_routes_and_all_is_forgotten_in_the_end(config, seed):
    outputs, dispatcher = run(config, random_day(seed))
    routes, versions, attempts = {}, {}, {}
    for output in outputs:
        zone = output["zone"]
        if "route" in output:
            driver = zone, output["driver_id"]
            assert output["route_version"] > versions.get(driver, 0)
            versions[driver] = output["route_version"]
            routes[driver] = {(zone, stop["order_id"]): stop["at"] for stop in output["route"]}
        if output["type"] == "assignment":
            key = zone, output["order_id"]
            # A route's stops that are done stay in its last event. Only an operator can reopen those.
            holders = [each for each, route in routes.items() if route.get(key, 0) > output["window_end"]]
            assert set(holders) <= {driver}
            assert output["attempt"] == attempts.get(key, 0) + 1
            attempts[key] = output["attempt"]
    assert len(attempts) > 10
    assert len({output["event_id"] for output in outputs}) == len(outputs)
    assert [key for key, _ in dispatcher.snapshot()] == [b'["zone","a",""]', b'["zone","b",""]']


@each_day
@each_policy
def test_no_order_is_lost(config, seed):
    day = random_day(seed)
    events = [event for window in day for event in window]
    created = {(event["zone"], event["order_id"]) for event in events if event["type"] == "order_created"}
    endings = ("order_cancelled", "order_picked_up", "order_delivered")
    ended = {(event["zone"], event["order_id"]) for event in events if event["type"] in endings}
    last_word = {
        (output["zone"], output["order_id"]): output
        for output in run(config, day)[0]
        if output["type"] in ("assignment", "unassigned", "stop_done")
    }
    for key in created - ended:
        word = last_word[key]
        assert word["type"] == "assignment" or word.get("final") or word.get("kind") == "dropoff"


@each_day
@each_policy
def test_the_sequence_within_a_window_and_duplicates_change_nothing(config, seed):
    day, dice = random_day(seed), Random(seed)
    # Under observed progress, a location that comes again in a later window is a sign of life.
    earlier = [[], *day] if config.dispatch.progress == "planned" else [[]] * len(day)
    repeated = [events + events + before for events, before in zip(day, earlier, strict=False)]
    assert run(config, [dice.sample(events, len(events)) for events in repeated])[0] == run(config, day)[0]


@each_day
@each_policy
def test_restoring_from_the_changelog_at_any_moment_changes_nothing(config, seed):
    day = random_day(seed)
    assert run(config, day, restart=True)[0] == run(config, day)[0]


@each_policy
def test_zones_solve_on_threads_with_identical_results(config, monkeypatch):
    monkeypatch.setattr(close, "_WORTH_A_THREAD_S", 0)
    day = random_day(1)
    with ThreadPoolExecutor(2) as executor:
        assert run(config, day, executor=executor)[0] == run(config, day)[0]
