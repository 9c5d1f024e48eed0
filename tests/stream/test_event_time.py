"""On the event clock, the service gives what `replay` gives."""

import asyncio
import json

import pytest
from aiokafka import TopicPartition

from dispatcher.events.codec import from_fields
from dispatcher.events.control import EndMark, TimeMark
from dispatcher.events.encoding import encode
from dispatcher.replay.reading import Logs
from dispatcher.stream.state.restore import peek_checkpoint
from producers.player import Player
from tests.support.deployment import by_zone, eventually, location, order, zone_on
from tests.support.programs import public_data

START = 1_800_000_000


@pytest.fixture
def deployment(deployment):
    deployment.settings |= {"clock": "event", "window_s": 60, "idle_timeout_s": 3, "commit_interval_s": 0.2}
    return deployment


def write_log(path, events):
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    return path


def busy_hour(zone, start=START, minutes=60):
    for minute in range(minutes):
        ts = start + 60 * minute
        for index in range(3):
            yield location(f"d{index}", zone, ts=ts + 20 * index, position={"x": 500 * index, "y": 7 * minute})
            if index == 1:
                yield order(f"o{ts}", zone, ts=ts + 30, dropoff={"x": 40 * minute, "y": 900})


async def replayed(deployment, log):
    result = await deployment.command("dispatcher", "replay", log)
    assert result.returncode == 0, result.stderr
    return by_zone(map(json.loads, result.stdout.splitlines()))


async def play(deployment, log, *options):
    result = await deployment.command("dispatcher-sim", "play", log, *options)
    assert result.returncode == 0, result.stderr


async def published(deployment):
    """Of a played log. Its offsets may be committed before its last windows have closed."""

    async def has_closed_all():
        changelog = (await deployment.partitioning()).every_partition(deployment.topics.state)
        checkpoints = [await peek_checkpoint(deployment.cluster, source) for source in changelog]
        return not any(feed.final_windows for checkpoint in checkpoints for feed in checkpoint.feeds)

    await eventually(deployment.is_drained)
    await eventually(has_closed_all)
    return by_zone(await deployment.events(deployment.topics.assignments))


async def test_a_played_log_equals_its_replay_across_kills_gaps_stragglers_and_its_own_settings(deployment, tmp_path):
    zones = [zone_on(0, 2), zone_on(1, 2)]
    events = [event for zone in zones for event in busy_hour(zone)] + list(busy_hour(zones[0], START + 9000, 10))
    events.sort(key=lambda event: event["ts"])
    events.insert(200, order("straggler", zones[1], ts=START + 100))
    events.insert(300, order("absurd", zones[0], ts=START + 10**8))
    log = write_log(
        tmp_path / "day.jsonl", [{"type": "log_header", "version": 1, "settings": {"speed_mps": 9}}, *events]
    )
    instance = await deployment.start().ready()

    playing = asyncio.create_task(play(deployment, log, "--speed", "600"))
    for assignments in (10, 60):
        await deployment.assignments(at_least=assignments)
        instance.kill()
        instance = deployment.start()
    await playing

    assert await published(deployment) == await replayed(deployment, log)


async def test_a_played_log_equals_its_replay_on_inputs_with_more_partitions_than_the_state(deployment, tmp_path):
    await deployment.create_topic(deployment.topics.orders, 4)
    await deployment.create_topic(deployment.topics.locations, 6)
    events = [event for number in range(4) for event in busy_hour(zone_on(number, 4), minutes=10)]
    log = write_log(tmp_path / "day.jsonl", sorted(events, key=lambda event: event["ts"]))
    await play(deployment, log)

    deployment.start()

    assert await published(deployment) == await replayed(deployment, log)


async def test_a_feed_without_marks_closes_by_its_own_time_and_ends_on_the_idle_timeout(deployment, tmp_path):
    zone = zone_on(0, 2)
    events = list(busy_hour(zone, minutes=30))
    events.insert(50, order("absurd", zone, ts=START + 10**8))
    # As from kcat: keyed by zone, but hashed to another partition.
    await deployment.send(*events, partition=1)
    expected = await replayed(deployment, write_log(tmp_path / "day.jsonl", events))

    deployment.start(idle_timeout_s=8)

    assert by_zone(await deployment.events(deployment.topics.assignments, len(expected[zone]))) == expected
    assert [letter["cause"] for letter in await deployment.dead_letters()] == ["far_ahead"]


async def test_after_a_silence_the_first_input_does_not_run_ahead_of_the_second(deployment, tmp_path):
    zone = zone_on(0, 2)
    events = list(busy_hour(zone, minutes=20))
    opener = location("d0", zone, ts=START - 30)
    expected = await replayed(deployment, write_log(tmp_path / "day.jsonl", [opener, *events]))
    await deployment.send(opener)
    instance = deployment.start(idle_timeout_s=8)
    # Only a silence on both inputs closes the opener's window.
    await eventually(lambda: instance.logged("window_closed"))

    async def has_read_orders():
        return (await deployment.committed_offsets()).get(TopicPartition(deployment.topics.orders, 0))

    await deployment.send(*(event for event in events if "order_id" in event))
    await eventually(has_read_orders)
    await deployment.send(*(event for event in events if "driver_id" in event))

    assert by_zone(await deployment.events(deployment.topics.assignments, len(expected[zone]))) == expected


async def test_events_held_for_a_later_window_outlive_a_crash(deployment):
    async with Player(deployment.service) as player:
        await player.mark(TimeMark(ts=START))
        await player.send(map(from_fields, [location("d1", ts=START + 1), order("o1", ts=START + 2)]))
        first = deployment.start()
        await eventually(deployment.is_drained)
        first.kill()
        deployment.start()
        await player.mark(TimeMark(ts=START + 60))

        [assignment] = await player.outputs_until(START + 60)

    assert (assignment.order_id, assignment.window_end) == ("o1", START + 60)
    last_values = {record.key: record.value for record in await deployment.records(deployment.topics.state)}
    assert [value for key, value in last_values.items() if key.startswith(b'["held"')] == [None, None]


async def test_a_record_forwarded_after_the_end_mark_is_still_dispatched(deployment):
    zone = zone_on(0, 2)
    deployment.start()
    async with Player(deployment.service) as player:
        await player.mark(TimeMark(ts=START))
        await player.send([from_fields(location("d1", zone, ts=START + 1))])
        await player.mark(EndMark(ts=START + 60))
        assert await player.outputs_until(START + 60) == []
    await deployment.send_raw(
        deployment.topics.orders, encode(from_fields(order("o1", zone, ts=START + 2))), partition=1
    )

    [assignment] = await deployment.assignments(at_least=1)

    assert (assignment["order_id"], assignment["window_end"]) == ("o1", START + 120)


@pytest.mark.parametrize("policy", ["paper", "tuned"])
async def test_a_real_day_through_kafka_equals_its_replay(deployment, tmp_path, policy):
    day, log = public_data("mdrp/7o100t100s1p100"), tmp_path / "day.jsonl"
    deployment.settings |= {"policy": policy, "commit_interval_s": 5}
    result = await deployment.command("dispatcher-sim", "simulate", "--mdrp", day, "--log-out", log)
    assert result.returncode == 0, result.stderr
    deployment.start()

    await play(deployment, log)

    outputs = await published(deployment)
    assert outputs == await replayed(deployment, log)
    assert sum(event["type"] == "assignment" for events in outputs.values() for event in events) > 3000


async def test_under_observed_progress_a_played_log_with_wrong_clocks_equals_its_replay(deployment, tmp_path):
    zones = [zone_on(0, 2), zone_on(1, 2)]
    events = [event for zone in zones for event in busy_hour(zone, minutes=30)]
    events.sort(key=lambda event: event["ts"])
    for number, event in enumerate(events):
        if event.get("driver_id") == "d1":
            event["ts"] -= 240 if event["zone"] == zones[0] else 10**8
        elif event.get("driver_id") == "d2" and number % 5 == 0:
            event["ts"] += 540
    header = {"type": "log_header", "version": 2, "settings": {"progress": "observed"}}
    log = write_log(tmp_path / "day.jsonl", [header, *events])
    deployment.start()

    await play(deployment, log)

    assert await published(deployment) == await replayed(deployment, log)
    await deployment.command("dispatcher", "record", "--out", tmp_path / "recording.jsonl")
    assert arrivals_in(tmp_path / "recording.jsonl") == arrivals_in(log)


def arrivals_in(log):
    return sorted(
        (step.window_end, arrival, encode(event))
        for step in Logs([log]).steps()
        for event, arrival in zip(step.batch.events(), step.batch.arrivals, strict=True)
    )


async def test_a_held_event_keeps_its_arrival_across_a_crash(deployment, tmp_path):
    deployment.settings |= {"partitions": 1, "progress": "observed"}
    first = deployment.start()
    async with Player(deployment.service) as player:
        await player.mark(TimeMark(ts=START))
        await player.send(from_fields(location(name, ts=START + ts)) for name, ts in [("right", 30), ("slow", -200)])
        await eventually(deployment.is_drained)
        first.kill()
        deployment.start()
        await player.mark(EndMark(ts=START + 60))
    await eventually(deployment.is_drained)

    await deployment.command("dispatcher", "record", "--out", tmp_path / "recording.jsonl")
    assert [arrival for _, arrival, _ in arrivals_in(tmp_path / "recording.jsonl")] == [START + 30] * 2
