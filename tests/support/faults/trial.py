"""One run: faults one after another, each followed by a full recovery."""

import asyncio
import random
import signal
import time
from collections import defaultdict
from contextlib import suppress
from functools import partial

from aiokafka.admin import NewTopic

from dispatcher.settings.service import ServiceSettings
from dispatcher.stream.concurrency import run_until_first_ends
from dispatcher.stream.kafka.queries import read_range
from tests.support.deployment import QUICK, Deployment, eventually
from tests.support.faults.audit import Audit
from tests.support.faults.brokers import ROLES, all_in_sync, node_in_role
from tests.support.faults.feed import Feed
from tests.support.faults.launcher import Forked

PARTITIONS = 4
TRACKING = {"progress": "observed", "reassign": True, "reassign_gain_s": 60}
SETTINGS = QUICK | TRACKING | {"partitions": PARTITIONS, "session_timeout_s": 2, "snapshot_interval_s": 20}
DEFAULT_TIMEOUTS = {"session_timeout_s": ServiceSettings().session_timeout_s}
BROKER_FREEZES = {f"a broker freezes: the {role}": role for role in ROLES}
SLOW_FAULTS = {*BROKER_FREEZES, "a broker is killed and restarted", "rolling restart of the brokers"}
EAGER_COMPACTION = {"cleanup.policy": "compact", "segment.ms": "1000", "min.cleanable.dirty.ratio": "0.01"}


async def create_changelog(deployment, **config):
    partitions, name = deployment.settings["partitions"], deployment.topics.state
    async with deployment.cluster.admin() as admin:
        copies = len((await admin.describe_cluster())["brokers"])
        await admin.create_topics([NewTopic(name, partitions, copies, topic_configs=EAGER_COMPACTION | config)])

        async def is_listed():
            return name in await admin.list_topics()

        await eventually(is_listed)


class Trial:
    def __init__(self, cluster, folder, seed, without=(), freeze_for_s=0, **settings):
        """`without` names safeguards to take out of the service: "transactions" or "restore".

        A broker stays frozen until every zone is served without it, and for at least `freeze_for_s`.
        """
        self.audit, self.feed = Audit(), None
        self.recovery_s, self.pauses_s = defaultdict(list), defaultdict(list)
        self._brokers, self._without, self._random = cluster.brokers, without, random.Random(seed)
        self._freeze_for_s = freeze_for_s
        self._deployment = Deployment(cluster.address, folder, **SETTINGS | settings)
        self._trap_files = {}
        self.faults = {
            "kill -9 at a random moment": self._kill,
            "kill -9 between outputs and state": partial(self._kill_at, "between outputs and state"),
            "kill -9 just before a commit": partial(self._kill_at, "before commit"),
            "kill -9 just after a commit": partial(self._kill_at, "after commit"),
            "freeze at a random moment": self._freeze,
            "freeze inside a transaction": partial(self._freeze, "freeze before commit"),
            "an instance joins and one leaves": self._join_and_leave,
            "restore from a compacted changelog": self._restore_compacted,
            **{name: partial(self._freeze_broker, role) for name, role in BROKER_FREEZES.items()},
            "a broker is killed and restarted": self._kill_broker,
            "rolling restart of the brokers": self._roll_brokers,
        }

    async def run(self, names, stop=None):
        """Ends at the first violation, or when every order is delivered. The event `stop` cuts the faults short."""
        async with self._deployment as deployment:
            await create_changelog(deployment)
            self.feed = Feed(await deployment.partitioning(), self.audit, random.Random(self._random.random()))
            async with deployment.cluster.producer() as producer, deployment.cluster.consumer() as consumer:
                feeding = self.feed.produce(producer), self.feed.listen(consumer)
                await run_until_first_ends(
                    *feeding, self._conduct(names, stop or asyncio.Event()), self._until_violation()
                )

    async def _inflict(self, names, stop):
        await self._recover()
        for name in names:
            await asyncio.sleep(self._random.random())
            began_at = time.monotonic()
            self.feed.drain_longest_pause_s()
            await self.faults[name]()
            await self._recover()
            self.recovery_s[name].append(time.monotonic() - began_at)
            self.pauses_s[name].append(self.feed.drain_longest_pause_s())
            if stop.is_set():
                return

    async def _conduct(self, names, stop):
        await self._inflict(names, stop)
        self.feed.takes_orders = False
        with suppress(AssertionError):
            await eventually(lambda: not (self.feed.open or self.audit.unclosed))
        self.audit.finish(self.feed.open)
        # Whatever would still be given out twice gets some windows to show itself.
        until = time.time() + 3 * SETTINGS["window_s"]
        await eventually(lambda: all(each.metric("last_window_timestamp_seconds") > until for each in self._trap_files))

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

    async def _freeze_broker(self, role):
        broker = self._brokers[await node_in_role(self._deployment, role, self._random.randrange(PARTITIONS))]
        broker.freeze()
        try:
            await asyncio.gather(self._every_zone_is_served(), asyncio.sleep(self._freeze_for_s))
        finally:
            broker.thaw()
        await all_in_sync(self._deployment)

    async def _kill_broker(self):
        await self._restart(self._random.choice(list(self._brokers.values())), kill=True)

    async def _roll_brokers(self):
        for broker in self._brokers.values():
            await self._restart(broker, kill=False)

    async def _restart(self, broker, kill):
        await asyncio.to_thread(broker.stop, kill=kill)
        await asyncio.to_thread(broker.start)
        await all_in_sync(self._deployment)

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
