"""Commands on an event clock whose inputs have all fallen silent."""

import pytest

from dispatcher import make_config
from dispatcher.clock.watermark import EventClock
from dispatcher.events.batch import Batch
from dispatcher.events.codec import from_fields
from dispatcher.stream.waiting_commands import WaitingCommands
from tests.support.event_scenes import T0, change, location


def batch(*events):
    return Batch.of(list(map(from_fields, events)), events)


@pytest.mark.parametrize(("at", "closes", "refusals"), [(-500, [120], []), (200, [240], []), (5000, [], ["far_ahead"])])
def test_a_command_starts_no_clock_and_then_counts_unless_it_is_far_ahead(at, closes, refusals):
    settings, causes = make_config(progress="planned").dispatch, []
    clock = EventClock(settings, 2, pytest.fail)
    commands, feed = WaitingCommands(clock, settings, lambda error, _: causes.append(error.cause)), clock.watermarks[0]
    commands.add(batch(change("cancelled", 10)))
    feed.fall_idle()
    commands.release()
    assert clock.closable() == []

    feed.push(batch(location(0)))
    feed.fall_idle()
    commands.release()
    assert [len(step.batch) for step in clock.steps() if step.window_end == T0 + 60] == [2]

    commands.add(batch(change("cancelled", at)))
    commands.release()
    assert ([step.window_end - T0 for step in clock.steps()], causes) == (closes, refusals)
