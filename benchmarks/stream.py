"""The service on a real broker, with exactly-once on: throughput, close-to-commit latency and restore time.

python -m benchmarks.stream [throughput] [latency] [restore] [--policy NAME] [--rows NAME...] [--repeats N]
"""

import argparse
import asyncio
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import datetime
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from benchmarks.stream_load import Load
from benchmarks.tables import hardware_line, median_race, print_table
from dispatcher.events.control import EndMark, TimeMark
from dispatcher.settings.policies import DEFAULT_POLICY
from dispatcher.stream.kafka.client import Cluster, silence_client_logs
from dispatcher.stream.kafka.queries import group_offsets, offset_ranges
from producers.player import Player
from tests.support.deployment import Deployment, eventually
from tools.kafka import any_broker

# With 50 locations an order, that makes 2.4 orders an hour for each driver.
_REPORT_EVERY_S = 30
_TRACKING = {"clock": "wall", "progress": "observed", "window_s": 30 * 86_400}


class Row(NamedTuple):
    work: str
    # The drivers in each of 100 zones, and the minutes for which they report.
    backlog: tuple[int, int]
    settings: dict[str, object]


ROWS = {
    "backlog": Row("Wall clock: read, apply, journal and commit", (200, 60), _TRACKING),
    "paper": Row(
        "Event clock, dispatching every window with `paper`", (200, 60), {"clock": "event", "policy": "paper"}
    ),
    "tuned": Row(
        "Event clock, dispatching every window with `tuned`", (200, 60), {"clock": "event", "policy": "tuned"}
    ),
    "live": Row(
        "Wall clock, with tracking and a commit after every fetch", (1500, 5), _TRACKING | {"commit_interval_s": 0.01}
    ),
}

Deploy = Callable[..., Deployment]


async def throughput(deploy: Deploy, rows: list[Row], repeats: int) -> None:
    """Backlogs, each read by the bare loop and the service in turn."""
    results = []
    for backlog, sharing in groupby(rows, lambda row: row.backlog):
        async with deploy() as deployment:
            events = await fill(deployment, *backlog)
            for row in sharing:
                races = [await _race(deployment, events, row.settings) for _ in range(repeats)]
                results.append((row.work, events, *median_race(races, events)))
    headers = ["Work", "Events", "aiokafka + orjson, events/s", "`run`, events/s", "Ratio", "Range"]
    print_table(f"Throughput (the median of {repeats})", headers, results)


async def _race(deployment: Deployment, events: int, settings: dict[str, object]) -> tuple[float, float]:
    command = [sys.executable, "-m", "benchmarks.stream_baseline", deployment.service.bootstrap_servers, str(events)]
    bare = await asyncio.create_subprocess_exec(*command, *deployment.topics.inputs, stdout=asyncio.subprocess.PIPE)
    bare_s = float((await bare.communicate())[0])
    return bare_s, await serve_backlog(deployment, settings)


async def serve_backlog(deployment: Deployment, settings: dict[str, object], command: list[str] | None = None) -> float:
    """The seconds that a new instance takes. With a new group and changelog, it reads the input from its start."""
    name = f"{deployment.service.topic_prefix}{len(deployment.instances)}"
    deployment.settings |= {"group": name, "state_topic": name}
    deployment.cluster = Cluster(deployment.service)
    instance = deployment.start(command, **settings)
    [first, *_] = await eventually(lambda: instance.logged("partition_restored"))
    run_s = await _committed_at(deployment) - datetime.fromisoformat(first["timestamp"]).timestamp()
    await instance.terminate()
    return run_s


async def fill(deployment: Deployment, drivers_a_zone: int, minutes: int) -> int:
    """Produces a backlog, and counts its events."""
    load = Load(zones=100, drivers_a_zone=drivers_a_zone)
    start, events = (int(time.time()) // 60 - minutes) * 60, 0
    async with Player(deployment.service) as player:
        await player.mark(TimeMark(ts=start))
        for ts in range(start, start + 60 * minutes, _REPORT_EVERY_S):
            batch = list(load.report_round(ts))
            await player.send(batch)
            events += len(batch)
            if (end := ts + _REPORT_EVERY_S) % 60 == 0:
                await player.mark(TimeMark(ts=end))
        await player.mark(EndMark(ts=end))
    return events


async def _committed_at(deployment: Deployment) -> float:
    """Waits until the group's offsets are at the inputs' ends."""
    inputs = (await deployment.partitioning()).every_partition(*deployment.topics.inputs)
    ranges = await offset_ranges(deployment.cluster, inputs)
    async with deployment.cluster.admin() as admin:
        while True:
            offsets = await group_offsets(deployment.cluster, admin)
            if all(offsets.get(source, 0) >= ranges[source].stop for source in inputs):
                return time.time()
            await asyncio.sleep(0.1)


async def latency(deploy: Deploy, windows: int = 100) -> None:
    """Windows of one second, in each of which every driver reports and every zone gets an order."""
    load, warm_up = Load(zones=100, drivers_a_zone=50), 5
    async with deploy(window_s=1) as deployment, Player(deployment.service) as player:
        instance = await deployment.start().ready()
        first = int(time.time()) + 2
        for second in range(first, first + warm_up + windows):
            events = list(load.report_round(second - 0.9))
            await asyncio.sleep(second - 0.6 - time.time())
            await player.send(events)
        await asyncio.sleep(3)
        lines = [line for line in instance.logged("window_closed") if first + warm_up <= line["window_end"] <= second]
    cuts = statistics.quantiles([line["publish_ms"] for line in lines], n=100, method="inclusive")
    means = (statistics.mean(line[name] for line in lines) for name in ("events", "assigned"))
    headers = ["Zones", "Windows", "Events a window", "Assignments a window", "p50 ms", "p99 ms"]
    print_table(
        f"From a window's end to the last of its commits, with `{deployment.settings['policy']}`",
        headers,
        [(load.zones, len(lines), *means, cuts[49], cuts[98])],
    )


async def restore(deploy: Deploy) -> None:
    rows = []
    for copies in (1, 10):
        load = Load(zones=1, drivers_a_zone=50_000)
        async with deploy(partitions=1, commit_interval_s=1) as deployment, Player(deployment.service) as player:
            writer = await deployment.start().ready()
            for _ in range(copies):
                await player.send(load.report_round(time.time(), with_orders=False))
                await _committed_at(deployment)
            await writer.terminate()
            [line] = (await deployment.start().ready()).logged("partition_restored")
        rows.append((load.drivers_a_zone, line["records"], line["seconds"]))
    print_table("Restoring one partition, before any compaction", ["Drivers", "Changelog records", "Seconds"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (throughput, latency, restore)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="all of them by default")
    parser.add_argument("--policy", default=DEFAULT_POLICY, help="of the latency part")
    parser.add_argument("--repeats", type=int, default=1, help="of each throughput race")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS), help="of the throughput part")
    options = parser.parse_args()
    parts["throughput"] = partial(throughput, rows=[ROWS[name] for name in options.rows], repeats=options.repeats)
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    silence_client_logs()
    print(f"{hardware_line('aiokafka')}; one broker on the same cores")
    with any_broker() as address, tempfile.TemporaryDirectory() as folder:
        deploy = partial(Deployment, address, Path(folder), policy=options.policy, metrics_port=0)
        for name in options.parts or parts:
            asyncio.run(parts[name](deploy))


if __name__ == "__main__":
    main()
