import json
import socket

import pytest

from tests.support.deployment import location, order, zone_on
from tests.support.programs import run_command

START = 1_800_000_000


@pytest.fixture
def log(tmp_path):
    zone = zone_on(1, 2)
    lines = [json.dumps(location("d1", zone, ts=START)), "{broken", json.dumps(order("o1", zone, ts=START + 200))]
    (tmp_path / "day.jsonl").write_text("\n".join(lines))
    return tmp_path / "day.jsonl"


async def test_events_go_to_their_zones_partition_between_marks_at_the_given_speed(deployment, log):
    result = await deployment.command("dispatcher-sim", "play", log, "--speed", 100, window_s=60)

    assert result.returncode == 0
    assert "day.jsonl:2: invalid_json" in result.stderr
    records = [record for record in await deployment.records(deployment.topics.orders) if record.partition == 1]
    events = [json.loads(record.value) for record in records]
    sequence = [(event["type"], event["ts"] - START) for event in events[1:]]
    assert sequence[0] == ("time_mark", 0)
    assert sequence[-3:] == [("time_mark", 180), ("order_created", 200), ("end_mark", 240)]
    assert records[-1].timestamp - records[0].timestamp >= 1500


def test_a_broker_that_is_down_is_an_error_that_names_it(log):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        result = run_command("dispatcher-sim", "play", log, "--bootstrap-servers", address)

    assert (result.returncode, "Traceback" in result.stderr) == (1, False)
    assert address in result.stderr
