"""Any mix of events keeps the promises: whatever their sequence, however often they come, across any restart."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from random import Random
from typing import get_args

import pytest

from dispatcher import Dispatcher, as_dict, make_config
from dispatcher.events.inputs import InputEvent
from dispatcher.values import Outcome
from dispatcher.zone import close
from tests.support.event_scenes import EASY
from tests.support.random_days import random_day

SHORT = {"driver_lost_s": 400, "overdue_s": 300, "expire_s": 600, "forget_order_s": 3000, "forget_driver_s": 1500}
SETTINGS = {
    "production": {},
    "reported": {"progress": "reported"},
    "paper-planned": {"policy": "paper", "progress": "planned", **EASY, **SHORT},
    "tuned-planned": {"advise_idle": True, "progress": "planned", **EASY, **SHORT},
    "paper-observed": {"policy": "paper", "offer_timeout_s": 200, **EASY, **SHORT},
    "tuned-observed": {"advise_idle": True, "reassign": True, "reassign_gain_s": 30, **EASY, **SHORT},
}
# On these days the state moves to and fro between the two, in the middle of windows.
SWITCHES = [
    "production/tuned-planned",
    "production/reported",
    "reported/paper-planned",
    "paper-observed/production",
]
SEEDS = range(8)
# On these days events come with their arrivals, and backlogs are read before the close.
STREAMED = SEEDS[6:]

each_day = pytest.mark.parametrize("seed", SEEDS)
# For the properties that live a day twice.
some_days = pytest.mark.parametrize("seed", SEEDS[:4])
some_days_and_streamed = pytest.mark.parametrize("seed", [*SEEDS[:4], *STREAMED])
each_config = pytest.mark.parametrize("name", SETTINGS)
each_config_and_switch = pytest.mark.parametrize("name", [*SETTINGS, *SWITCHES])


@cache
def config_of(name):
    return make_config(**SETTINGS[name])


def progress_of(name):
    return {config_of(each).dispatch.progress for each in name.split("/")}


@cache
def day_of(name, seed):
    configs, dice = [config_of(each) for each in name.split("/")], Random(seed)

    def switch(dispatcher):
        if len(configs) == 1 or dice.random() > 0.003:
            return dispatcher
        configs.reverse()
        return restored(configs[0], dispatcher.snapshot())

    return random_day(Dispatcher(configs[0], on_fault=None), seed, switch, has_arrivals=seed in STREAMED)


def restored(config, records, **options):
    dispatcher = Dispatcher(config, on_fault=None, **options)
    for key, value in records:
        dispatcher.restore(key, value)
    return dispatcher


def run(dispatcher, windows, restart=None):
    outputs = []
    for number, window in enumerate(windows):
        for index, event in enumerate(window.events):
            window.submit(dispatcher, event)
            if restart and index == 7 * number % len(window.events):
                dispatcher = restart(dispatcher)
        outputs += map(as_dict, dispatcher.close(window.end))
        if restart and number % 3 == 0:
            dispatcher = restart(dispatcher)
    return outputs


def assert_same(outputs, expected):
    """Names the first difference, as a whole day's would be unreadable."""
    for output, other in zip(outputs, expected, strict=False):
        assert output == other
    assert len(outputs) == len(expected)


def histories(day):
    """Each order's accepted events, as `(window's end, event)`."""
    events = defaultdict(list)
    for end, event in day.accepted:
        if event["type"].startswith("order_"):
            events[event["zone"], event["order_id"]].append((end, event))
    return events


def of_type(history, kind):
    return [(end, event["ts"]) for end, event in history if event["type"] == f"order_{kind}"]


def test_the_days_hold_every_event_and_field_and_real_deliveries():
    days = [day_of("production", seed) for seed in SEEDS]
    accepted = [each for day in days for each in day.accepted]
    drawn = {(event["type"], field) for _, event in accepted for field in event}
    kinds = get_args(InputEvent)
    assert {(kind.__struct_config__.tag, field) for kind in kinds for field in kind.__struct_fields__} <= drawn
    assert {event["type"] for end, event in accepted if event["ts"] > end} == {kind for kind, _ in drawn}
    delivered = [
        each for day in days for each in day.outputs if each["type"] == "stop_done" and each["kind"] == "dropoff"
    ]
    assert len(delivered) > 2 * len(days)


@pytest.mark.parametrize("seed", STREAMED)
def test_a_streamed_day_has_a_backlog_that_is_read_before_its_close(seed):
    dispatcher, dropped = Dispatcher(track_changes=True), []
    for window in day_of("production", seed).windows:
        for event in window.events:
            window.submit(dispatcher, event)
            dropped += [key for key, value in dispatcher.drain_changes() if value is None]
        dispatcher.close(window.end)
        dispatcher.drain_changes()
    assert any(key.startswith(b'["fixes"') for key in dropped)


@each_day
@each_config_and_switch
def test_no_order_is_in_two_routes_and_all_is_forgotten_in_the_end(name, seed):
    day = day_of(name, seed)
    routes, versions, attempts = {}, {}, {}
    for output in day.outputs:
        key, driver = (output["zone"], output.get("order_id")), (output["zone"], output.get("driver_id"))
        if "route" in output:
            assert output["route_version"] > versions.get(driver, 0)
            versions[driver] = output["route_version"]
            routes[driver] = {(output["zone"], stop["order_id"]): stop["at"] for stop in output["route"]}
        if output["type"] == "stop_done" and output["kind"] == "dropoff":
            routes[driver].pop(key, None)
        if output["type"] == "assignment":
            # A route's stops that are done stay in its last event. Only an operator can reopen those.
            holders = [each for each, route in routes.items() if route.get(key, 0) > output["window_end"]]
            assert set(holders) <= {driver}
            assert output["attempt"] == attempts.get(key, 0) + 1
            attempts[key] = output["attempt"]
    assert len(attempts) > 10
    assert len({output["event_id"] for output in day.outputs}) == len(day.outputs)
    # Only the floor of the route versions is left.
    zones = sorted({zone for zone, _ in versions})
    assert [key.decode() for key, _ in day.last_snapshot] == [f'["zone","{zone}",""]' for zone in zones]


def live_since(history):
    """The close at which the order last came to life, or None if it was never created or stays cancelled."""
    creations, cancellations = of_type(history, "created"), of_type(history, "cancelled")
    if not creations or not cancellations:
        return creations[0][0] if creations else None
    # A cancellation that is stamped before the order is still meant for it.
    cancelled_ts = max(creations[0][1], *(ts for _, ts in cancellations))
    counts_at = max(min(each) for each in [creations[0], *cancellations])
    again = [(end, ts) for end, ts in creations if ts > cancelled_ts]
    if not any(min(each) >= counts_at for each in again):
        return None
    # A creation that overtakes its cancellation leaves the order as it was.
    return again[0][0] if cancellations[0][0] < again[0][0] else creations[0][0]


def driver_at(day, key, end):
    """Who has the order after that close, by what was published. A plan completes stops with no new route."""
    zone, order_id = key
    driver_id = None
    for output in day.outputs:
        if output["zone"] != zone or output["window_end"] > end:
            continue
        if output["type"] == "unassigned" and output["order_id"] == order_id and output["reason"] != "stranded":
            driver_id = None
        elif "route" in output:
            if any(stop["order_id"] == order_id for stop in output["route"]):
                driver_id = output["driver_id"]
            elif output["driver_id"] == driver_id:
                driver_id = None
    return driver_id


def was_served_outside(day, key, history, last_word):
    """A pickup ends an order only if it has no driver then and is not stranded. No word of it comes after that."""
    ends = [end for end, _ in of_type(history, "picked_up") if end >= last_word.get("window_end", 0)]
    return last_word.get("reason") != "stranded" and any(driver_at(day, key, end) is None for end in ends)


def last_endings(day):
    return {(each["zone"], each["order_id"]): each for each in day.outputs if each["type"] == "order_closed"}


@each_day
@each_config_and_switch
def test_every_order_is_closed_and_its_last_ending_agrees_with_the_state(name, seed):
    day, history = day_of(name, seed), histories(day_of(name, seed))
    assert last_endings(day).keys() == {key for key, events in history.items() if of_type(events, "created")}
    said, outputs, last_in_state = {}, defaultdict(list), {}
    for output in day.outputs:
        outputs[output["window_end"]].append(output)
    for end, outcomes in day.outcomes.items():
        for output in outputs[end]:
            key = output["zone"], output.get("order_id")
            if output["type"] == "order_closed":
                assert output.get("corrects") == said.get(key)
                assert output["at"] <= end
                assert ("late_s" in output) == (output["outcome"] in ("delivered", "presumed"))
                assert outcomes[key] == output["outcome"]
                said[key] = output["outcome"]
        assert outcomes.items() <= said.items()
        last_in_state |= outcomes
    assert last_in_state == said
    for key, outcome in said.items():
        assert outcome not in ("delivered", "cancelled", "failed") or of_type(history[key], outcome)


@each_day
@each_config_and_switch
def test_only_a_person_sends_another_driver_for_an_order_that_has_ended(name, seed):
    day, ended = day_of(name, seed), {}
    history = histories(day)
    for output in day.outputs:
        key = output["zone"], output.get("order_id")
        if output["type"] == "order_closed":
            ended[key] = output
        elif output["type"] == "assignment" and (ending := ended.pop(key, None)):
            causes = ["released", *["created"] * bool(of_type(history[key], "cancelled"))]
            # An order that is back with its own driver, or that only a plan had ended, is open to all that follows.
            causes += ["updated", "created", "picked_up"] * (
                output["driver_id"] == ending["driver_id"] and ending["outcome"] == "presumed"
            )
            causes += ["assigned"] * (ending["outcome"] == "presumed" and "planned" in progress_of(name))
            ends = [end for kind in causes for end, _ in of_type(history[key], kind)]
            assert any(ending["window_end"] < end <= output["window_end"] for end in ends), (ending, output)


def test_the_days_have_every_outcome_and_each_way_of_putting_things_right():
    outputs = [
        each for name in ("production", "tuned-observed") for seed in SEEDS for each in day_of(name, seed).outputs
    ]
    assert {each["outcome"] for each in outputs if "outcome" in each} == set(get_args(Outcome))
    stops = [stop for each in outputs for stop in each.get("route", ())]
    assert all(any(name in stop for stop in stops) for name in ("is_return", "holder_id"))
    assert any(each.get("reason") == "paused" for each in outputs) and any("corrects" in each for each in outputs)


@each_day
@each_config_and_switch
def test_no_order_is_lost(name, seed):
    day = day_of(name, seed)
    words = [output for output in day.outputs if output["type"] in ("assignment", "unassigned", "stop_done")]
    last_words = {(word["zone"], word["order_id"]): word for word in words}
    for key, history in histories(day).items():
        since, word = live_since(history), last_words.get(key, {})
        was_served = of_type(history, "delivered") or was_served_outside(day, key, history, word)
        if since is None or was_served or word.get("final"):
            continue
        ending = last_endings(day)[key]
        # A plan goes on with an order that was stranded in its route when the tracking ended.
        is_taken_over = (
            len(progress_of(name)) > 1 and "planned" in progress_of(name) and word.get("reason") == "stranded"
        )
        if ending["outcome"] == "failed" or (is_taken_over and ending["outcome"] == "presumed" and ending["driver_id"]):
            continue
        assert word.get("window_end", 0) >= since, (word, history)
        is_planned = word["type"] != "unassigned" and "planned" in progress_of(name)
        assert is_planned or word.get("kind") == "dropoff", (word, history)


@each_day
@each_config_and_switch
def test_a_stop_is_done_only_by_positions_and_in_the_life_of_its_order(name, seed):
    day = day_of(name, seed)
    history = histories(day)
    done = [output for output in day.outputs if output["type"] == "stop_done"]
    assert "observed" in progress_of(name) or not done
    for output in done:
        created_at = min(min(each) for each in of_type(history[output["zone"], output["order_id"]], "created"))
        assert int(created_at) <= output["at"] <= output["window_end"], output


def shuffled(window, dice, keeps_phones_ahead):
    """A record from the future is outranked by any that comes after it, so such a phone's sequence is evidence."""

    def phone(event):
        return (event["zone"], event["driver_id"]) if event["type"].startswith("driver_") else None

    ahead = {phone(event) for event in window.free if keeps_phones_ahead and event["ts"] > window.end} - {None}
    in_sequence = (event for event in window.free if phone(event) in ahead)
    mixed = dice.sample(window.free, len(window.free))
    return window._replace(free=[next(in_sequence) if phone(event) in ahead else event for event in mixed])


@some_days
@each_config
def test_the_sequence_within_a_window_changes_nothing(name, seed):
    day, dice = day_of(name, seed), Random(seed)
    windows = [shuffled(window, dice, progress_of(name) != {"planned"}) for window in day.windows]
    assert_same(run(Dispatcher(config_of(name)), windows), day.outputs)


@some_days
@each_config
def test_duplicates_change_nothing(name, seed):
    day = day_of(name, seed)
    # Unless progress is planned, a location that comes again in a later window is a sign of life.
    is_planned = progress_of(name) == {"planned"}
    # One that is stamped after its close may rightly count again, as it outranks what the next window brings.
    past = ([event for event in window.free if is_planned and event["ts"] < window.end] for window in day.windows)
    earlier = [[], *past]
    repeated = [
        window._replace(first=window.first * 2, free=window.free * 2 + before)
        for window, before in zip(day.windows, earlier, strict=False)
    ]
    assert_same(run(Dispatcher(config_of(name)), repeated), day.outputs)


@some_days_and_streamed
@each_config
def test_restoring_at_any_moment_changes_nothing(name, seed):
    """From the changelog on even days, and from snapshots on odd ones."""
    day, config, changelog = day_of(name, seed), config_of(name), {}

    def restart(dispatcher):
        changelog.update(dispatcher.drain_changes())
        return restored(config, dispatcher.snapshot() if seed % 2 else changelog.items(), track_changes=True)

    assert_same(run(Dispatcher(config, track_changes=True), day.windows, restart), day.outputs)


@each_config
def test_zones_solve_on_threads_with_identical_results(name, monkeypatch):
    day = day_of(name, 1)
    monkeypatch.setattr(close, "_WORTH_A_THREAD_S", 0)
    with ThreadPoolExecutor(2) as executor:
        assert_same(run(Dispatcher(config_of(name), executor=executor), day.windows), day.outputs)
