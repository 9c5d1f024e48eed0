"""What the changelog holds of fixes between two closes."""

import json

import pytest

from dispatcher import Dispatcher, make_config
from tests.support.event_scenes import Scene, arrived, gist, location, order
from tests.support.rides import AS_PLANNED, USUAL, ride


@pytest.fixture
def scene():
    """d1 has just been offered o1."""
    scene = Scene()
    scene.dispatcher = Dispatcher(make_config(**USUAL), track_changes=True)
    scene.close(60, order(1), location(1))
    scene.dispatcher.drain_changes()
    return scene


def commit(scene, *fixes):
    assert not scene.dispatcher.apply_batch(arrived(fixes, [fix["ts"] for fix in fixes]))
    return scene.dispatcher.drain_changes()


def count_fixes(records):
    return sum(len(json.loads(value)["state"]) for key, value in records if value and key.startswith(b'["fixes"'))


def test_a_backlog_with_arrivals_is_read_before_the_close_and_its_records_are_tombstoned(scene):
    changelog, backlog, counts = dict(scene.dispatcher.snapshot()), ride(AS_PLANNED, 1500, every=1)[60:], []
    for first in range(0, len(backlog), 70):
        changelog.update(commit(scene, *backlog[first : first + 70]))
        counts.append(count_fixes(changelog.items()))
        assert counts[-1] == count_fixes(scene.dispatcher.snapshot())
    assert 0 < max(counts) < len(backlog) / 4
    successor = Scene(**USUAL)
    for key, value in changelog.items():
        successor.dispatcher.restore(key, value)
    outputs = scene.close(1500)
    assert gist(outputs) == ["stop_done o1 d1 pickup", "stop_done o1 d1 dropoff"]
    assert successor.close(1500) == outputs
    changelog.update(scene.dispatcher.drain_changes())
    assert {value for key, value in changelog.items() if key.startswith(b'["fixes"')} == {None}


def test_a_commit_in_mid_window_writes_the_new_fixes_and_no_known_driver(scene):
    def written(records):
        return [json.loads(key)[::2] for key, _ in records]

    assert written(commit(scene, location(70, x=50), location(80, x=100, capacity=3))) == [["fixes", "0"]]
    assert written(commit(scene, location(90, x=150), location(91, "d2"))) == [["driver", "d2"], ["fixes", "2"]]
    scene.close(120)
    assert ["driver", "d1"] in written(scene.dispatcher.drain_changes())
