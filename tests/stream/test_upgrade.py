"""The release that wrote state version 1, from git's history, in one group with this one."""

import asyncio
import json
import time
from collections import Counter

import pytest

from tests.support.deployment import as_released, by_zone, eventually, launcher_of, location, order, zone_on
from tests.support.programs import run_command

RELEASE = "1f6ccbd"
ZONES = [zone_on(0, 2), zone_on(1, 2)]


@pytest.fixture
def launch_released(tmp_path):
    return launcher_of(RELEASE, tmp_path)


async def place(deployment, order_id):
    for zone in ZONES:
        far_away = location("d1", zone, position={"x": -5000, "y": 0}, capacity=50)
        await deployment.send(far_away, order(order_id, zone, promised_at=int(time.time()) + 86_400))


async def recorded(deployment, log, *options):
    """The version of a recording, and its replay."""
    result = await deployment.command("dispatcher", "record", "--out", log, *options)
    replay = await asyncio.to_thread(run_command, "dispatcher", "replay", "--strict", log)
    assert (result.returncode, replay.returncode) == (0, 0), result.stderr + replay.stderr
    return json.loads(log.read_text().splitlines()[0])["version"], by_zone(map(json.loads, replay.stdout.splitlines()))


async def test_a_copy_in_another_group_is_refused_while_the_release_runs(deployment, launch_released):
    old = await deployment.start(launch=launch_released).ready()
    await eventually(lambda: old.logged("window_closed"))

    copy = deployment.start(group=f"{deployment.settings['topic_prefix']}copy", assignments_topic="copied")

    assert await copy.exit_code() == 2
    assert "a deployment that still runs" in copy.log_text
    assert old.metric("restores_total") == 2


async def test_mixing_the_two_releases_loses_nothing(deployment, launch_released, tmp_path):
    old = await deployment.start(launch=launch_released).ready()
    await place(deployment, "old alone")
    before = await deployment.assignments(at_least=2)
    upgraded_at = time.time()

    new = await deployment.start().ready()
    await eventually(lambda: len(new.partitions or ()) == len(old.partitions) == 1)
    await place(deployment, "side by side")
    await deployment.assignments(at_least=4)

    new.kill()
    await place(deployment, "in between")
    assert await old.exit_code() != 0
    assert "upgrade it" in old.log_text
    await place(deployment, "nobody runs")

    last = deployment.start()
    await deployment.assignments(at_least=8)
    await eventually(deployment.is_drained)
    await last.terminate()

    orders = ["old alone", "side by side", "in between", "nobody runs"]
    published = by_zone(await deployment.assignments())
    for zone in ZONES:
        assert Counter(event["order_id"] for event in published[zone]) == Counter(orders)
        assert [event["route_version"] for event in published[zone]] == [1, 2, 3, 4]
        assert Counter(stop["order_id"] for stop in published[zone][-1]["route"]) == Counter(orders * 2)
    assert await deployment.dead_letters() == []

    version, replayed = await recorded(deployment, tmp_path / "before.jsonl", "--until", upgraded_at)
    assert (version, {zone: list(map(as_released, replayed[zone])) for zone in ZONES}) == (1, by_zone(before))
    version, after = await recorded(deployment, tmp_path / "after.jsonl")
    everything = by_zone(await deployment.events(deployment.topics.assignments))
    assert (version, after) == (2, {zone: everything[zone][-len(after[zone]) :] for zone in ZONES})
