"""`dispatcher run` with traps inside its transactions, and optionally with a safeguard taken out.

A trap is set by writing its name into the instance's trap file.
"""

import asyncio
import multiprocessing
import os
import signal
import sys

from aiokafka import AIOKafkaProducer

from dispatcher.settings import Sources
from dispatcher.stream.kafka import transaction
from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.process import run_service
from dispatcher.stream.state import restore


def set_traps(trap_file):
    send, commit = transaction._send_in_batches, AIOKafkaProducer.commit_transaction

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

    transaction._send_in_batches, AIOKafkaProducer.commit_transaction = send_with_trap, commit_with_trap


def remove_transactions():
    async def do_nothing(*_):
        pass

    plain_producer = Cluster.producer
    Cluster.producer = lambda cluster, *_: plain_producer(cluster)
    for name in ("begin_transaction", "send_offsets_to_transaction", "commit_transaction"):
        setattr(AIOKafkaProducer, name, do_nothing)


def remove_restore():
    """Keeps the offsets, as a plain consumer would, and forgets the zones."""
    read_state = restore.read_state

    async def read_offsets_only(*arguments):
        return restore.SavedState((await read_state(*arguments)).checkpoint)

    restore.read_state = read_offsets_only


def _serve(trap_file, without, environment, log_path):
    os.environ.update(environment)
    os.dup2(os.open(log_path, os.O_WRONLY | os.O_APPEND), sys.stderr.fileno())
    for safeguard in without:
        {"transactions": remove_transactions, "restore": remove_restore}[safeguard]()
    set_traps(trap_file)
    run_service(Sources.read())


class Forked:
    """As much of `subprocess.Popen` as an `Instance` uses. To fork from a warm engine saves seconds on each fault."""

    def __init__(self, arguments, environment, log_path):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["tests.support.faults.preload"])
        process = context.Process(target=_serve, args=(*arguments, environment, log_path))
        process.start()
        self._process, self.terminate, self.kill = process, process.terminate, process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self.poll()

    def send_signal(self, number):
        os.kill(self._process.pid, number)
