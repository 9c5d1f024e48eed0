import pytest
from hypothesis import given
from hypothesis import strategies as st

from dispatcher.clock.watermark import EventClock
from dispatcher.clock.windows import empty_windows, window_end_of
from dispatcher.events.batch import Batch
from dispatcher.events.control import EndMark, TimeMark
from dispatcher.events.inputs import DriverOffline, OrderCreated
from dispatcher.geometry import Point
from dispatcher.settings import Settings

DAY = 86_400


def batch(*times):
    return Batch.of([DriverOffline(ts=ts, driver_id="d") for ts in times], times)


class Run:
    def __init__(self, inputs=1, progress="planned"):
        self.refused, self.steps = [], []
        self.clock = EventClock(Settings(progress=progress), inputs, lambda error, ts: self.refused.append(ts))

    def push(self, *times, to=0):
        for ts in times:
            self.clock.watermarks[to].push(batch(ts))
            self.steps += self.clock.steps()
        return self

    def end(self, *inputs):
        for index in inputs or range(len(self.clock.watermarks)):
            self.clock.watermarks[index].fall_idle()
        self.steps += self.clock.steps()
        return self

    @property
    def arrivals(self):
        return [arrival for step in self.steps for arrival in step.batch.arrivals.tolist()]

    @property
    def windows(self):
        return {step.window_end: step.batch.ts.tolist() for step in self.steps if step.batch}


def test_a_window_holds_its_start_and_not_its_end():
    assert [window_end_of(ts, 60) for ts in (0, 59.9, 60)] == [60, 60, 120]


def test_a_straggler_within_the_grace_makes_its_window_and_a_later_one_the_next():
    assert Run().push(10, 64, 58, 65, 59).end().windows == {60: [10, 58], 120: [59, 64, 65]}


@pytest.mark.parametrize("place", range(31))
@pytest.mark.parametrize("absurd", [10**8, 10**9])
def test_one_absurd_time_is_refused_wherever_it_stands(place, absurd):
    times = list(range(0, 300, 10))
    run = Run().push(*times[:place], absurd, *times[place:]).end()
    assert (run.refused, run.windows) == ([absurd], Run().push(*times).end().windows)


@pytest.mark.parametrize("place", range(30))
def test_a_time_an_hour_ahead_is_refused_when_the_log_goes_on(place):
    times = list(range(0, 300, 10))
    assert Run().push(*times[:place], 3600, *times[place:]).end().refused == [3600]


def test_a_slightly_early_event_waits_for_its_window_and_makes_nothing_late():
    run = Run().push(0, 10, 400, 20, 30, 70).end()
    assert (run.refused, run.windows) == ([], {60: [0, 10, 20, 30], 120: [70], 420: [400]})


@pytest.mark.parametrize("times", [(0, 10, 8 * 3600), (0, 3600, 7200, 9000), (0, 90 * DAY, 90 * DAY + 1, 90 * DAY + 2)])
def test_a_real_gap_is_no_fault(times):
    run = Run().push(*times).end()
    assert run.refused == []
    assert all(window_end_of(ts, 60) == end for end, held in run.windows.items() for ts in held)


def test_a_window_waits_for_the_slowest_input_until_that_falls_idle():
    run = Run(2).push(*range(0, 200, 5))
    assert run.steps == []
    assert list(run.end(1).windows) == [60, 120, 180]


def test_marks_close_windows_with_no_grace_and_the_end_mark_is_final():
    run = Run().push(10)
    for mark in (TimeMark(ts=60), EndMark(ts=120)):
        run.clock.watermarks[0].mark(mark)
        run.steps += run.clock.steps()
    assert [(step.window_end, step.final) for step in run.steps] == [(60, False), (120, True)]


time_series = st.lists(st.integers(-30, 90) | st.just(5000), max_size=40).map(
    lambda steps: [1000 + 20 * index + step for index, step in enumerate(steps)]
)


progresses = st.sampled_from(["planned", "observed"])


@given(time_series, time_series, st.randoms(use_true_random=False), progresses)
def test_how_inputs_interleave_does_not_matter(first, second, dice, progress):
    mixed, queues = Run(2, progress), [list(first), list(second)]
    while any(queues):
        index = dice.choice([index for index in (0, 1) if queues[index]])
        mixed.push(queues[index].pop(0), to=index)
    plain = Run(2, progress).push(*first).push(*second, to=1).end()
    assert mixed.end().windows == plain.windows
    assert sorted([*plain.refused, *(ts for held in plain.windows.values() for ts in held)]) == sorted(first + second)


@given(time_series, st.integers(0, 40), progresses)
def test_pushing_in_bulk_is_pushing_one_by_one(times, cut, progress):
    bulk = Run(progress=progress)
    for part in (times[:cut], times[cut:]):
        bulk.clock.watermarks[0].push(batch(*part))
    single = Run(progress=progress).push(*times)
    [one], [other] = bulk.clock.watermarks, single.clock.watermarks
    assert (one.clock, one.passed, one.late_events) == (other.clock, other.passed, other.late_events)
    assert (bulk.end().windows, bulk.refused) == (single.end().windows, single.refused)
    assert bulk.arrivals == single.arrivals


def test_empty_windows_are_skipped_once_nothing_is_under_way():
    settled = iter([False, False, True])
    assert list(empty_windows(0, 10**9 * 60, 60, lambda: next(settled))) == [60, 120, 10**9 * 60 - 60]


def observed(*events):
    run = Run(progress="observed")
    run.clock.watermarks[0].push(Batch.of(events, [event.ts for event in events]))
    return run.end()


@pytest.mark.parametrize(
    ("times", "windows", "arrivals"),
    [
        ((0, 10, 400, 20, 15, 70), {60: [0, 10, 400, 20, 15], 120: [70]}, [0, 10, 10, 20, 20, 70]),
        ((400, 10, 20, 30), {60: [400, 10, 20, 30]}, [10, 10, 20, 30]),
        ((10, 62, 500, 58, 63), {60: [10], 120: [62, 500, 58, 63]}, [10, 62, 62, 62, 63]),
        ((10, 540, 20), {60: [10], 600: [540, 20]}, [10, 540, 540]),
    ],
)
def test_under_observed_progress_an_early_event_never_follows_a_later_record(times, windows, arrivals):
    run = Run(progress="observed").push(*times).end()
    assert (run.windows, run.arrivals) == (windows, arrivals)


def test_under_observed_progress_an_early_new_order_waits_for_its_window():
    here = Point(x=0, y=0)
    early = OrderCreated(ts=400, order_id="o", restaurant_id="r", pickup=here, dropoff=here)
    assert observed(*batch(0).events(), early, *batch(10, 20).events()).windows == {60: [0, 10, 20], 420: [400]}


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("records", [1, 5])
def test_a_phone_that_is_years_behind_does_not_disturb_the_clock(is_first, records):
    times, events = range(10**9, 10**9 + 1200, 120), []
    for ts in times:
        right, wrong = [DriverOffline(ts=ts, driver_id="ben")], [DriverOffline(ts=ts - 10**8, driver_id="ana")]
        events += wrong * records + right if is_first else right + wrong * records
    run = observed(*events)
    assert (run.refused, set(run.arrivals), len(run.arrivals)) == ([], set(times), len(events))
    assert list(run.windows) == [window_end_of(ts, 60) for ts in times]
