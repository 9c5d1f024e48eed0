"""The service on a real broker, with more input than it can take at once.

python -m benchmarks.overload [timeouts] [neighbour]
"""

import argparse
import asyncio
import json
import signal
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from benchmarks.stream import Deploy, fill
from benchmarks.stream_load import Load
from benchmarks.tables import hardware_line, print_table
from dispatcher.stream.kafka.client import silence_client_logs
from producers.player import Player
from tests.support.deployment import Deployment, Instance, eventually, location, order, zone_on
from tools.kafka import any_broker

_SLICE_S, _PATIENCE_S = 0.1, 900.0


async def timeouts(deploy: Deploy) -> None:
    """A first start on two minutes of 150,000 drivers, until it has read them and closed two windows."""
    rows = []
    for share, timeout_s in ((1.0, 3), (0.25, 30)):
        async with deploy(partitions=12, broker_timeout_s=timeout_s) as deployment:
            await fill(deployment, 1500, 2)
            instance = deployment.start()
            await eventually(partial(instance.logged, "partitions_assigned"))
            began_at, limiting = time.time(), asyncio.create_task(_limit(instance, share))
            await eventually(partial(_has_closed_twice, instance), _PATIENCE_S)
            limiting.cancel()
            await asyncio.wait([limiting])
            failed, assigned = (
                instance.metric("transactions_total", outcome="failed"),
                instance.metric("assignments_total"),
            )
            rows.append(
                (share, timeout_s, failed, instance.metric("restores_total") - 12, assigned, time.time() - began_at)
            )
    headers = ["Share of a core", "broker_timeout_s", "Failed commits", "Further restores", "Assigned", "Seconds"]
    print_table("A first start on 150,000 drivers in 12 partitions", headers, rows)


def _has_closed_twice(instance: Instance) -> bool:
    return sum(line["partitions"] for line in instance.logged("window_closed")) >= 24


async def _limit(instance: Instance, share: float) -> None:
    """As a container's CPU limit does."""
    while share < 1:
        await asyncio.sleep(share * _SLICE_S)
        instance.process.send_signal(signal.SIGSTOP)
        try:
            await asyncio.sleep((1 - share) * _SLICE_S)
        finally:
            instance.process.send_signal(signal.SIGCONT)


async def neighbour(deploy: Deploy, windows: int = 12) -> None:
    """An idle partition gets an order a window, while the other of its instance reads a backlog or does not."""
    rows, idle, hot = [], zone_on(0, 2), zone_on(1, 2)
    for rounds in (0, 60):
        async with deploy(partitions=2, window_s=2) as deployment:
            first = await deployment.start().ready()
            await eventually(partial(first.logged, "window_closed"))
            await first.terminate()
            load = Load(zones=1, drivers_a_zone=20_000)
            async with Player(deployment.service) as player:
                for _ in range(rounds):
                    fixes = load.report_round(time.time(), with_orders=False)
                    await player.send(replace(fix, zone=hot) for fix in fixes)
            instance = await deployment.start(hold=False).ready()
            for number in range(windows):
                await deployment.send(location(f"d{number}", idle), order(f"o{number}", idle))
                await asyncio.sleep(2)
            await deployment.assignments(at_least=windows)
            records = await deployment.records(deployment.topics.assignments)
            late_s = [record.timestamp / 1000 - json.loads(record.value)["window_end"] for record in records]
            rows.append((rounds * load.drivers_a_zone, statistics.median(late_s), max(late_s)))
            await instance.terminate()
    print_table(
        "From a window's end to the idle partition's output", ["The other's backlog", "Median, s", "Worst, s"], rows
    )


def main() -> None:
    parts = {part.__name__: part for part in (timeouts, neighbour)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="both by default")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    silence_client_logs()
    print(f"{hardware_line('aiokafka')}; one broker on the same cores")
    with any_broker() as address, tempfile.TemporaryDirectory() as folder:
        for name in options.parts or parts:
            asyncio.run(parts[name](partial(Deployment, address, Path(folder), metrics_port=0)))


if __name__ == "__main__":
    main()
