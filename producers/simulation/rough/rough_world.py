"""Customers, kitchens and drivers on a rough day. What the dispatcher is told is only a part of what happens."""

import math
from collections import deque
from collections.abc import Iterable
from itertools import takewhile
from operator import attrgetter, itemgetter

from dispatcher.events.inputs import (
    InputEvent,
    OrderCancelled,
    OrderCreated,
    OrderDelivered,
    OrderEvent,
    OrderFailed,
    OrderReleased,
    OrderUpdated,
)
from dispatcher.events.outputs import (
    Alert,
    Assignment,
    OrderClosed,
    OutputEvent,
    RouteChanged,
    StopDone,
    Unassigned,
    WaitAdvice,
)
from dispatcher.settings import Config, Settings, Sources
from producers.days.day import Day, ScriptedOrder
from producers.days.troubles import Rough
from producers.simulation.loop import Arrived, Listener, Sent
from producers.simulation.orders import Key, OrderBook
from producers.simulation.rough.fates import Fate, Fates
from producers.simulation.rough.operator import Operator
from producers.simulation.rough.places import Places
from producers.simulation.rough.rough_courier import Courier, Surroundings
from producers.simulation.rough.streets import Streets

# A dinner that nobody is bringing is waited for this long beyond its expiry, so that a late rescue or report counts.
_PATIENCE_S = 2 * 3600
_ENDS_OR_RELEASES = (OrderDelivered, OrderFailed, OrderCancelled, OrderReleased)


class RoughWorld:
    """Call `advance` and `hear` in turn. `witness` gets the true events, whatever the feed holds.

    `orders`, which may be endless, stands in for the day's own. The fates of old orders are then forgotten.
    """

    def __init__(
        self,
        day: Day,
        rough: Rough,
        config: Config,
        *,
        orders: Iterable[ScriptedOrder] | None = None,
        streets: Streets | None = None,
        witness: Listener | None = None,
    ) -> None:
        self.book = OrderBook(day.orders if orders is None else orders)
        self.fates = Fates(awaits_endings=rough.troubles.has_mishaps)
        self._config, self._witness, self._forgets = config, witness, orders is not None
        self._usual = Sources().config(day.settings, day.zone_settings)
        self._shifts = deque(day.shifts)
        self._couriers: dict[Key, Courier] = {}
        self._places = Places(rough)
        self._sent: list[Sent] = []
        self._happened: list[InputEvent] = []
        self._surroundings = Surroundings(
            rough,
            self.fates.by_order,
            self._places,
            streets,
            self._usual_for,
            self._sent,
            self._happened,
            self._couriers,
            calls=[],
        )
        self._operator = Operator(self._surroundings, self.fates.commands) if rough.troubles.has_operator else None
        self._now = 0
        self._hopeless_at = -math.inf

    @property
    def is_over(self) -> bool:
        return self.book.next_placement == math.inf and not self._has_hope

    @property
    def quiet_until(self) -> float:
        """The next moment at which anything can happen."""
        if self._couriers or self._sent or self._has_hope:
            return self._now
        return min(self.book.next_placement, self._shifts[0].starts_at if self._shifts else math.inf)

    @property
    def _has_hope(self) -> bool:
        if self.fates.is_ending_awaited or (self._operator and self._operator.is_busy) or self._is_report_due:
            return True
        return bool(self.book) and (self._now < self._hopeless_at or any(c.is_busy for c in self._couriers.values()))

    @property
    def _is_report_due(self) -> bool:
        return self._surroundings.rough.troubles.has_mishaps and any(isinstance(e, OrderEvent) for _, e in self._sent)

    def advance(self, until: int) -> list[InputEvent]:
        """What the dispatcher is told from the last call up to, but not at, `until`, in the sequence of arrival."""
        self._happened.clear()
        self._begin_shifts(until)
        for created in self.book.place_orders(until):
            self._place(created)
        for key, courier in list(self._couriers.items()):
            courier.advance(until)
            if courier.is_offline:
                del self._couriers[key]
        if self._operator:
            self._operator.work(until)
        for event in self._happened:
            # Food that goes back is still under way.
            if isinstance(event, OrderDelivered) or (isinstance(event, OrderFailed) and not event.return_food):
                self.book.finish(event.zone, event.order_id)
        # After the couriers, since a delivery forestalls a later cancellation.
        for change in self.book.change_orders(until):
            self._change(change, until)
        if self._forgets:
            self._forget_old_orders()
        self._now = until
        return self._take_due(until)

    def _take_due(self, until: int) -> Arrived:
        """A driver's answer to an offer, or a late tap, may not be due yet."""
        sent = self._sent
        if is_planned := self._config.dispatch.progress == "planned":
            # The event clock then goes by stamps alone, and so must a day whose log is to replay the same.
            sent[:] = [(max(arrival, event.ts), event) for arrival, event in sent]
        due = [each for each in sent if each[0] < until]
        sent[:] = [each for each in sent if each[0] >= until]
        for _, event in due:
            if isinstance(event, _ENDS_OR_RELEASES) and (fate := self.fates.by_order.get((event.zone, event.order_id))):
                fate.is_end_reported = not isinstance(event, OrderReleased)
        return Arrived(sorted(due, key=(lambda each: each[1].ts) if is_planned else itemgetter(0)))

    def leave_out(self, zone: str, order_id: str) -> None:
        """The dispatcher refused the order, so it is no part of the day."""
        self.book.finish(zone, order_id)
        self.fates.forget((zone, order_id))
        self._happened[:] = [
            event
            for event in self._happened
            if not (isinstance(event, OrderEvent) and (event.zone, event.order_id) == (zone, order_id))
        ]

    def hear(self, events: Iterable[OutputEvent]) -> None:
        events = list(events)
        routes: dict[Key, Assignment | RouteChanged] = {}
        for event in events:
            self.fates.note(event)
            self._follow_stranger(event)
            if isinstance(event, Assignment | RouteChanged):
                routes[event.zone, event.driver_id] = event
            if isinstance(event, Assignment) and (courier := self._couriers.get((event.zone, event.driver_id))):
                courier.answer(event.order_id, self._now)
            elif isinstance(event, Unassigned) and event.final:
                self._give_up(event.zone, event.order_id)
            elif isinstance(event, OrderClosed) and event.outcome == "failed":
                self.book.finish(event.zone, event.order_id)
            elif isinstance(event, Alert) and self._operator:
                self._operator.hear(event, self._now)
        for key, event in routes.items():
            if courier := self._couriers.get(key):
                courier.follow(event.route, self._now)
        for event in events:
            if isinstance(event, WaitAdvice) and (courier := self._couriers.get((event.zone, event.driver_id))):
                courier.wait_at(self._places.restaurant(event.zone, event.restaurant_id, event.location), self._now)
        if self._witness:
            for happened in sorted(self._happened, key=attrgetter("ts")):
                self._witness.add_input(self.book.in_own_zone(happened))
            # The stops and endings that the dispatcher infers are its belief, and no part of the truth.
            self._witness.add_outputs(self._now, [e for e in events if not isinstance(e, StopDone | OrderClosed)])

    def _follow_stranger(self, event: OutputEvent) -> None:
        """A live service also obeys real operators, whose failures and remakes show only in its output."""
        if not isinstance(event, Assignment | OrderClosed):
            return
        fate = self.fates.by_order.get((event.zone, event.order_id))
        if fate is None or fate.delivered_at is not None or not fate.is_wanted(self._now):
            return
        if isinstance(event, OrderClosed):
            if event.outcome == "failed":
                fate.fail(self._now)
        elif event.cause == "operator" and fate.carrier not in (None, event.driver_id) and not fate.released_at:
            pickup = next(stop for stop in event.route if stop.order_id == event.order_id)
            if not pickup.is_handover:
                fate.remake(pickup.ready_at or self._now)

    def _usual_for(self, city: str, order_id: str) -> Settings | None:
        zone = self.book.zone_of(city, order_id)
        return self._usual.for_zone(zone) if zone else None

    def _place(self, created: OrderCreated) -> None:
        order = self.book.script_of(created.zone, created.order_id)
        cancelled_at = order.cancellation.ts if order.cancellation else None
        fate = Fate(ready_at=order.ready_at, deliver_after=created.deliver_after or 0, cancelled_at=cancelled_at)
        self.fates.begin((created.zone, created.order_id), fate)
        settings = self._config.for_zone(order.zone or created.zone)
        fate.promised_at = created.promised_at or created.ts + settings.default_promise_s
        due_at = max(order.ready_at, order.deliver_after(math.inf), fate.promised_at)
        self._hopeless_at = max(self._hopeless_at, due_at + settings.expire_s + _PATIENCE_S)
        self._sent.append((created.ts, self._places.pinned(created, fate)))
        self._happened.append(created)

    def _change(self, change: OrderUpdated | OrderCancelled, until: int) -> None:
        fate = self.fates.by_order.get((change.zone, change.order_id))
        if fate and fate.failed_at is not None:
            return
        self._happened.append(change)
        if isinstance(change, OrderUpdated) and fate:
            fate.deliver_after = self.book.deliver_after(change.zone, change.order_id, until)
            change = self._places.pinned(change, fate)
        self._sent.append((change.ts, change))

    def _give_up(self, zone: str, order_id: str) -> None:
        """Food in a bag may yet be delivered."""
        fate = self.fates.by_order.get((zone, order_id))
        if fate and fate.carrier is None:
            self.book.finish(zone, order_id)
            if fate.is_wanted(self._now):
                fate.cancelled_at = None

    def _forget_old_orders(self) -> None:
        fates, before = self.fates.by_order, self._now - self._config.dispatch.forget_order_s
        # An earlier feed's order has no known age, so it goes only with one of ours that came after it.
        old = list(takewhile(lambda key: fates[key].ready_at < before, fates))
        if old and fates[old[-1]].ready_at:
            for key in old:
                self.fates.forget(key)
                self.book.finish(*key)

    def _begin_shifts(self, until: int) -> None:
        while self._shifts and self._shifts[0].starts_at < until:
            shift = self._shifts.popleft()
            key = (shift.zone, shift.driver_id)
            if key in self._couriers:
                self._couriers[key].sign_on(shift)
            else:
                self._couriers[key] = Courier(shift, self._usual.for_zone(shift.zone), self._surroundings)
