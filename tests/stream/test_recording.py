import asyncio
import json
import time

import pytest

from dispatcher import replay_logs
from dispatcher.events.outputs import Assignment
from dispatcher.replay.reading import Logs
from tests.support.deployment import as_released, by_zone, eventually, location, order, zone_on
from tests.support.programs import FIXTURES, run_command

ZONES = [zone_on(0, 2), zone_on(1, 2)]


async def feed(deployment, numbers):
    """Orders with short trips, so that stops pass and routes change all the while. Some are misplaced or bad."""
    for number in numbers:
        for zone in ZONES:
            driver = location(f"d{number % 3}", zone, position={"x": number, "y": 0}, speed_mps=100)
            await deployment.send(driver, order(f"o{number}", zone), partition=number % 2)
            if number % 5 == 4:
                await deployment.send(
                    {"type": "order_cancelled", "ts": time.time(), "zone": zone, "order_id": f"o{number - 1}"}
                )
                await deployment.send(order("future", zone, ts=time.time() + 10**6))
        if number % 3 == 2:
            await eventually(deployment.is_drained)
    last = f"o{numbers[-1]}"

    async def is_assigned():
        return sum(event["order_id"] == last for event in await deployment.assignments()) == len(ZONES)

    await eventually(is_assigned)


async def replay_of_recording(deployment, log, *options):
    recorded = await deployment.command("dispatcher", "record", "--out", log, *options)
    assert recorded.returncode == 0, recorded.stderr
    replayed = await asyncio.to_thread(run_command, "dispatcher", "replay", "--strict", log)
    assert replayed.returncode == 0, replayed.stderr
    return by_zone(map(json.loads, replayed.stdout.splitlines()))


async def test_a_wall_clock_run_with_a_crash_replays_to_identical_output_also_from_its_middle(deployment, tmp_path):
    deployment.settings |= {"pickup_service_s": 1, "dropoff_service_s": 1, "capacity": 50, "snapshot_interval_s": 2}
    first = await deployment.start().ready()
    await feed(deployment, range(15))
    first.kill()
    second = deployment.start()
    await feed(deployment, range(15, 20))
    middle = time.time()
    await feed(deployment, range(20, 30))
    await second.terminate()
    published = by_zone(await deployment.events(deployment.topics.assignments))

    assert await replay_of_recording(deployment, tmp_path / "all.jsonl") == published

    tail = await replay_of_recording(deployment, tmp_path / "tail.jsonl", "--since", middle)
    head = await replay_of_recording(deployment, tmp_path / "head.jsonl", "--until", middle)
    assert '"type":"state"' in (tmp_path / "tail.jsonl").read_text()
    for zone, events in published.items():
        assert 10 <= len(tail[zone]) < len(events) <= len(head[zone]) + len(tail[zone])
        assert (head[zone], tail[zone]) == (events[: len(head[zone])], events[-len(tail[zone]) :])


async def test_a_recording_starts_at_the_last_change_of_settings(deployment):
    for speed_mps in (4, 7):
        await (await deployment.start(speed_mps=speed_mps).ready()).terminate()

    result = await deployment.command("dispatcher", "record")

    assert json.loads(result.stdout.splitlines()[0])["settings"]["speed_mps"] == 7
    assert "--until" in result.stderr


async def test_recording_a_service_that_never_ran_is_refused(deployment):
    result = await deployment.command("dispatcher", "record")

    assert (result.returncode, result.stdout) == (2, "")
    assert "topic_prefix" in result.stderr


def test_a_recording_of_format_1_still_replays():
    result = run_command("dispatcher", "replay", "--strict", FIXTURES / "stream" / "recording-v1.jsonl")

    assignments = [event for event in map(json.loads, result.stdout.splitlines()) if event["type"] == "assignment"]
    assert {event["zone"]: {stop["order_id"] for stop in event["route"]} for event in assignments} == {
        zone: {"o1", "o2"} for zone in ZONES
    }


def test_a_recording_of_format_1_gives_the_events_that_its_release_gave():
    result = run_command("dispatcher", "replay", FIXTURES / "stream" / "recording-v1.jsonl")

    released = (FIXTURES / "stream" / "recording-v1-output.jsonl").read_text().splitlines()
    assert [as_released(json.loads(line)) for line in result.stdout.splitlines()] == list(map(json.loads, released))


def test_a_recording_of_format_2_opens_with_its_state_and_arrivals():
    log = FIXTURES / "stream" / "recording-v2.jsonl"

    [assignment] = [event for event in replay_logs(log) if isinstance(event, Assignment)]
    [step] = Logs([log]).steps()

    assert (assignment.driver_id, {stop.order_id for stop in assignment.route}) == ("d1", {"o1", "o2"})
    assert (step.batch.arrivals - step.batch.ts).tolist() == [0, 239, 0]


@pytest.mark.parametrize("versions", [[1], [2], [1, 2]])
async def test_a_journal_of_each_format_is_recorded_from_its_newest(deployment, tmp_path, versions):
    deployment.settings["partitions"] = 1
    for version in versions:
        for line in (FIXTURES / "stream" / f"journal-v{version}.jsonl").read_text().splitlines():
            key, value = json.loads(line)
            await deployment.send_raw(deployment.topics.journal, value.encode(), key=key.encode())

    [assignment] = (await replay_of_recording(deployment, tmp_path / "log"))["default"]

    assert (assignment["order_id"], assignment["driver_id"]) == ("o1", "d1")
    assert Logs([tmp_path / "log"]).header.version == versions[-1]


async def test_locations_in_a_sender_s_own_spelling_are_recorded(deployment, tmp_path):
    deployment.settings["partitions"] = 1
    own = location(7, 12, ts=int(time.time() * 1000), accuracy=3.5)
    await deployment.send_raw(deployment.topics.locations, json.dumps(own).encode())
    await deployment.send(order("o1", "12"))
    deployment.start()
    [assignment] = await deployment.assignments(at_least=1)

    assert await replay_of_recording(deployment, tmp_path / "log.jsonl") == {"12": [assignment]}
    assert assignment["driver_id"] == "7"
