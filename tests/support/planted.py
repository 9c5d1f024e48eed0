"""`dispatcher` with planted faults and slowness: python -m tests.support.planted PLANT,... COMMAND ..."""

import asyncio
import sys
import time

from aiokafka.errors import KafkaError

from dispatcher.cli import main
from dispatcher.stream.kafka import transaction
from dispatcher.stream.partition import Partition
from dispatcher.stream.task import StreamTask
from dispatcher.zone import changelog, close, intake

CURSED = "cursed"
ABORTS = 2


def close_fault(patch):
    """In a zone with a cursed restaurant, after its orders were given out in memory."""
    publish = close._Close.publish

    def fail_late(self, observer):
        publish(self, observer)
        if any(state.order and state.order.restaurant_id == CURSED for state in self.pool.orders.values()):
            raise ZeroDivisionError("planted in the close")

    patch(close._Close, "publish", fail_late)


def intake_fault(patch):
    """For a cursed order or driver, after it has changed the zone."""
    take_order, driver_of = intake._take_order, intake._driver_of

    def fail_after_order(zone, event):
        take_order(zone, event)
        if event.order_id == CURSED:
            raise KeyError("planted in the intake")

    def fail_after_driver(zone, event):
        driver = driver_of(zone, event)
        if event.driver_id == CURSED:
            raise KeyError("planted in the intake")
        return driver

    patch(intake, "_take_order", fail_after_order)
    patch(intake, "_driver_of", fail_after_driver)


def saving_fault(patch):
    drain_records = changelog.drain_records

    def fail_for_cursed(zone):
        if CURSED in zone.orders:
            raise OverflowError("planted in the saving")
        return drain_records(zone)

    patch(changelog, "drain_records", fail_for_cursed)


def restoring_fault(patch):
    load = changelog.load

    def fail_for_cursed(zone, records):
        if zone.name == CURSED:
            raise ValueError("planted in the restore")
        load(zone, records)

    patch(changelog, "load", fail_for_cursed)


def partition_fault(patch):
    """Outside any zone, in the first partition."""
    prepare_commit = Partition.prepare_commit

    def fail_in_first(self):
        if self.number == 0:
            raise RuntimeError("planted in the partition")
        return prepare_commit(self)

    patch(Partition, "prepare_commit", fail_in_first)


def aborted_endings(patch):
    """The first transactions that hold an `order_closed` fail once the broker has their records."""
    send, aborted = transaction._send_in_batches, []

    async def send_and_fail(producer, to, records):
        end = await send(producer, to, records)
        if len(aborted) < ABORTS and any(b'"type":"order_closed"' in (value or b"") for _, value, _ in records):
            aborted.append(end)
            raise KafkaError("planted in the transaction")
        return end

    patch(transaction, "_send_in_batches", send_and_fail)


def unanswered_input(patch):
    """The first partition's fetches of forwarded events get no answer, as when that has no leader."""
    seek = StreamTask.seek_to_checkpoint

    async def seek_and_pause(self):
        await seek(self)
        if self.partition.number == 0:
            self.consumer.pause(self.partition.forwarded)

    patch(StreamTask, "seek_to_checkpoint", seek_and_pause)


def slow_reading(patch):
    """At most 1,000 events a second."""
    apply = Partition.apply

    def apply_slowly(self, batch):
        time.sleep(len(batch) / 1000)
        apply(self, batch)

    patch(Partition, "apply", apply_slowly)


def slow_link(patch):
    """400 records a second, to each partition."""
    send = transaction._send_in_batches

    async def send_slowly(producer, to, records):
        await asyncio.sleep(len(records) / 400)
        return await send(producer, to, records)

    patch(transaction, "_send_in_batches", send_slowly)


def planted(*plants, command=("run",)):
    return [sys.executable, "-m", __spec__.name, ",".join(plant.__name__ for plant in plants), *map(str, command)]


if __name__ == "__main__":
    for name in sys.argv.pop(1).split(","):
        globals()[name](setattr)
    main()
