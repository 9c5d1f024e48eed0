"""A rough day through a real broker, two instances and a real Prometheus: the metrics say what the events say."""

import asyncio
import json
import math
import threading
import time
from collections import Counter
from itertools import count

import pytest
from prometheus_client.parser import text_string_to_metric_families

from dispatcher.replay.reading import Logs
from dispatcher.settings import Sources
from dispatcher.stream.kafka.topics import partition_of
from producers.days.city import lunch_peak
from producers.days.rough import roughened
from producers.days.zoning import cut_into_zones
from producers.player import play
from producers.simulation.log_writer import LogWriter
from producers.simulation.run import config_for, simulate, tally_for
from tests.simulation.test_endings import UNLUCKY
from tests.support import planted
from tests.support.deployment import PATIENCE_S, Deployment, eventually, zone_on
from tests.support.programs import run_command
from tests.support.prometheus import Prometheus
from tools.kafka.broker import free_ports

ODD_ZONE = 'Köln "Süd" \\n\n\r\0} 1 # {{ <b>'
POOLS = {"city-1": zone_on(0, 2), "city-2": zone_on(0, 2), "city-3": zone_on(1, 2), "city-4": zone_on(1, 2)}
# The player has sent the windows up to its last hundredth.
MIDDAY_WINDOW = 105
OUTCOME_METRICS = (
    "dispatcher_orders_closed_total",
    "dispatcher_late_deliveries_total",
    *(f"dispatcher_click_to_door_seconds_{part}" for part in ("bucket", "count", "sum")),
)


@pytest.fixture
def log(tmp_path):
    """Two pools of two zones, with too few drivers."""
    day = roughened(cut_into_zones(lunch_peak(2, 90, 12), 4), 2, "progress", UNLUCKY)
    (tmp_path / "pools.toml").write_text("".join(f'[zones.{zone}]\npool = "{pool}"\n' for zone, pool in POOLS.items()))
    config, path = config_for(day, Sources.read(file=tmp_path / "pools.toml", environ={})), tmp_path / "day.jsonl"
    with path.open("wb") as file:
        simulate(day, config, tally_for(day, config), listeners=[LogWriter(file, day, config)])
    path.write_bytes(path.read_bytes().replace(b'"city-4"', json.dumps(ODD_ZONE).encode()))
    return path


def told_by(endings, bounds):
    """What each metric must be, by its name, its zone and its outcome or bucket."""
    firsts = {}
    for ending in endings:
        firsts.setdefault((ending["pool"], ending["order_id"]), ending)
    closed, late, bucket, deliveries, seconds = OUTCOME_METRICS
    told = Counter()
    for ending in firsts.values():
        zone = ending["zone"]
        told[closed, zone, ending["outcome"]] += 1
        if ending["outcome"] in ("delivered", "presumed"):
            told[late, zone, None] += ending["late_s"] > 0
            told[deliveries, zone, None] += 1
            told[seconds, zone, None] += ending["click_to_door_s"]
            told.update((bucket, zone, bound) for bound in bounds if ending["click_to_door_s"] <= bound)
    return +told


def counted(samples):
    sums = Counter()
    for name, labels, value in samples:
        if name in OUTCOME_METRICS:
            sums[name, labels["zone"], float(labels["le"]) if "le" in labels else labels.get("outcome")] += value
    return +sums


def scraped(prometheus):
    series = prometheus.query(f'{{__name__=~"{"|".join(OUTCOME_METRICS)}"}}')
    return counted((labels["__name__"], labels, value) for labels, value in series)


def partitions_with_gauges(prometheus, port):
    series = prometheus.query(f'dispatcher_zone_waiting_orders{{instance=~".*:{port}"}}')
    return sorted({partition_of((POOLS | {ODD_ZONE: POOLS["city-4"]})[labels["zone"]], 2) for labels, _ in series})


def play_with_a_break(logs, goes_on):
    windows = count()
    asyncio.run(play(logs, None, lambda _: next(windows) == MIDDAY_WINDOW and goes_on.wait(PATIENCE_S)))


@pytest.mark.filterwarnings("ignore:the driver .* is live in the zones")
async def test_the_outcome_metrics_equal_the_endings_in_spite_of_aborts_and_a_rebalance(
    bootstrap_servers, log, prometheus_config, rules, dashboard_queries, tmp_path
):
    replay = run_command("dispatcher", "replay", log, "--metrics-file", tmp_path / "day.prom")
    assert replay.returncode == 0, replay.stderr
    endings = [event for event in map(json.loads, replay.stdout.split("\n")[:-1]) if event["type"] == "order_closed"]
    families = text_string_to_metric_families((tmp_path / "day.prom").read_bytes().decode())
    in_file = [sample[:3] for family in families for sample in family.samples]
    bounds = {float(labels["le"]) for name, labels, _ in in_file if "click_to_door_seconds_bucket" in name}
    assert counted(in_file) == told_by(endings, bounds)
    assert any("corrects" in ending for ending in endings)
    assert {ending["outcome"] for ending in endings} >= {"delivered", "presumed", "failed"}
    assert {zone for name, zone, _ in told_by(endings, bounds) if "late" in name} >= {"city-1", ODD_ZONE}

    port, *ports = free_ports(3)
    prometheus_config["global"]["scrape_interval"] = "1s"
    goes_on, began_at = threading.Event(), int(time.time())
    async with Deployment(bootstrap_servers, tmp_path, clock="event", partitions=2, session_timeout_s=6) as kafka:
        with Prometheus(port).running(prometheus_config, ports, tmp_path) as prometheus:
            first = await kafka.start(planted.planted(planted.aborted_endings), metrics_port=ports[0]).ready()
            logs = Logs([log], Sources(flags=kafka.settings))
            playing = asyncio.create_task(asyncio.to_thread(play_with_a_break, logs, goes_on))
            try:
                await eventually(lambda: partitions_with_gauges(prometheus, ports[0]) == [0, 1] and scraped(prometheus))
                second = await kafka.start(metrics_port=ports[1]).ready()
                await eventually(lambda: sorted(partitions_with_gauges(prometheus, n) for n in ports) == [[0], [1]])
            finally:
                goes_on.set()
                await playing

            on_topic = await kafka.events(kafka.topics.assignments, len(endings), "order_closed")
            told = told_by(on_topic, bounds)
            await eventually(lambda: scraped(prometheus) == told)
            assert first.metric("transactions_total", outcome="failed") >= planted.ABORTS
            assert 0 < second.metric("orders_closed_total") < 90 == prometheus.totals("orders_closed_total", "").total()

            # The rule is asked for each minute, as Prometheus would in time.
            (rule,) = [rule for rule in rules if rule.get("record", "").startswith("zone_outcome:")]
            minutes = range(began_at, int(time.time()) + 180, 60)
            steps = [step for at in minutes for step in prometheus.query(rule["expr"], time=at)]
            closed = counted((OUTCOME_METRICS[0], *step) for step in steps)
            assert closed == {key: value for key, value in told.items() if key[0] == OUTCOME_METRICS[0]}

            of_endings = [query for query in dashboard_queries if any(name in query for name in OUTCOME_METRICS)]
            shown = {query: [value for _, value in prometheus.query(query)] for query in of_endings}
            assert [query for query, values in shown.items() if not (values and all(map(math.isfinite, values)))] == []
            wanted = sum(value for (_, _, outcome), value in closed.items() if outcome != "cancelled")
            on_time = sum(each.get("late_s") == 0 for each in on_topic if "corrects" not in each)
            assert shown[dashboard_queries[0]] == [pytest.approx(on_time / wanted)]
