"""A small city that never pauses: orders come, and drivers report, deliver, reject, pause and leave."""

import asyncio
import itertools
import json
import time
from collections import Counter

from aiokafka import TopicPartition

from dispatcher.stream.kafka.transaction import Outbox
from tests.support.deployment import location, order, zone_on

_TICK_S = 0.5
_DRIVERS_A_ZONE = 5
_DELIVERY_S = 6
# Routes here have no natural end, and after a long outage they would take the engine minutes.
_MOST_OPEN_A_ZONE = 60
_REJECTED_SHARE = 0.05
_LEAVING_SHARE = 0.04
_PAUSING_SHARE = 0.04
_MISPLACED_SHARE = 0.2


class Feed:
    def __init__(self, partitioning, audit, random):
        self.zones = [zone_on(number, partitioning.partitions) for number in range(partitioning.partitions)]
        self.takes_orders = True
        self.orders = self.events = 0
        # Each undelivered order's zone and time.
        self.open = {}
        # For each zone, when the newest order that has been assigned was placed.
        self.served_to = dict.fromkeys(self.zones, 0.0)
        self._assigned_at, self._longest_pause_s = {}, 0.0
        self._partitioning, self._audit, self._random = partitioning, audit, random
        self._numbers = itertools.count()
        self._positions, self._paused = {}, set()
        self._drivers = {zone: [self._new_driver() for _ in range(_DRIVERS_A_ZONE)] for zone in self.zones}
        self._outbox = Outbox()

    async def produce(self, producer):
        while True:
            open_orders = Counter(zone for zone, _ in self.open.values())
            for zone in self.zones:
                self._move_drivers(zone)
                if self.takes_orders and open_orders[zone] < _MOST_OPEN_A_ZONE:
                    self._place_order(zone)
            self._deliver()
            await asyncio.gather(self._outbox.send(producer), asyncio.sleep(_TICK_S))

    async def listen(self, consumer):
        consumer.assign(self._partitioning.every_partition(self._partitioning.topics.assignments))
        async for record in consumer:
            event = json.loads(record.value)
            self._audit.check(event)
            if event["type"] == "assignment" and event["order_id"] in self.open:
                self._answer(event)

    def drain_longest_pause_s(self):
        """The longest time between two assignments in one zone, since the last call."""
        longest, self._longest_pause_s = self._longest_pause_s, 0.0
        return longest

    def _answer(self, assignment):
        order_id, zone = assignment["order_id"], assignment["zone"]
        now = time.monotonic()
        self._longest_pause_s = max(self._longest_pause_s, now - self._assigned_at.get(zone, now))
        self._assigned_at[zone] = now
        self.served_to[zone] = max(self.served_to[zone], self.open[order_id][1])
        if assignment["attempt"] == 1 and self._random.random() < _REJECTED_SHARE:
            self._audit.reject(order_id, assignment["driver_id"])
            self._report("order_rejected", zone, order_id=order_id, driver_id=assignment["driver_id"])

    def _move_drivers(self, zone):
        drivers = self._drivers[zone]
        if self.takes_orders and self._random.random() < _LEAVING_SHARE:
            self._audit.lose_driver(drivers[0])
            self._report("driver_offline", zone, driver_id=drivers[0])
            drivers[:] = [*drivers[1:], self._new_driver()]
        if self.takes_orders and self._random.random() < _PAUSING_SHARE:
            self._paused.add(drivers[0])
        for driver_id in drivers:
            position, paused = self._positions[driver_id], driver_id in self._paused
            self._queue(location(driver_id, zone, position=position, paused=paused, capacity=1000))

    def _new_driver(self):
        """They stand far from every stop, so only the feed says when one is made. A nearer one is a better plan."""
        driver_id = f"d{next(self._numbers)}"
        self._positions[driver_id] = {"x": self._random.randrange(1500, 6000), "y": 0}
        return driver_id

    def _place_order(self, zone):
        order_id, now = f"o{self.orders}", time.time()
        self.orders += 1
        self.open[order_id] = zone, now
        times = {"ready_at": int(now), "promised_at": int(now) + 86_400}
        self._queue(order(order_id, zone, pickup=self._point(), dropoff=self._point(), **times))

    def _deliver(self):
        for order_id, (zone, placed_at) in list(self.open.items()):
            is_due = not self.takes_orders or time.time() > placed_at + _DELIVERY_S
            if is_due and self._audit.is_standing(order_id):
                self._audit.deliver(order_id)
                del self.open[order_id]
                self._report("order_delivered", zone, order_id=order_id)

    def _point(self):
        return {"x": self._random.randrange(300), "y": self._random.randrange(300)}

    def _report(self, kind, zone, **fields):
        self._queue({"type": kind, "ts": time.time(), "zone": zone, **fields})

    def _queue(self, event):
        topics = self._partitioning.topics
        to = self._partitioning.home(
            topics.locations if event["type"].startswith("driver") else topics.orders, event["zone"]
        )
        if self._random.random() < _MISPLACED_SHARE:
            to = TopicPartition(to.topic, self._random.randrange(self._partitioning.partitions))
        self._outbox.add(to, None, json.dumps(event).encode())
        self.events += 1
