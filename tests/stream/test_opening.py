"""The library opens a changelog as the service writes it. test_routes.py does so with the topics of whole runs."""

import json

import msgspec
import pytest

from dispatcher import Dispatcher, DispatcherError, make_config
from dispatcher.events.control import LOG_VERSION, LogHeader
from dispatcher.stream.state import parts
from dispatcher.stream.state.checkpoint import CHECKPOINT_KEY, Checkpoint, Layout
from dispatcher.zone.changelog import header_record
from dispatcher.zone.state import PoolHeader
from tests.support import event_scenes as scenes
from tests.support.deployment import eventually, location, order
from tests.support.programs import FIXTURES


def opened(records):
    dispatcher = Dispatcher(make_config(progress="planned"))
    for record in records:
        dispatcher.restore(*record)
    dispatcher.load_restored()
    return dispatcher


def stored(version):
    lines = (FIXTURES / "stream" / f"changelog-v{version}.jsonl").read_text().splitlines()
    return [(key.encode(), value and value.encode()) for key, value in map(json.loads, lines)]


def routed(dispatcher):
    return [(route.driver_id, {stop.order_id for stop in route.route}) for route in dispatcher.routes() if route.route]


@pytest.mark.parametrize("version", [1, 2])
def test_the_changelog_of_each_release_opens(version):
    assert routed(opened(stored(version))) == [("d1", {"o1"})]


def test_values_in_parts_are_joined_and_a_missing_part_is_damage(monkeypatch):
    monkeypatch.setattr(parts, "MOST_VALUE_BYTES", 100)
    records = list(parts.in_parts(opened(stored(2)).snapshot(), {}))

    assert routed(opened(records)) == [("d1", {"o1"})]
    with pytest.raises(DispatcherError, match="damaged"):
        opened(record for record in records if not record[0].startswith(b'["part","","0:'))


@pytest.mark.parametrize(
    ("key", "value", "complaint"),
    [
        (b'["checkpoint","",""]', b'{"version":2', "checkpoint is damaged"),
        (b'["checkpoint","",""]', b'{"version":99}', "upgrade it"),
        (b'["held","","0:7"]', b"[]", "buffered event .* damaged"),
        (b'["part","","x"]', b"{}", "damaged"),
        (b'["order","default","o9"]', b'{"v":3,"state":7}', "damaged"),
        (b'["unheard of","",""]', b'{"v":3,"state":{}}', "damaged"),
    ],
)
def test_damage_is_still_damage(key, value, complaint):
    with pytest.raises(DispatcherError, match=complaint):
        opened([*stored(2), (key, value)])


def test_the_partitions_may_come_in_any_sequence_after_a_pool_has_moved():
    state = list(opened(stored(2)).snapshot())
    floors = [(*header_record("", PoolHeader(version_floor=floor)), number) for number, floor in enumerate((9, 4))]
    left = [*((*record, 1) for record in state), *((key, None, 1) for key, _ in state)]

    dispatcher = opened([*((*record, 0) for record in state), *left, *floors])

    assert routed(dispatcher) == [("d1", {"o1"})]
    dispatcher.submit(scenes.location(0, zone="new"))
    assert dispatcher.routes()[-1].route_version == 9


async def test_a_topic_with_events_that_wait_for_the_event_clock_opens(deployment):
    deployment.settings |= {"clock": "event", "window_s": 60, "idle_timeout_s": 3600, "commit_interval_s": 0.2}
    deployment.start()
    for at in (0, 100):
        await deployment.send(location("d1", ts=scenes.T0 + at), order(f"o{at}", ts=scenes.T0 + at))
    for source in (await deployment.partitioning()).every_partition(*deployment.topics.inputs):
        await deployment.send_raw(source.topic, b'{"type":"time_mark","ts":1800000060}', source.partition)
    await deployment.assignments(at_least=1)
    await eventually(deployment.is_drained)

    records = await deployment.records(deployment.topics.state)

    assert {json.loads(record.key)[0] for record in records if record.value} >= {"checkpoint", "held"}
    assert routed(opened((record.key, record.value) for record in records)) == [("d1", {"o0"})]


def test_zones_that_are_stored_apart_stay_apart_as_in_the_service_until_a_repartition():
    dispatcher = Dispatcher(make_config(progress="planned", pool="city"))
    for record in stored(2):
        dispatcher.restore(*record)

    assert {route.pool for route in dispatcher.routes()} == {"default"}


def test_the_pools_of_a_played_log_are_in_no_layout_and_so_the_settings_hold():
    config = make_config(pool="city")
    running, dispatcher = Dispatcher(config), Dispatcher(config)
    running.submit(scenes.location(0, zone="north"))
    running.close(scenes.T0 + 60)
    header = LogHeader(version=LOG_VERSION, settings={"pool": "city"})
    checkpoint = Checkpoint(partitions=1, layout=Layout(pools={"south": ""}), played_header=header)
    for record in [*running.snapshot(), (CHECKPOINT_KEY, msgspec.json.encode(checkpoint))]:
        dispatcher.restore(*record)

    assert dispatcher.routes() == running.routes()
