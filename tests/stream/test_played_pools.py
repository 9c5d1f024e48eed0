"""A played log with pools gives what `replay` gives."""

import json

import pytest

from tests.stream.test_event_time import START, play, published, replayed, write_log
from tests.support.deployment import location, order, zone_on


@pytest.mark.parametrize("stated_in", ["settings", "header"])
async def test_records_go_by_pool_and_the_output_equals_the_replay(deployment, tmp_path, stated_in):
    deployment.settings |= {"clock": "event", "window_s": 60, "idle_timeout_s": 3, "commit_interval_s": 0.2}
    zones, pool, events = [zone_on(0, 2), zone_on(1, 2)], "town", []
    if stated_in == "settings":
        deployment.settings["pool"] = pool
    else:
        events.append({"type": "log_header", "version": 1, "zones": {zone: {"pool": pool} for zone in zones}})
    for minute in range(6):
        ts = START + 60 * minute
        events += [location(f"d{at}", zones[(minute + at) % 2], ts=ts + at) for at in range(3)]
        events.append(order(f"o{minute}", zones[minute % 2], ts=ts + 30))
    log = write_log(tmp_path / "day.jsonl", events)
    await deployment.start().ready()

    await play(deployment, log)

    outputs = await published(deployment)
    assert outputs == await replayed(deployment, log)
    assert outputs.keys() == set(zones)
    records = [record for record in await deployment.records(deployment.topics.orders) if record.key]
    assert {json.loads(record.value)["zone"] for record in records} == set(zones)
    assert len({(record.key, record.partition) for record in records}) == 1
