"""The stops that a driver still means to make."""

from collections.abc import Callable, Sequence
from itertools import takewhile

from dispatcher.events.outputs import RouteStop
from dispatcher.values import StopKind

# With whether it is a hand-over or a return, which may follow the order's usual stop of that kind.
_StopKey = tuple[StopKind, str, bool]


class Itinerary:
    """The dispatcher's latest route, corrected by what the driver knows better."""

    def __init__(self) -> None:
        self.stops: list[RouteStop] = []
        self._behind: set[_StopKey] = set()

    def adopt(self, route: Sequence[RouteStop], may_be_presumed: Callable[[str], bool]) -> None:
        routed = set(map(_key, route))
        returned = {stop.order_id for stop in route if stop.is_return}
        self.stops = [stop for stop in self.stops if stop.order_id not in returned]
        # Under planned progress, the dispatcher takes a stop as done at its time until the driver's first report.
        presumed_done = [stop for stop in self.stops if _key(stop) not in routed and may_be_presumed(stop.order_id)]
        # A route may also be older than the driver's latest reports.
        self._behind &= routed
        self.stops = presumed_done + [stop for stop in route if _key(stop) not in self._behind]

    def complete(self, stop: RouteStop) -> None:
        self.stops.remove(stop)
        self._behind.add(_key(stop))

    def drop(self, order_id: str) -> None:
        self.stops = [stop for stop in self.stops if stop.order_id != order_id]
        self._behind |= {("pickup", order_id, False), ("pickup", order_id, True), ("dropoff", order_id, False)}

    def next_pickups(self) -> list[RouteStop]:
        """The pickups at the head of the route that are at one point."""
        return list(
            takewhile(lambda stop: stop.kind == "pickup" and stop.location == self.stops[0].location, self.stops)
        )

    @property
    def carries_food(self) -> bool:
        return sum(1 if stop.kind == "dropoff" else -1 for stop in self.stops) > 0


def _key(stop: RouteStop) -> _StopKey:
    return stop.kind, stop.order_id, stop.is_handover or stop.is_return
