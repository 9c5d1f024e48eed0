"""What counts as stuck, on a clock that the test moves."""

import pytest

from dispatcher.stream.standing import Place, Standing

STUCK_AFTER_S = 300


class Story:
    def __init__(self, window_s=10):
        self.now = 0.0
        self.standing = Standing(STUCK_AFTER_S, window_s, lambda: self.now)
        self.standing.note_restored(Place(0, 0))

    def serve(self, seconds):
        for _ in range(seconds):
            self.now += 1
            self.standing.note_turn(Place(0, 0), heard_at=self.now)

    def fail(self, ended_at, *, is_unexplained=True):
        self.standing.note_run_ended(ended_at)
        self.standing.note_failure("no answer in time")
        self.standing.failures.note(is_unexplained=is_unexplained)


def test_a_slow_close_may_take_its_window_or_twice_as_long_as_the_last_and_no_longer():
    story = Story(window_s=60)
    for closed, seconds in enumerate((55, 100, 190)):
        story.now += seconds
        assert not story.standing.is_stuck
        story.standing.note_turn(Place(closed, 0), heard_at=0)
        story.serve(1)

    story.now += STUCK_AFTER_S + 1

    assert (story.standing.is_stuck, story.standing.stands_still, story.standing.cause) == (True, True, None)


def test_a_loop_that_turns_and_hears_from_no_broker_is_stuck_but_no_reason_for_a_restart():
    story = Story()
    for _ in range(2 * STUCK_AFTER_S):
        story.now += 1
        story.standing.note_turn(Place(0, 0), heard_at=0)

    assert (story.standing.is_stuck, story.standing.cause) == (True, "no broker answers its fetches")
    assert not story.standing.stands_still
    assert not story.standing.has_waited_or_failed_too_long


@pytest.mark.parametrize(
    ("ended_at", "restored", "is_stuck"),
    [
        pytest.param(lambda n: Place(0, 0), lambda n: Place(0, 0), True, id="nothing is committed"),
        pytest.param(lambda n: Place(n, n), lambda n: Place(0, n), True, id="every close is lost"),
        pytest.param(lambda n: Place(0, n + 1), lambda n: Place(0, n), False, id="a backlog shrinks"),
        pytest.param(lambda n: Place(n + 1, n), lambda n: Place(n, n), False, id="windows close"),
    ],
)
def test_runs_that_keep_failing_are_stuck_unless_they_get_somewhere(ended_at, restored, is_stuck):
    story = Story()
    for run in range(1, 200):
        story.serve(2)
        story.fail(ended_at(run))
        story.standing.note_restored(restored(run))

    assert story.standing.is_stuck == story.standing.has_waited_or_failed_too_long == is_stuck
    story.serve(16)
    assert not story.standing.is_stuck
    assert not story.standing.has_waited_or_failed_too_long


def test_an_outage_is_no_reason_for_a_restart_and_is_over_with_the_first_restore():
    story = Story()
    story.serve(20)
    for _ in range(100):
        story.now += 30
        story.fail(Place(0, 0), is_unexplained=False)
    assert (story.standing.is_stuck, story.standing.has_waited_or_failed_too_long) == (True, False)

    story.standing.note_restored(Place(0, 0))

    assert not story.standing.is_stuck


def test_an_error_is_news_once_between_two_restores():
    standing = Story().standing
    assert [standing.note_failure(error) for error in "abab"] == [True, True, False, False]
    standing.note_restored(Place(1, 1))
    assert standing.note_failure("a")
