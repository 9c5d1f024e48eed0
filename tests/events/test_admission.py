"""The short way admits nothing that the general way refuses, and whatever is admitted is stored and restored.

The checks are the fuzzer's, in `tools.fuzz.trial`. Here they run on fixed and seeded input.
"""

import contextlib
import json
from collections import Counter
from random import Random
from typing import get_args

import pytest

from dispatcher import make_config
from dispatcher.events import typed
from dispatcher.events.codec import Reader, kind_named
from dispatcher.events.inputs import Event, InputEvent
from tools.fuzz.oddities import NUMBERS, OBJECTS, POINT_NAMES, TEXTS, Choices, altered, written
from tools.fuzz.records import SAMPLES, play_record
from tools.fuzz.stories import Story
from tools.fuzz.trial import Trial, checked_reading

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
VALUES = (*NUMBERS, *TEXTS, *OBJECTS, None, True, [], {})


def variants_of(sample):
    for name, old in sample.items():
        yield from (sample | {name: value} for value in VALUES)
        if isinstance(old, list):
            yield from (sample | {name: [value]} for value in VALUES)
        if name in ("position", "pickup"):
            values = (None, 0, 1.5, 91, 4326, "7", "Point", [1, 2], "AQEAAAAAAAAAAADwPwAAAAAAAPA/")
            yield from (sample | {name: old | {part: value}} for part in POINT_NAMES for value in values)


def test_the_samples_have_every_field_of_every_event():
    stated = {(kind_named(sample["type"]), name) for sample in SAMPLES for name in sample}
    assert {(kind, name) for kind in get_args(InputEvent) for name in kind.__struct_fields__} <= stated


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample["type"])
def test_both_ways_agree_on_each_odd_value_in_each_field(sample):
    reader, admitted = Reader(), Counter()
    for fields in variants_of(sample):
        records = [fields]
        with contextlib.suppress(TypeError, ValueError):
            records.append(json.dumps(fields).encode())
        admitted.update(isinstance(each, Event) for record in records for each in checked_reading(reader, record))
    assert admitted[True] > 100 and admitted[False] > 100


def test_whatever_is_admitted_is_dispatched_stored_and_restored():
    admitted = 0
    for seed in range(600):
        choose = Choices(Random(seed).randbytes(100))
        is_json = seed % 3 > 0
        fields = altered(choose, choose.pick(SAMPLES), is_json)
        admitted += play_record(written(choose, fields) if is_json else fields)
    assert admitted > 100


def test_a_restored_dispatcher_goes_on_as_one_that_never_stopped():
    kinds = set()
    for seed in range(40):
        story = Story(Random(seed).randbytes(300))
        story.play()
        kinds |= {output["type"] for output in story.outputs}
    assert kinds >= {"assignment", "route_changed", "stop_done", "alert", "unassigned"}


def test_the_checks_see_a_short_way_that_admits_too_much(monkeypatch):
    monkeypatch.setattr(typed, "_canonical", lambda event: event)
    with pytest.raises(AssertionError):
        play_record(json.dumps(SAMPLES[1] | {"pickup": {"lat": 0, "lon": 0}}).encode())


def test_the_checks_see_a_fault_that_the_dispatcher_contains(monkeypatch):
    trial = Trial(make_config())
    trial.submit(SAMPLES[1])
    monkeypatch.setattr("dispatcher.planning.policy.Policy.decide", lambda *_, **__: 1 / 0)
    with pytest.raises(AssertionError, match="contained"):
        trial.close(SAMPLES[1]["ts"] + 60)
