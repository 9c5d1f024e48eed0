"""One very large pool at work, and the processor time that each of its windows takes."""

import math
from collections.abc import Iterator
from itertools import count
from random import Random
from time import process_time
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from dispatcher.events.codec import Reader
from dispatcher.events.encoding import encode, encode_outputs
from dispatcher.events.inputs import DriverLocation, InputEvent, OrderCreated
from dispatcher.events.names import NearMisses
from dispatcher.events.outputs import Assignment
from dispatcher.geometry import Point
from dispatcher.machine import Dispatcher
from dispatcher.settings import make_config
from producers.days.day import MORNING, Day, ScriptedOrder, Shift
from producers.simulation.rough.ways import scattered, shifted
from producers.simulation.world import World

FIX_S = 15
DRIVERS_AN_ORDER_A_MINUTE = 10
_CORNER, _POOL, _ZONES = Point(lat=52.3, lon=13.1), "metropolis", 24
_DRIVERS_A_KM2, _DRIVERS_A_RESTAURANT = 50, 10
# Six orders an hour for each driver can only be kept up with quick kitchens, short trips and scooters.
_COOKING_S, _TRIP_M, _SPEED_MPS, _PROMISE_S = (180, 420), (300, 1800), 7.0, 1800


class Timed(NamedTuple):
    events: int
    assigned: int
    busy_drivers: int
    read_s: float
    close_s: float
    changelog_mb: float


class Metropolis:
    """Its area grows with its fleet. Drivers keep to their routes, and report each stop."""

    def __init__(self, drivers: int) -> None:
        self._dice, self._drivers = Random(1), drivers
        self._side_m = 1000 * math.sqrt(drivers / _DRIVERS_A_KM2)
        config = make_config(
            pool=_POOL,
            policy="tuned",
            progress="observed",
            max_drivers=drivers,
            max_waiting_orders=max(drivers, 50_000),
        )
        shifts = [
            Shift(
                zone=_POOL,
                driver_id=f"d{number}",
                position=self._anywhere(),
                starts_at=MORNING,
                ends_at=None,
                speed_mps=_SPEED_MPS,
            )
            for number in range(drivers)
        ]
        self._world = World(Day(name=_POOL, orders=(), shifts=shifts), config, orders=self._orders())
        self._dispatcher, self._reader = (
            Dispatcher(config, track_changes=True),
            Reader(NearMisses(pool_of=config.pool_of)),
        )
        self._window_s, self._now = config.dispatch.window_s, MORNING
        self._positions: dict[str, Point] = {}

    def window(self, fix_s: int = FIX_S) -> Timed:
        events = [event for _ in range(self._window_s // fix_s) for event in self._advance(fix_s)]
        values = [encode(event) for event in events]
        began = process_time()
        batch = self._reader.decode_batch(values, values).batch
        refusals = self._dispatcher.apply_batch(batch.arrived(np.array(batch.ts, float)))
        changes = self._dispatcher.drain_changes()
        read = process_time()
        outputs = self._dispatcher.close(self._now)
        encode_outputs(outputs)
        changes += self._dispatcher.drain_changes()
        closed = process_time()
        assert not refusals and not self._dispatcher.failed_zones and len(batch) == len(events)
        self._world.hear(replace(event, zone=_POOL) for event in outputs)
        return Timed(
            events=len(events),
            assigned=sum(isinstance(event, Assignment) for event in outputs),
            busy_drivers=self._world.book.busy_drivers,
            read_s=read - began,
            close_s=closed - read,
            changelog_mb=sum(len(key) + len(value or b"") for key, value in changes) / 1e6,
        )

    def _advance(self, seconds: int) -> list[InputEvent]:
        """Unlike the world's own phones, these also report while they stand."""
        self._now += seconds
        events = self._world.advance(self._now)
        moved = {event.driver_id: event.position for event in events if isinstance(event, DriverLocation)}
        events += [
            DriverLocation(ts=self._now - 0.001, driver_id=driver_id, position=position)
            for driver_id, position in self._positions.items()
            if driver_id not in moved
        ]
        self._positions |= moved
        return [replace(event, zone=self._zone_of(event)) for event in events]

    def _zone_of(self, event: InputEvent) -> str:
        point = getattr(event, "position", None) or getattr(event, "pickup", None) or _CORNER
        return f"strip-{int((point.east_north[1] - _CORNER.east_north[1]) * 111_000 / self._side_m * _ZONES)}"

    def _anywhere(self) -> Point:
        return shifted(_CORNER, self._dice.uniform(0, self._side_m), self._dice.uniform(0, self._side_m))

    def _orders(self) -> Iterator[ScriptedOrder]:
        dice, ts = self._dice, float(MORNING)
        restaurants = [self._anywhere() for _ in range(self._drivers // _DRIVERS_A_RESTAURANT)]
        for number in count():
            ts += dice.expovariate(self._drivers / DRIVERS_AN_ORDER_A_MINUTE / 60)
            at, ready_at = dice.randrange(len(restaurants)), int(ts) + dice.randint(*_COOKING_S)
            created = OrderCreated(
                ts=int(ts),
                zone=_POOL,
                order_id=f"o{number}",
                restaurant_id=f"r{at}",
                pickup=restaurants[at],
                dropoff=scattered(restaurants[at], _TRIP_M, dice),
                ready_at=ready_at,
                promised_at=int(ts) + _PROMISE_S,
            )
            yield ScriptedOrder(created=created, ready_at=ready_at)
