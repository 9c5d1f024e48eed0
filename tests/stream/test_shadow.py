"""A shadow beside a live service, and the comparison that docs/shadow.md gives."""

import asyncio
import json
import re
import subprocess
import sys

from dispatcher.stream.kafka.client import Cluster
from tests.support.deployment import Deployment, by_zone, eventually, location, order, zone_on
from tests.support.programs import ROOT, script

ZONES = [zone_on(0, 2), zone_on(1, 2)]


async def test_a_shadow_changes_none_of_the_live_output(deployment, tmp_path):
    deployment.settings["group"] = f"{deployment.settings['topic_prefix']}live"
    deployment.cluster = Cluster(deployment.service)
    live = await deployment.start().ready()
    command = [script("dispatcher"), "run", "--shadow", "trial"]
    first = await deployment.start(command, speed_mps=2).ready()
    async with Deployment(
        deployment.service.bootstrap_servers, tmp_path, **deployment.settings, shadow="trial"
    ) as shadow:
        await deployment.send(
            *(each for zone in ZONES for each in (location("d1", zone), order("o1", zone))), partition=0
        )
        await deployment.send_raw(deployment.topics.orders, b"not json")
        await shadow.assignments(at_least=2)
        await first.terminate()
        deployment.start(command, speed_mps=2)
        await deployment.send(*(order("o2", zone) for zone in ZONES), partition=1)
        shadowed = await shadow.assignments(at_least=4)
        assignments = await deployment.assignments(at_least=4)
        assert len(await shadow.dead_letters()) == len(await deployment.dead_letters()) == 1
    await eventually(deployment.is_drained)

    assert first.logged("settings")[0]["dispatch"]["progress"] == "planned"
    assert (live.metric("restores_total"), live.metric("rebalances_total"), live.metric("events_total")) == (2, 1, 6)
    assert await live.terminate() == 0
    assert len(await deployment.records(deployment.topics.orders)) == 5
    # A replay has no shadow beside it, and gives every live event.
    await deployment.command("dispatcher", "record", "--out", tmp_path / "log")
    replay = await deployment.command("dispatcher", "replay", "--strict", tmp_path / "log")
    published = await deployment.events(deployment.topics.assignments)
    assert by_zone(map(json.loads, replay.stdout.splitlines())) == by_zone(published)

    for name, events in (("live.jsonl", assignments), ("shadow.jsonl", shadowed)):
        (tmp_path / name).write_text("".join(json.dumps(event) + "\n" for event in events))
    [program] = re.findall(r"```py\n(.*?)```", (ROOT / "docs" / "shadow.md").read_text(), re.DOTALL)
    comparison = await asyncio.to_thread(
        subprocess.check_output, [sys.executable, "-c", program], cwd=tmp_path, text=True
    )
    assert "in both: 4, only live: 0, only shadow: 0" in comparison
    assert "same driver: 100%" in comparison


async def test_a_shadow_creates_no_input(deployment):
    result = await deployment.command("dispatcher", "run", "--shadow", "trial")

    assert (result.returncode, f"there is no input topic {deployment.topics.orders}" in result.stderr) == (2, True)
