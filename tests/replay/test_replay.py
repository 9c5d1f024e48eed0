import gzip
import json
from random import Random

import pytest

from dispatcher import BadRecord, UsageError, as_dict, replay_logs
from dispatcher.events.codec import MAX_RECORD_BYTES
from tests.support.event_scenes import EASY, T0, gist, location, order
from tests.support.programs import FIXTURES, run_command

INPUTS = FIXTURES / "inputs"
CLEAN = INPUTS / "clean.jsonl"
REPORTED = {
    "broken-lines.jsonl": [(27, "invalid_json"), (28, "not_an_object"), (29, "not_an_object"), (30, "unknown_type")],
    "one-future-time.jsonl": [(27, "far_ahead")],
    "zero-coordinates.jsonl": [(27, "invalid_position")],
}


def write_log(path, events):
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    return path


@pytest.mark.parametrize("policy", ["paper", "tuned"])
@pytest.mark.parametrize("path", sorted(INPUTS.glob("*.jsonl")), ids=lambda path: path.name)
def test_a_messy_log_gives_the_clean_log_s_answer(path, policy):
    reported = []
    outputs = list(replay_logs(path, policy=policy, on_bad=lambda bad, place: reported.append((place[1], bad.cause))))
    assert outputs == list(replay_logs(CLEAN, policy=policy))
    assert reported == REPORTED.get(path.name, [])
    assigned = [output["order_id"] for output in map(as_dict, outputs) if output["type"] == "assignment"]
    assert len(assigned) == len(set(assigned)) >= 15


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-32"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.rstrip().encode(),
        lambda text: gzip.compress(text.replace("\n", "\r\n\r\n").encode("utf-16")),
    ],
)
def test_how_a_log_was_saved_does_not_matter(tmp_path, save):
    (tmp_path / "log").write_bytes(save(CLEAN.read_text()))
    assert list(replay_logs(tmp_path / "log")) == list(replay_logs(CLEAN))


def test_one_log_a_topic_is_merged_by_time(tmp_path):
    events = [json.loads(line) for line in CLEAN.read_text().splitlines()]
    logs = [write_log(tmp_path / key, [each for each in events if key in each]) for key in ("order_id", "driver_id")]
    assert list(replay_logs(*logs)) == list(replay_logs(CLEAN))


def test_events_may_be_out_of_order_inside_a_window(tmp_path):
    dice = Random(1)
    events = sorted(map(json.loads, CLEAN.read_text().splitlines()), key=lambda each: (each["ts"] // 60, dice.random()))
    assert list(replay_logs(write_log(tmp_path / "log", events))) == list(replay_logs(CLEAN))


def test_an_endless_line_is_refused_and_the_rest_goes_on(tmp_path):
    (tmp_path / "log").write_bytes(b"x" * 3 * MAX_RECORD_BYTES + b"\n" + CLEAN.read_bytes())
    reported = []
    outputs = list(replay_logs(tmp_path / "log", on_bad=lambda bad, place: reported.append((place[1], bad.cause))))
    assert (reported, outputs) == ([(1, "too_large")], list(replay_logs(CLEAN)))


def test_the_library_raises_on_a_bad_line_unless_told_what_to_do():
    with pytest.raises(BadRecord, match=r"broken-lines.jsonl:27"):
        list(replay_logs(INPUTS / "broken-lines.jsonl"))


@pytest.mark.parametrize("policy", ["paper", "tuned"])
def test_two_hours_of_only_orders_and_locations_keep_assigning_and_replay_byte_for_byte(tmp_path, policy):
    dice, events = Random(2), []
    for at in range(0, 7200, 60):
        events += [location(at + number, f"d{number}", x=200 * number) for number in range(20)]
        events.append(order(at + 30, f"o{at}", x=dice.randrange(3000), to=dice.randrange(3000)))
    log = write_log(tmp_path / "log", events)
    first, second = (run_command("dispatcher", "replay", log, "--policy", policy).stdout for _ in range(2))
    assert first == second
    assignments = [output for output in map(json.loads, first.splitlines()) if output["type"] == "assignment"]
    assert len(assignments) == 120
    assert max(output["late_s"] for output in assignments) == 0


def test_windows_go_on_closing_through_a_night(tmp_path):
    night = 10 * 3600
    log = write_log(tmp_path / "log", [order(1), location(night), order(night, "o2")])
    outputs = [as_dict(output) for output in replay_logs(log, **EASY)]
    assert gist(outputs) == [
        "unassigned o1 no_driver",
        "unassigned o1 expired final",
        "order_closed o1 expired",
        "assignment o2 d1",
    ]
    assert outputs[1]["window_end"] == T0 + 6060


def test_a_recorded_log_closes_only_where_it_says_with_its_own_settings(tmp_path):
    header = {"type": "log_header", "version": 1, "recorded": True, "settings": EASY}
    close = {"type": "window_close", "ts": T0 + 120}
    [assignment] = replay_logs(write_log(tmp_path / "log", [header, location(1), order(2), close, order(130, "o2")]))
    assert (assignment.window_end, assignment.pickup_at) == (T0 + 120, T0 + 220)


@pytest.mark.parametrize(
    ("header", "message"),
    [({"version": 3}, "format 3"), ({"version": 1, "settings": {"osrm_url": "http://127.0.0.1:1"}}, "only the user")],
)
def test_an_unusable_header_stops_the_replay(tmp_path, header, message):
    with pytest.raises(UsageError, match=message):
        list(replay_logs(write_log(tmp_path / "log", [{"type": "log_header", **header}, order(1)])))


def test_a_rescue_shows_in_the_explanation_and_with_an_ignored_fix_in_the_metrics(tmp_path):
    def fix(driver_id, second, x, **fields):
        position = {"x": x, "y": 0}
        return {"type": "driver_location", "ts": T0 + second, "driver_id": driver_id, "position": position} | fields

    trip = {"restaurant_id": "r", "pickup": {"x": 0, "y": 0}, "dropoff": {"x": 0, "y": 900}}
    events = [{"type": "order_created", "ts": T0, "order_id": "o1", **trip}, fix("good", 0, 2500)]
    events.append(fix("good", 1, 2600, accuracy_m=900))
    events += [fix(name, second, x) for second in range(20, 480, 20) for name, x in [("lazy", 1500), ("good", 2500)]]
    options = write_log(tmp_path / "log", events), "--policy", "paper", "--set", "progress=observed"

    story = run_command("dispatcher", "explain", *options, "--order", "o1").stdout
    run_command("dispatcher", "replay", *options, "--metrics-file", tmp_path / "metrics")

    assert "alert, stalled: " in story
    assert "assigned to good (common, attempt 2, cause stalled" in story
    assert {
        'dispatcher_reassignments_total{cause="stalled"} 1.0',
        'dispatcher_alerts_total{kind="stalled"} 1.0',
        'dispatcher_ignored_fixes_total{cause="inaccurate"} 1.0',
    } <= set((tmp_path / "metrics").read_text().splitlines())
