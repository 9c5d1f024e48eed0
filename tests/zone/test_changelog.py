import json

import pytest

from dispatcher import DispatcherError
from tests.support.event_scenes import Scene, gist, location, order
from tests.support.programs import FIXTURES


def test_state_of_format_1_opens_whole():
    lines = (FIXTURES / "state-v1.jsonl").read_text().splitlines()
    records = [(key.encode(), value.encode()) for key, value in map(json.loads, lines)]
    scene = Scene(advise_idle=True)
    for key, value in records:
        scene.dispatcher.restore(key, value)
    saved = {key: json.loads(value)["state"] for key, value in scene.dispatcher.snapshot()}
    assert list(saved) == [key for key, _ in records]
    assert all(json.loads(value)["state"].items() <= saved[key].items() for key, value in records)
    assert gist(scene.close(180, order(121, "early"), location(122, "d3", capacity=9))) == [
        "unassigned aboard stranded",
        "route_changed d1",
        "assignment assigned d3 driver_gone",
        "assignment waiting d3",
    ]


@pytest.mark.parametrize(("value", "message"), [(b'{"v":3,"state":{}}', "upgrade"), (b'{"v":1,"sta', "damaged")])
def test_unreadable_state_stops_the_restore(value, message):
    dispatcher = Scene().dispatcher
    dispatcher.restore(b'["order","z","o1"]', value)
    with pytest.raises(DispatcherError, match=message):
        dispatcher.load_restored()
