import json

import pytest

from dispatcher import Dispatcher, as_dict, make_config
from tests.support.event_scenes import T0
from tests.support.programs import FIXTURES


@pytest.mark.parametrize(("policy", "expected"), [("paper", "d"), ("tuned", "fresh")])
def test_under_tuned_a_long_trip_spares_the_driver_whose_shift_is_about_to_end(policy, expected):
    lines = (FIXTURES / "orders" / "shift-about-to-end.jsonl").read_text().splitlines()
    dispatcher = Dispatcher(make_config(policy=policy))
    for event in map(json.loads, lines):
        if event["ts"] < T0 + 60:
            dispatcher.submit(event)
    [assignment] = map(as_dict, dispatcher.close(T0 + 60))
    assert (assignment["order_id"], assignment["driver_id"]) == ("o1", expected)
