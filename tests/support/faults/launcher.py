"""`dispatcher run` with traps inside its transactions, and optionally with a safeguard taken out.

A trap is set by writing its name into the file that the first argument names.
"""

import asyncio
import os
import signal
import sys
from pathlib import Path

from aiokafka import AIOKafkaProducer

from dispatcher.settings import Sources
from dispatcher.stream import changelog, outbox
from dispatcher.stream.cluster import Cluster
from dispatcher.stream.process import run_service


def set_traps(trap_file):
    send, commit = outbox._send_in_batches, AIOKafkaProducer.commit_transaction

    def spring(place):
        for action, number in (("kill", signal.SIGKILL), ("freeze", signal.SIGSTOP)):
            if is_set(f"{action} {place}"):
                trap_file.unlink()
                os.kill(os.getpid(), number)

    def is_set(ending):
        return trap_file.exists() and trap_file.read_text().endswith(ending)

    async def send_with_trap(producer, to, records):
        if to.topic.endswith("dispatcher-state") and is_set("between outputs and state"):
            await asyncio.sleep(1)
        end = await send(producer, to, records)
        if any(value.startswith(b'{"type":"assignment"') for _, value, _ in records if value):
            spring("between outputs and state")
        return end

    async def commit_with_trap(producer):
        spring("before commit")
        await commit(producer)
        spring("after commit")

    outbox._send_in_batches, AIOKafkaProducer.commit_transaction = send_with_trap, commit_with_trap


def remove_transactions():
    async def do_nothing(*_):
        pass

    plain_producer = Cluster.producer
    Cluster.producer = lambda cluster, transactional_id=None: plain_producer(cluster)
    for name in ("begin_transaction", "send_offsets_to_transaction", "commit_transaction"):
        setattr(AIOKafkaProducer, name, do_nothing)


def remove_restore():
    """Keeps the offsets, as a plain consumer would, and forgets the zones."""
    read_state = changelog.read_state

    async def read_offsets_only(*arguments):
        return changelog.SavedState((await read_state(*arguments)).checkpoint)

    changelog.read_state = read_offsets_only


if __name__ == "__main__":
    for safeguard in sys.argv[2:]:
        {"transactions": remove_transactions, "restore": remove_restore}[safeguard]()
    set_traps(Path(sys.argv[1]))
    run_service(Sources.read())
