"""A person who answers alerts and drivers' calls after a few minutes, by phoning the driver.

They know what the board shows, and what that driver can tell: what is in the bag, what was delivered or never
collected, whether they are hurt, where they are, and what a locked door says. They know nothing of any other driver.
"""

import heapq
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from random import Random
from typing import Any

from dispatcher.events.encoding import type_name
from dispatcher.events.inputs import (
    AlertAcknowledged,
    DispatchPaused,
    DispatchResumed,
    DriverStatus,
    InputEvent,
    OrderAssigned,
    OrderDelivered,
    OrderFailed,
    OrderReleased,
    OrderUpdated,
)
from dispatcher.events.outputs import Alert
from producers.days.day import INSTANT_S
from producers.days.noise import dice_for
from producers.simulation.orders import Key
from producers.simulation.rough.fates import Fate
from producers.simulation.rough.mishaps import Closure
from producers.simulation.rough.rough_courier import Courier, Surroundings
from producers.simulation.rough.ways import scattered

# An order fails if its restaurant opens again later than this after the promise.
_CUSTOMERS_PATIENCE_S = 1800
# Of pauses: they are given an `until`. The others are resumed by hand.
_TIMED_SHARE = 0.5


class Operator:
    """`commands` counts what they send, by type."""

    def __init__(self, surroundings: Surroundings, commands: Counter[str]) -> None:
        self._world, self._commands = surroundings, commands
        self._troubles = surroundings.rough.troubles
        self._tasks: list[tuple[float, int, Callable[[], None]]] = []
        self._sequence = count()
        self._paused_drivers: set[Key] = set()
        self._closures: dict[Key, Closure] = {}
        self._now = 0.0

    @property
    def is_busy(self) -> bool:
        return bool(self._tasks)

    def hear(self, alert: Alert, now: int) -> None:
        self._soon(now, partial(self._answer, alert), alert.zone, alert.driver_id or "")

    def work(self, until: int) -> None:
        """The couriers have got as far as `until`, so what is due is done at the last instant before it."""
        self._now = until - INSTANT_S
        for at, zone, driver_id, order_ids in self._world.calls:
            self._soon(at, partial(self._phone, zone, driver_id, order_ids), zone, driver_id)
        self._world.calls.clear()
        while self._tasks and self._tasks[0][0] < until:
            heapq.heappop(self._tasks)[-1]()

    def _soon(self, ts: float, task: Callable[[], None], *subject: str) -> None:
        due_at = ts + self._dice(*subject, str(ts)).randint(*self._troubles.operator_s)
        heapq.heappush(self._tasks, (due_at, next(self._sequence), task))

    def _answer(self, alert: Alert) -> None:
        self._send(AlertAcknowledged, alert.zone, alert_id=alert.event_id)
        if alert.driver_id:
            self._phone(alert.zone, alert.driver_id, [alert.order_id] if alert.order_id else [])
        elif alert.kind == "paused":
            self._review_paused_orders(alert.zone)

    def _phone(self, zone: str, driver_id: str, order_ids: Sequence[str]) -> None:
        """About these orders, and any other that the driver has. One who has signed off still answers."""
        courier = self._world.couriers.get((zone, driver_id))
        if courier:
            self._note_fitness(zone, driver_id, is_hurt=courier.accident is not None)
            if courier.closure:
                self._pause(zone, courier.closure)
        for order_id in dict.fromkeys([*order_ids, *(courier.order_ids if courier else ())]):
            fate = self._world.fates.get((zone, order_id))
            if fate is None or fate.closed_as in ("delivered", "cancelled", "failed") or fate.is_end_reported:
                continue
            if fate.carrier != driver_id:
                is_written_off = fate.reason == "stranded" or fate.closed_as in ("presumed", "stranded")
                if fate.offered_to[-1:] == [driver_id] and (
                    is_written_off or (courier and courier.door_in_app(order_id))
                ):
                    self._settle_uncollected(zone, order_id, fate, driver_id, courier)
            elif fate.delivered_at is not None:
                if order_id in order_ids:
                    self._end(OrderDelivered, zone, order_id, fate)
            elif fate.failed_at is not None:
                self._end(OrderFailed, zone, order_id, fate)
            elif fate.is_wanted(self._now):
                self._settle_food(zone, order_id, fate, driver_id, courier)

    def _note_fitness(self, zone: str, driver_id: str, *, is_hurt: bool) -> None:
        if is_hurt != ((zone, driver_id) in self._paused_drivers):
            self._paused_drivers ^= {(zone, driver_id)}
            self._send(DriverStatus, zone, driver_id=driver_id, paused=is_hurt)

    def _settle_food(self, zone: str, order_id: str, fate: Fate, driver_id: str, courier: Courier | None) -> None:
        door = courier.door_in_app(order_id) if courier else None
        if fate.vain_door and door in (None, fate.vain_door):
            self._settle_absence(zone, order_id, fate, can_ride=courier is not None)
        elif fate.is_spoiled or courier is None:
            self._remake(zone, order_id, fate)
        elif courier.accident:
            if not fate.handover_at:
                fate.handover_at = courier.position_at(self._now)
                # Where the board shows the food on board, the dispatcher can find the place by itself.
                is_known = 0 < fate.tapped_at < self._now and door is not None
                self._release(zone, order_id, fate, pickup=None if is_known else fate.handover_at)
        elif door is None or fate.closed_as:
            # The driver can deliver it, and the dispatcher no longer expects them to.
            is_theirs = fate.offered_to[-1:] == [driver_id]
            if fate.closed_as or not is_theirs:
                # With no place, it would be collected from whoever the board shows it with.
                self._release(zone, order_id, fate, pickup=None if is_theirs else fate.pickup)
            self._send(OrderAssigned, zone, order_id=order_id, driver_id=driver_id)

    def _settle_absence(self, zone: str, order_id: str, fate: Fate, *, can_ride: bool) -> None:
        """The customer gets one other door, and fails if the driver's app never shows it."""
        dice, troubles = self._dice(zone, order_id, "not at home"), self._troubles
        is_reached, goes_back = dice.random() < troubles.elsewhere_share, dice.random() < troubles.return_share
        if is_reached and can_ride and fate.vain_door and fate.redirected_at is None:
            door = scattered(self._world.places.door(fate.vain_door, fate), troubles.elsewhere_m, dice)
            update = OrderUpdated(ts=self._now, zone=zone, order_id=order_id, dropoff=door)
            fate.redirected_at = self._now
            self._send(OrderUpdated, zone, order_id=order_id, dropoff=self._world.places.pinned(update, fate).dropoff)
        elif fate.redirected_at != self._now:
            self._fail(zone, order_id, fate, return_food=goes_back and can_ride)

    def _settle_uncollected(
        self, zone: str, order_id: str, fate: Fate, driver_id: str, courier: Courier | None
    ) -> None:
        """The board has the order with this driver, who has not got its food."""
        closure = courier.closure if courier else None
        will_come = courier and courier.door_in_app(order_id) and not (courier.accident or fate.closed_as)
        is_locked_in = closure and closure.restaurant_id == fate.restaurant_id and not fate.handover_at
        if not fate.is_wanted(self._now) or fate.released_at == self._now:
            return
        if fate.handover_at and driver_id in fate.missed_by:
            self._remake(zone, order_id, fate)
        elif driver_id in fate.missed_by:
            return  # Another driver has been there first.
        elif closure and is_locked_in and _is_too_late(closure, fate):
            self._fail(zone, order_id, fate)
        elif is_locked_in or not will_come or driver_id in fate.declined_by:
            # The dispatcher may take the food for collected, so the place is named.
            fate.declined_by.add(driver_id)
            self._release(zone, order_id, fate, pickup=fate.handover_at or fate.pickup)

    def _pause(self, zone: str, closure: Closure) -> None:
        name = closure.restaurant_id
        if self._closures.get((zone, name)) == closure or closure.reopens_at <= self._now:
            return
        self._closures[zone, name] = closure
        is_timed = self._dice(zone, name, str(closure.reopens_at)).random() < _TIMED_SHARE
        self._send(DispatchPaused, zone, restaurant_id=name, until=closure.reopens_at if is_timed else None)
        if not is_timed:
            self._soon(closure.reopens_at, partial(self._resume, zone, closure), zone, name)

    def _resume(self, zone: str, closure: Closure) -> None:
        if self._closures[zone, closure.restaurant_id] == closure:
            self._send(DispatchResumed, zone, restaurant_id=closure.restaurant_id)

    def _review_paused_orders(self, city: str) -> None:
        for (zone, order_id), fate in self._world.fates.items():
            closure = (
                self._closures.get((zone, fate.restaurant_id)) if fate.reason == "paused" and zone == city else None
            )
            if closure and _is_too_late(closure, fate) and fate.is_undelivered and fate.is_wanted(self._now):
                self._fail(zone, order_id, fate)

    def _remake(self, zone: str, order_id: str, fate: Fate) -> None:
        ready_at = int(self._now) + self._dice(zone, order_id, "remake").randint(*self._troubles.remake_s)
        fate.remake(ready_at)
        self._release(zone, order_id, fate, remake=True, ready_at=ready_at)

    def _release(self, zone: str, order_id: str, fate: Fate, **fields: Any) -> None:
        fate.released_at = self._now
        self._send(OrderReleased, zone, order_id=order_id, **fields)

    def _fail(self, zone: str, order_id: str, fate: Fate, *, return_food: bool = False) -> None:
        fate.fail(self._now)
        self._world.happened.append(self._end(OrderFailed, zone, order_id, fate, return_food=return_food))

    def _end(self, kind: type[InputEvent], zone: str, order_id: str, fate: Fate, **fields: Any) -> InputEvent:
        fate.is_end_reported = True
        return self._send(kind, zone, order_id=order_id, **fields)

    def _send(self, kind: type[InputEvent], zone: str, **fields: Any) -> InputEvent:
        event = kind(ts=self._now, zone=zone, actor="operator", **fields)
        self._world.sent.append((event.ts, event))
        self._commands[type_name(event)] += 1
        return event

    def _dice(self, *subject: str) -> Random:
        return dice_for(self._world.rough.seed, "operator", *subject)


def _is_too_late(closure: Closure, fate: Fate) -> bool:
    return closure.reopens_at > fate.promised_at + _CUSTOMERS_PATIENCE_S
