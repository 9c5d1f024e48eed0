"""Days with mishaps, and the dispatcher in the loop: does its last word on each order agree with the truth?"""

import asyncio
from collections import Counter

import pytest
from msgspec.structs import replace

from dispatcher.events.encoding import type_name
from dispatcher.events.inputs import OrderFailed, OrderReleased
from dispatcher.events.outputs import Alert, Assignment, OrderClosed
from dispatcher.machine import Dispatcher
from dispatcher.replay.reading import Logs
from dispatcher.replay.replaying import replay_windows
from dispatcher.settings import Sources
from dispatcher.stream.concurrency import run_until_first_ends
from dispatcher.stream.service import serve
from dispatcher.tally import Tally
from producers.days.city import lunch_peak
from producers.days.habits import with_habits
from producers.days.rough import roughened
from producers.days.zoning import cut_into_zones
from producers.player import Player, play
from producers.simulation.log_writer import LogWriter
from producers.simulation.over_kafka import on_fresh_topics
from producers.simulation.rough.rough_world import RoughWorld
from producers.simulation.run import config_for, simulate, tally_for
from tests.simulation.test_borders import Feed
from tests.simulation.test_rough_days import closes_with_restores

# So that a small day has several of each.
UNLUCKY = replace(with_habits(), absent_share=0.12, accident_share=0.08, closure_share=0.15, call_share=1)


def run(day, **settings):
    config, feed = config_for(day, Sources.read(settings, environ={})), Feed()
    true, told = tally_for(day, config), Tally(config)
    return simulate(day, config, true, listeners=[feed, told]).fates, feed, true, told


@pytest.mark.parametrize("feed", ["bare", "progress"])
def test_every_order_is_closed_as_it_truly_ended(feed):
    fates, said, _, _ = run(roughened(lunch_peak(1, 200), 1, feed, with_habits()))
    last = {event.order_id: event.outcome for event in said.outputs if isinstance(event, OrderClosed)}
    assert last == {order_id: fate.closed_as for (_, order_id), fate in fates.by_order.items()}
    assert len(last) == 200
    endings = fates.truth().endings
    assert endings.reported > 0
    assert endings.reported_wrong == {}
    assert sum(endings.others_wrong.values()) <= 0.02 * endings.others


@pytest.mark.parametrize(
    ("zones", "settings"),
    [(0, {}), (0, {"progress": "reported"}), (0, {"policy": "paper"}), (3, {}), (3, {"pool": ""})],
    ids=str,
)
def test_an_unlucky_day_sends_no_second_dinner_and_its_events_add_up_to_the_truth(zones, settings):
    day = lunch_peak(2, 80, 14)
    day = roughened(cut_into_zones(day, zones) if zones else day, 2, "progress", replace(UNLUCKY, missing_tap_share=0))
    fates, said, true, told = run(day, **settings)
    truth = fates.truth()
    assert (truth.endings.reported_wrong, truth.endings.others_wrong, truth.refusals) == ({}, {}, {})
    assert (truth.taken_with_food, truth.unreported) == (0, 0)
    assert told.figures().final_reasons == true.figures().final_reasons
    assert told.figures().delivered == true.figures().delivered == 80 - sum(true.figures().final_reasons.values())

    assert {"alert_acknowledged", "dispatch_paused", "driver_status"} <= truth.commands.keys()
    assert any(event.remake for event in said.inputs if isinstance(event, OrderReleased))
    assert any(stop.is_handover for event in said.outputs if isinstance(event, Assignment) for stop in event.route)
    returns = [event for event in said.inputs if isinstance(event, OrderFailed) and event.return_food]
    # With no pool, a driver who has crossed a border counts as offline.
    barred = [event for event in said.outputs if isinstance(event, Alert) and "cannot go back" in event.detail]
    assert len(returns) - len(barred) == sum(fate.returned_at is not None for fate in fates.by_order.values()) > 0


@pytest.mark.parametrize(("feed", "progress"), [("bare", "observed"), ("full", "observed"), ("progress", "planned")])
def test_a_restore_changes_nothing_on_an_unlucky_day(feed, progress):
    day = roughened(lunch_peak(3, 40, 8), 3, feed, UNLUCKY)
    config = config_for(day, Sources(flags={"progress": progress}))
    world, outcomes = RoughWorld(day, day.rough, config), Counter()
    for _, outputs in closes_with_restores(world, config):
        outcomes.update(event.outcome for event in outputs if isinstance(event, OrderClosed))
    assert outcomes["failed"] > 0
    assert all(fate.closed_as for fate in world.fates.by_order.values())


def test_a_written_day_with_an_operator_gives_the_same_output_replayed_and_played(tmp_path, bootstrap_servers):
    day = roughened(cut_into_zones(lunch_peak(2, 40, 8), 3), 2, "progress", UNLUCKY)
    config, said = config_for(day, Sources()), Feed()
    with (tmp_path / "log").open("wb") as file:
        simulate(day, config, tally_for(day, config), listeners=[LogWriter(file, day, config), said])
    assert {"order_released", "order_failed", "driver_status"} <= set(map(type_name, said.inputs))

    logs = Logs([tmp_path / "log"])
    replayed = [event for window in replay_windows(logs, Dispatcher(logs.config)) for event in window.outputs]
    assert replayed == said.outputs

    sources = on_fresh_topics(Sources(flags={"bootstrap_servers": bootstrap_servers}))
    assert asyncio.run(played(Logs([tmp_path / "log"], sources), len(replayed))) == replayed


async def played(logs, count):
    outputs = []

    async def play_and_read():
        await play(logs, None)
        async with Player(logs.config.service) as player:
            while len(outputs) < count:
                outputs.extend(await player.outputs_so_far())
                await asyncio.sleep(0.2)

    async with Player(logs.config.service):
        await asyncio.wait_for(run_until_first_ends(serve(logs.config, asyncio.Event()), play_and_read()), 120)
    return outputs
