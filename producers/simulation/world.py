"""Everything outside the dispatcher: customers, kitchens and drivers. It speaks in events and listens to events."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter

from dispatcher.events.inputs import InputEvent
from dispatcher.events.outputs import Assignment, OrderClosed, OutputEvent, RouteChanged, Unassigned, WaitAdvice
from dispatcher.settings import Config
from producers.days.day import Day, ScriptedOrder
from producers.days.noise import is_rejected
from producers.simulation.courier import Courier, Surroundings
from producers.simulation.orders import Key, OrderBook
from producers.simulation.travel import Leg, Place, Travel


class World:
    """Call `advance` and `hear` in turn. `orders`, which may be endless, stands in for the day's own."""

    def __init__(
        self,
        day: Day,
        config: Config,
        *,
        orders: Iterable[ScriptedOrder] | None = None,
        travel: Travel | None = None,
        on_leg: Callable[[str, Leg], None] | None = None,
    ) -> None:
        self.book = OrderBook(day.orders if orders is None else orders)
        self._config = config
        self._rejections = day.rejections
        self._shifts = deque(day.shifts)
        self._surroundings = Surroundings(self.book, travel or Travel(), config, day.is_benchmark, on_leg)
        self._couriers: dict[Key, Courier] = {}
        self._answers: list[InputEvent] = []
        self._now = 0

    @property
    def is_over(self) -> bool:
        return not self.book and self.book.next_placement == math.inf

    @property
    def quiet_until(self) -> float:
        """The next moment at which anything can happen."""
        if self.book or self._couriers:
            return self._now
        return min(self.book.next_placement, self._shifts[0].starts_at if self._shifts else math.inf)

    def advance(self, until: int) -> list[InputEvent]:
        """What happens from the last call up to, but not at, `until`, in time sequence."""
        events, self._answers = self._answers, []
        events += self._begin_shifts(until)
        events += self.book.place_orders(until)
        gone = []
        for key, courier in self._couriers.items():
            if courier.rests_until <= until:
                events += courier.advance(until)
                if courier.is_offline:
                    gone.append(key)
        for key in gone:
            del self._couriers[key]
        # After the couriers, since a delivery forestalls a later cancellation.
        events += self.book.change_orders(until)
        self._now = until
        return sorted(events, key=attrgetter("ts"))

    def leave_out(self, zone: str, order_id: str) -> None:
        """The dispatcher refused the order, so it is no part of the day."""
        self.book.finish(zone, order_id)

    def hear(self, events: Iterable[OutputEvent]) -> None:
        """Who has which order is settled first, so that each courier reads the new route in that light."""
        routes: dict[Key, Assignment | RouteChanged] = {}
        advice: list[WaitAdvice] = []
        for event in events:
            if isinstance(event, Assignment):
                self._offer(event)
            if isinstance(event, Assignment | RouteChanged):
                routes[event.zone, event.driver_id] = event
            elif isinstance(event, Unassigned):
                (self.book.finish if event.final else self.book.withdraw)(event.zone, event.order_id)
            elif isinstance(event, OrderClosed) and event.outcome != "presumed":
                # Somebody else may have ended it, as an operator at the board can.
                self.book.finish(event.zone, event.order_id)
            elif isinstance(event, WaitAdvice):
                advice.append(event)
        for key, event in routes.items():
            if courier := self._couriers.get(key):
                courier.follow(event.route, self._now)
        for event in advice:
            if courier := self._couriers.get((event.zone, event.driver_id)):
                courier.wait_at(Place("restaurant", event.restaurant_id, event.location), self._now)

    def _offer(self, offer: Assignment) -> None:
        self.book.give(offer.zone, offer.order_id, offer.driver_id)
        courier = self._couriers.get((offer.zone, offer.driver_id))
        if courier and is_rejected(self._rejections, offer.zone, offer.order_id, offer.driver_id):
            self._answers.append(courier.reject(offer.order_id, self._now))

    def _begin_shifts(self, until: int) -> Iterator[InputEvent]:
        while self._shifts and self._shifts[0].starts_at < until:
            shift = self._shifts.popleft()
            key = (shift.zone, shift.driver_id)
            if key not in self._couriers:
                settings = self._config.for_pool(self._config.pool_of(shift.zone))
                self._couriers[key] = Courier(shift, settings, self._surroundings)
            yield self._couriers[key].sign_on(shift)
