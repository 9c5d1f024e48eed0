"""Logs of drivers who do not keep to the plan. They do not react either, so only the first response counts."""

import pytest

from dispatcher import as_dict, replay_logs
from tests.support.event_scenes import T0, stops
from tests.support.programs import FIXTURES


@pytest.fixture(params=["tuned", "paper"])
def replay(request):
    def run(name, until=10**6, **settings):
        log = FIXTURES / "drivers" / f"{name}.jsonl"
        outputs = map(as_dict, replay_logs(log, progress="observed", policy=request.param, **settings))
        # Some logs begin with an earlier job, by which the driver shows that they report progress.
        return [output for output in outputs if 0 < output["window_end"] - T0 <= until]

    return run


def of(outputs, kind, /, **fields):
    return [output for output in outputs if output["type"] == kind and fields.items() <= output.items()]


def takers(outputs, order_id):
    return [(each["driver_id"], each.get("cause")) for each in of(outputs, "assignment", order_id=order_id)]


def last_route(outputs, driver_id):
    return stops([each for each in outputs if "route" in each and each["driver_id"] == driver_id][-1])


def test_a_driver_who_never_moves_loses_the_order(replay):
    outputs = replay("never-moves", 420)
    assert takers(outputs, "o1") == [("lazy", None), ("good", "stalled")]
    assert len(of(outputs, "alert", kind="stalled", driver_id="lazy", order_id="o1")) == 1
    assert last_route(outputs, "lazy") == []


def test_a_stalled_driver_gets_nothing_new(replay):
    outputs = replay("never-moves-gets-more", 600)
    [alert] = of(outputs, "alert", driver_id="lazy")
    assert not of(outputs[outputs.index(alert) :], "assignment", driver_id="lazy")
    assert [takers(outputs, order_id)[-1][0] for order_id in ("o1", "o2")] == ["good", "good"]


def test_silence_delivers_nothing(replay):
    outputs = replay("silent-on-first-job", 1020)
    assert of(outputs, "alert", kind="silent", order_id="o1")
    assert not of(outputs, "stop_done")
    assert takers(outputs, "o1") == [("mute", None), ("good", "driver_gone")]


def test_a_late_rejection_strands_nothing(replay):
    outputs = replay("rejects-late", 480, stall_s=3000)
    assert takers(outputs, "o1") == [("lazy", None), ("good", "rejected")]
    assert not of(outputs, "unassigned", reason="stranded")


def test_a_slow_driver_keeps_the_pickup_and_etas_follow(replay):
    outputs = replay("slower-than-planned")
    assert last_route(outputs, "d")[0][:2] == ("pickup", "o1")
    etas = [each["dropoff_at"] for each in of(outputs, "eta", order_id="o1")]
    assert len(etas) >= 2
    assert etas == sorted(etas)
    assert not of(outputs, "route_changed")
    assert not of(outputs, "alert")


def test_a_kitchen_delay_after_the_planned_pickup_keeps_the_pickup(replay):
    assert last_route(replay("kitchen-delay-after-planned-pickup"), "d") == [
        ("pickup", "o1", 2040),
        ("dropoff", "o1", 2680),
    ]


@pytest.mark.parametrize(
    ("name", "order_id", "by"),
    [("kitchen-delays-one-of-two", "other", 1200), ("kitchen-delay-with-food-on-board", "hot", 1300)],
)
def test_a_late_kitchen_does_not_hold_up_another_order(replay, name, order_id, by):
    route = last_route(replay(name, 360), "d1")
    ahead = route[: [stop[:2] for stop in route].index(("dropoff", order_id)) + 1]
    assert {stop[1] for stop in ahead} == {order_id}
    assert ahead[-1][2] <= by


def test_a_pickup_past_the_shift_goes_to_another_driver(replay):
    outputs = replay("delay-past-shift-end", 1500)
    assert takers(outputs, "o1") == [("d", None), ("fresh", "driver_gone")]
    assert of(outputs, "assignment")[-1]["pickup_at"] == T0 + 1800


def test_a_break_frees_the_order(replay):
    assert takers(replay("break-after-assignment", 120), "o1") == [("d", None), ("good", "driver_gone")]


def test_a_far_better_driver_gets_the_order_only_with_reassign(replay):
    outputs = replay("better-driver-appears", 180, reassign=True)
    assert [(each["type"], each["driver_id"]) for each in outputs[-2:]] == [
        ("route_changed", "far"),
        ("assignment", "near"),
    ]
    assert outputs[-1]["cause"] == "better_plan"
    assert takers(replay("better-driver-appears"), "o1") == [("far", None)]


def test_a_jump_wins_no_order(replay):
    assert takers(replay("gps-jump", 300), "o1") == [("real", None)]


def test_a_slow_clock_costs_no_order(replay):
    assert takers(replay("clock-four-minutes-slow"), "o1") == [("slowclock", None)]


def test_a_clock_years_behind_costs_no_order_and_is_reported_once(replay):
    outputs = replay("clock-years-behind")
    assert takers(outputs, "A1") == [("ana", None)]
    assert len(of(outputs, "alert", kind="clock", driver_id="ana")) == 1


def test_a_phone_that_repeats_its_time_is_alive(replay):
    outputs = replay("standing-phone-repeats-its-time")
    assert takers(outputs, "A1")[0] == ("ana", None)
    assert not of(outputs, "unassigned", reason="stranded")
    assert {each["kind"] for each in of(outputs, "alert")} <= {"stalled"}
