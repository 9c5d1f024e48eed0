"""One run: faults one after another, each followed by a full recovery."""

import asyncio
import random
import signal
import time
from collections import defaultdict
from contextlib import suppress
from functools import partial

from aiokafka.admin import NewTopic

from dispatcher.stream.concurrency import run_until_first_ends
from dispatcher.stream.kafka.queries import read_range
from tests.support.deployment import QUICK, Deployment, eventually
from tests.support.faults.audit import Audit
from tests.support.faults.feed import Feed
from tests.support.faults.launcher import Forked

PARTITIONS = 4
TRACKING = {"progress": "observed", "reassign": True, "reassign_gain_s": 60}
SETTINGS = QUICK | TRACKING | {"partitions": PARTITIONS, "session_timeout_s": 3, "snapshot_interval_s": 20}
EAGER_COMPACTION = {"cleanup.policy": "compact", "segment.ms": "1000", "min.cleanable.dirty.ratio": "0.01"}


async def create_changelog(deployment, **config):
    partitions, name = deployment.settings["partitions"], deployment.topics.state
    async with deployment.cluster.admin() as admin:
        await admin.create_topics([NewTopic(name, partitions, 1, topic_configs=EAGER_COMPACTION | config)])

        async def is_listed():
            return name in await admin.list_topics()

        await eventually(is_listed)


class Trial:
    def __init__(self, broker, folder, seed, without=()):
        """`without` names safeguards to take out of the service: "transactions" or "restore"."""
        self.audit = Audit()
        self.recovery_s = defaultdict(list)
        self._broker, self._without, self._random = broker, without, random.Random(seed)
        self._deployment = Deployment(broker.address, folder, **SETTINGS)
        self._trap_files = {}
        self.faults = {
            "kill -9 at a random moment": self._kill,
            "kill -9 between outputs and state": partial(self._kill_at, "between outputs and state"),
            "kill -9 just before a commit": partial(self._kill_at, "before commit"),
            "kill -9 just after a commit": partial(self._kill_at, "after commit"),
            "freeze at a random moment": self._freeze,
            "freeze inside a transaction": partial(self._freeze, "freeze before commit"),
            "an instance joins and one leaves": self._join_and_leave,
            "broker restart": self._restart_broker,
            "restore from a compacted changelog": self._restore_compacted,
        }

    async def run(self, names, on_fault=lambda name: None):
        """Ends at the first violation, or when every order has been assigned and delivered."""
        async with self._deployment as deployment:
            await create_changelog(deployment)
            self.feed = Feed(await deployment.partitioning(), self.audit, random.Random(self._random.random()))
            async with deployment.cluster.producer() as producer, deployment.cluster.consumer() as consumer:
                feeding = self.feed.produce(producer), self.feed.listen(consumer)
                await run_until_first_ends(*feeding, self._inflict(names, on_fault), self._until_violation())

    async def _inflict(self, names, on_fault):
        await self._recover()
        for name in names:
            on_fault(name)
            await asyncio.sleep(self._random.random())
            began_at = time.monotonic()
            await self.faults[name]()
            await self._recover()
            self.recovery_s[name].append(time.monotonic() - began_at)
        self.feed.takes_orders = False
        with suppress(AssertionError):
            await eventually(lambda: not self.feed.open)
        self.audit.finish(self.feed.open)
        # Whatever would still be given out twice gets some windows to show itself.
        for _ in range(3):
            await self._every_zone_is_served()

    async def _until_violation(self):
        await eventually(lambda: self.audit.violations, patience_s=float("inf"))

    async def _recover(self):
        while len(self._trap_files) < 2:
            self._start()
        await eventually(lambda: self._is_shared_by(list(self._trap_files)))
        await self._every_zone_is_served()

    async def _every_zone_is_served(self):
        now = time.time()
        await eventually(lambda: min(self.feed.served_to.values()) > now)

    def _is_shared_by(self, instances):
        if not all(instance.get("/readyz")[0] == 200 and instance.partitions for instance in instances):
            return False
        return sorted(number for instance in instances for number in instance.partitions) == list(range(PARTITIONS))

    def _start(self):
        trap_file = self._deployment.folder / f"trap-{len(self._deployment.instances)}"
        self._trap_files[self._deployment.start((trap_file, self._without), Forked)] = trap_file

    def _victim(self):
        return self._random.choice(list(self._trap_files))

    async def _kill(self):
        victim = self._victim()
        victim.kill()
        del self._trap_files[victim]

    async def _kill_at(self, place):
        victim = self._victim()
        self._trap_files.pop(victim).write_text(f"kill {place}")
        assert await victim.exit_code() == -signal.SIGKILL, victim.log_text

    async def _freeze(self, trap=None):
        victim = self._victim()
        if trap:
            self._trap_files[victim].write_text(trap)
        else:
            victim.process.send_signal(signal.SIGSTOP)
        await eventually(lambda: self._is_shared_by([other for other in self._trap_files if other is not victim]))
        await self._every_zone_is_served()
        victim.process.send_signal(signal.SIGCONT)

    async def _join_and_leave(self):
        self._start()
        await self._recover()
        victim = self._victim()
        del self._trap_files[victim]
        assert await victim.terminate() == 0, victim.log_text

    async def _restart_broker(self):
        await asyncio.to_thread(self._broker.stop, kill=self._random.random() < 0.5)
        await asyncio.to_thread(self._broker.start)

    async def _restore_compacted(self):
        cluster, partitioning = self._deployment.cluster, await self._deployment.partitioning()

        async def is_compacted():
            """Each partition's first record is a checkpoint that later ones replace."""
            readings = [
                read_range(cluster, source, range(1))
                for source in partitioning.every_partition(partitioning.topics.state)
            ]
            return not [record for reading in readings async for batch in reading for record in batch]

        await eventually(is_compacted)
        while self._trap_files:
            await self._kill()
