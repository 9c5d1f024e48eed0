"""Planted faults in a service on a real broker."""

import asyncio
import json
import shlex
import subprocess
from collections import Counter

from tests.support import planted
from tests.support.deployment import eventually, location, order, zone_on
from tests.support.planted import CURSED


async def test_a_fault_in_a_close_and_one_in_an_intake_hold_up_no_other_zone_and_lose_nothing(deployment, tmp_path):
    deployment.settings |= {"partitions": 1, "window_s": 2}
    faults = planted.close_fault, planted.intake_fault, planted.saving_fault
    instance = await deployment.start(planted.planted(*faults[:2])).ready()
    await deployment.send(*(location(f"d{number}", zone) for zone in ("bad", "good") for number in range(6)))
    await deployment.send(order("b0", "bad", restaurant_id=CURSED), order(CURSED, "good"))

    for number in range(1, 5):
        await deployment.send(order(f"g{number}", "good"), order(f"b{number}", "bad"))
        assert {event["zone"] for event in await deployment.assignments(at_least=number)} == {"good"}

    [letter] = await deployment.dead_letters()
    assert (letter["cause"], "planted in the intake" in letter["detail"]) == ("internal_error", True)
    [alert] = await deployment.events(deployment.topics.assignments, kind="alert")
    assert (alert["kind"], alert["zone"]) == ("zone_failed", "bad")
    ends = [
        line["window_end"] for line in instance.logged("window_closed") if line["window_end"] >= alert["window_end"]
    ]
    assert ends == list(range(alert["window_end"], ends[-1] + 1, 2))
    assert (instance.metric("failed_zones"), instance.metric("restores_total")) == (1, 1)
    assert instance.get("/readyz")[0] == instance.get("/healthz")[0] == 200

    [line] = instance.logged("zone_failed")
    program, *arguments = shlex.split(line["record"])
    log, metrics = tmp_path / "failure.jsonl", tmp_path / "metrics.txt"
    assert (await deployment.command(program, *arguments[:-1], log)).returncode == 0
    replay = planted.planted(*faults, command=["replay", log, "--metrics-file", metrics])
    replayed = await asyncio.to_thread(subprocess.run, replay, capture_output=True, text=True)
    assert (replayed.returncode, "planted in the close" in replayed.stderr) == (1, True)
    assert alert in map(json.loads, replayed.stdout.splitlines())
    assert "dispatcher_failed_zones 1.0" in metrics.read_text()

    instance.kill()
    mended = await deployment.start().ready()
    await deployment.assignments(at_least=9)
    await eventually(lambda: len(mended.logged("window_closed")) > 2)
    assigned = Counter((event["order_id"], event["attempt"]) for event in await deployment.assignments())
    assert assigned == {(order_id, 1): 1 for order_id in ("b0", "b1", "b2", "b3", "b4", "g1", "g2", "g3", "g4")}
    assert (mended.metric("failed_zones"), [line["zone"] for line in mended.logged("zone_recovered")]) == (0, ["bad"])


async def test_an_event_that_cannot_be_saved_becomes_a_dead_letter_with_its_place(deployment):
    await deployment.start(planted.planted(planted.saving_fault)).ready()

    await deployment.send(location("d1"), order(CURSED), order("o1"))

    [letter] = await deployment.dead_letters(at_least=1)
    assert (letter["cause"], letter["topic"], letter["offset"]) == ("internal_error", deployment.topics.orders, 0)
    assert [event["order_id"] for event in await deployment.assignments(at_least=1)] == ["o1"]


async def test_a_fault_outside_any_zone_makes_its_partition_stuck_and_the_other_goes_on(deployment):
    instance = deployment.start(planted.planted(planted.partition_fault), stuck_after_s=3)

    await eventually(lambda: "[0]: RuntimeError: planted in the partition" in instance.get("/healthz")[1])
    await deployment.send(location("d1", zone_on(1, 2)), order("o1", zone_on(1, 2)))

    assert [event["order_id"] for event in await deployment.assignments(at_least=1)] == ["o1"]
    [line] = instance.logged("partition_failed")
    assert "Traceback" in line["exception"]
