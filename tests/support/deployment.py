"""Instances of `dispatcher run` on topics of their own, and a view of those topics from outside."""

import asyncio
import json
import os
import shutil
import subprocess
import time
import urllib.error
import urllib.request
import uuid
from contextlib import AsyncExitStack
from inspect import isawaitable

from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from prometheus_client.parser import text_string_to_metric_families

from dispatcher.settings import make_config
from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.queries import group_offsets, offset_ranges, read_range
from dispatcher.stream.kafka.topics import Topics, create_topics, partition_of, read_configs
from tests.support.programs import ROOT, missing, script

# Long enough for a first compile on a busy machine. A test that passes never waits this long.
PATIENCE_S = float(os.environ.get("KAFKA_TEST_PATIENCE_S", 300))
QUICK = {"policy": "paper", "window_s": 1, "partitions": 2, "session_timeout_s": 6, "metrics_port": 0}


async def eventually(check, patience_s=PATIENCE_S):
    """Waits until `check`, which may be async, gives something true, and returns that."""
    deadline = time.monotonic() + patience_s
    while True:
        result = check()
        if result := await result if isawaitable(result) else result:
            return result
        assert time.monotonic() < deadline, f"waited {patience_s} s in vain"
        await asyncio.sleep(0.2)


def location(driver_id, zone="default", **fields):
    position = {"x": 0, "y": 0}
    return {
        "type": "driver_location",
        "ts": time.time(),
        "zone": zone,
        "driver_id": driver_id,
        "position": position,
    } | fields


def order(order_id, zone="default", **fields):
    """A short trip, which only a driver's capacity keeps from joining any route."""
    trip = {"restaurant_id": "r1", "pickup": {"x": 100, "y": 0}, "dropoff": {"x": 300, "y": 100}}
    return {"type": "order_created", "ts": time.time(), "zone": zone, "order_id": order_id} | trip | fields


def zone_on(partition, partitions):
    return next(f"zone-{index}" for index in range(10_000) if partition_of(f"zone-{index}", partitions) == partition)


def by_zone(events):
    """Kafka keeps the sequence within a zone, and none between zones."""
    zones = {}
    for event in events:
        zones.setdefault(event["zone"], []).append(event)
    return zones


def as_released(event):
    """Without the fields that assignments and route stops have gained since state version 1."""
    event = {name: value for name, value in event.items() if name != "distance_m"}
    route = [{name: stop[name] for name in ("kind", "order_id", "location", "at")} for stop in event.get("route", ())]
    return event | {"route": route} if route else event


def spawn(command, environment, log_path):
    with log_path.open("ab") as log:
        return subprocess.Popen(command, env=environment, stderr=log, cwd=ROOT)


def launcher_of(commit, scratch):
    """Like `spawn`, with a release's code from git's history."""
    archive, folder = scratch / "released.tar", scratch / "released"
    export = ["git", "archive", "--output", archive, commit, "dispatcher"]
    if not shutil.which("git") or subprocess.run(export, cwd=ROOT, capture_output=True, check=False).returncode:
        missing(f"the released code is commit {commit}, and this checkout's history lacks it")
    folder.mkdir()
    subprocess.run(["tar", "-xf", archive, "-C", folder], check=True)
    return lambda command, environment, log: spawn(command, environment | {"PYTHONPATH": str(folder)}, log)


class Instance:
    def __init__(self, command, environment, log_path, launch=spawn):
        self._log_path = log_path
        log_path.write_text("")
        self.process = launch(command, environment, log_path)

    @property
    def log_text(self):
        return self._log_path.read_text()

    def logged(self, event):
        lines = (json.loads(line) for line in self.log_text.split("\n")[:-1] if line.startswith("{"))
        return [line for line in lines if line["event"] == event]

    @property
    def partitions(self):
        return next((line["partitions"] for line in reversed(self.logged("partitions_assigned"))), None)

    def get(self, path):
        """The status and the text."""
        assert self.process.poll() is None, self.log_text
        if not (listening := self.logged("listening")):
            return None, ""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://127.0.0.1:{listening[0]['port']}{path}", timeout=PATIENCE_S) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def metric(self, name, **labels):
        """The sum of the series that have these labels."""
        samples = (
            sample for family in text_string_to_metric_families(self.get("/metrics")[1]) for sample in family.samples
        )
        return sum(s.value for s in samples if s.name == f"dispatcher_{name}" and labels.items() <= s.labels.items())

    async def ready(self):
        await eventually(lambda: self.get("/readyz")[0] == 200)
        return self

    async def exit_code(self):
        return await asyncio.to_thread(self.process.wait, PATIENCE_S)

    async def terminate(self):
        self.process.terminate()
        return await self.exit_code()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Deployment:
    """Use it with `async with`. Change `settings` before the first use."""

    def __init__(self, address, folder, **settings):
        self.settings = {"bootstrap_servers": address, "topic_prefix": f"test-{uuid.uuid4().hex[:8]}-", **settings}
        self.topics = Topics.named_in(self.service)
        self.cluster = Cluster(self.service)
        self.folder = folder
        self.instances = []
        self._stack = AsyncExitStack()
        self._producer = None

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        for instance in self.instances:
            instance.kill()
        await self._stack.aclose()

    @property
    def service(self):
        return make_config(**self.settings).service

    def change(self, **settings):
        """For settings that name topics."""
        self.settings |= settings
        self.topics, self.cluster = Topics.named_in(self.service), Cluster(self.service)
        return self

    def environment(self, **settings):
        variables = {f"DISPATCHER_{name.upper()}": str(value) for name, value in (self.settings | settings).items()}
        return {**os.environ, **variables}

    def start(self, command=None, launch=spawn, **settings):
        log_path = self.folder / f"{self.settings['topic_prefix']}{len(self.instances)}.log"
        command = command or [script("dispatcher"), "run"]
        self.instances.append(Instance(command, self.environment(**settings), log_path, launch))
        return self.instances[-1]

    async def command(self, program, *arguments, **settings):
        """Runs one of our commands to its end, with the deployment's settings."""
        options = {"env": self.environment(**settings), "capture_output": True, "text": True, "timeout": PATIENCE_S}
        return await asyncio.to_thread(subprocess.run, [script(program), *map(str, arguments)], **options)

    async def partitioning(self):
        return await create_topics(Cluster(self.service))

    async def create_topic(self, name, partitions):
        async with self.cluster.admin() as admin:
            await admin.create_topics([NewTopic(name, partitions, 1)])

            async def is_listed():
                return name in await admin.list_topics()

            await eventually(is_listed)

    async def delete_topic(self, name):
        async with self.cluster.admin() as admin:
            await admin.delete_topics([name])

            async def is_deleted():
                return name not in await admin.list_topics()

            await eventually(is_deleted)

    async def configure_topic(self, name, config):
        """Replaces all of the topic's own settings."""
        async with self.cluster.admin() as admin:
            await admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, name, config)])

            async def is_in_force():
                return config.items() <= (await read_configs(admin, ConfigResourceType.TOPIC, [name]))[name].items()

            await eventually(is_in_force)

    async def send_raw(self, topic, value, partition=0, key=b"key", headers=None, at=None):
        if self._producer is None:
            await self.partitioning()
            self._producer = await self._stack.enter_async_context(self.cluster.producer())
        return await self._producer.send_and_wait(topic, value, key, partition, at and int(1000 * at), headers)

    async def send(self, *events, partition=None):
        """Keyed by zone, and placed by aiokafka's own partitioner unless `partition` is given."""
        for event in events:
            topic = self.topics.locations if event["type"].startswith("driver") else self.topics.orders
            await self.send_raw(topic, json.dumps(event).encode(), partition, event["zone"].encode())

    async def committed_offsets(self):
        async with self.cluster.admin() as admin:
            return await group_offsets(self.cluster, admin)

    async def is_drained(self):
        """Whether the service has committed every input record."""
        partitioning = await self.partitioning()
        # The inputs come first: once they are drained, nothing more is forwarded.
        for topic in partitioning.read_topics:
            ranges = await offset_ranges(self.cluster, partitioning.every_partition(topic))
            offsets = await self.committed_offsets()
            if any(offsets.get(source, 0) < kept.stop for source, kept in ranges.items()):
                return False
        return True

    async def records(self, topic):
        """All that is committed on a topic."""
        ranges = await offset_ranges(
            self.cluster, (await self.partitioning()).every_partition(topic), committed_only=True
        )
        batches = [batch for source in ranges async for batch in read_range(self.cluster, source, ranges[source])]
        return [record for batch in batches for record in batch]

    async def events(self, topic, at_least=0, kind=None):
        """Waits until the topic has this many events of the kind, and gives all of that kind."""
        found = []

        async def has_enough():
            events = (json.loads(record.value) for record in await self.records(topic))
            found[:] = [event for event in events if kind in (None, event["type"])]
            return len(found) >= at_least

        await eventually(has_enough)
        return found

    async def assignments(self, at_least=0):
        return await self.events(self.topics.assignments, at_least, "assignment")

    async def dead_letters(self, at_least=0):
        return await self.events(self.topics.dead_letters, at_least)
