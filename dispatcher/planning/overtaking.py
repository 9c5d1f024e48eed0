"""Priority as a shield: how far orders of lower priority may delay an order's drop-off.

Each order has `max_overtaken_s` to give, once. A second of delay uses up a hundredth of a second for each point by
which the order that causes it ranks lower. Delays that no other order causes use up nothing.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

from msgspec.structs import replace

from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Decision, Driver, Route, Shield, Window
from dispatcher.planning.planner import Planner
from dispatcher.planning.priority import aged_priorities

_POINTS = 100


def price_s(delay_s: int, priority: int, lower: int) -> int:
    """What a delay uses up. It is rounded up, so that small ones add up too."""
    return -(-max(0, delay_s) * max(0, priority - lower) // _POINTS)


def shielded(route: Route, shields: Mapping[str, Shield], lower: int) -> Route:
    """The timed route, with each drop-off due by when orders of priority `lower` would use up its shield."""

    def due_at(at: int, shield: Shield) -> int:
        return at + max(0, shield.left_s) * _POINTS // (shield.priority - lower)

    return tuple(
        replace(stop, promised_at=min(stop.promised_at, due_at(stop.at, shield)))
        if stop.promised_at is not None and (shield := shields.get(stop.order_id)) and shield.priority > lower
        else stop
        for stop in route
    )


def unshielded(route: Route, before: Route) -> Route:
    """With the promises that its drop-offs had `before`."""
    promises = {stop.order_id: stop.promised_at for stop in before if stop.kind == "dropoff"}
    return tuple(
        replace(stop, promised_at=promises[stop.order_id])
        if stop.kind == "dropoff" and stop.order_id in promises
        else stop
        for stop in route
    )


class Overtaking:
    """In one window. Among its own orders the aged priorities count, so that a stream of urgent ones starves none."""

    def __init__(self, planner: Planner, window: Window, roads: RoadTimes | None) -> None:
        self._planner, self._now, self._roads = planner, window.now, roads
        self._drivers = {driver.driver_id: driver for driver in window.drivers}
        self._stated = {order.order_id: order.priority for order in window.orders}
        self._aged = dict(zip(self._stated, aged_priorities(window.now, window.orders, planner.settings), strict=True))
        most_s = planner.settings.max_overtaken_s
        self.shields = {key: Shield(priority, most_s) for key, priority in self._stated.items() if priority}
        self.shields |= window.shields

    @classmethod
    def of(cls, planner: Planner, window: Window, roads: RoadTimes | None) -> "Overtaking | None":
        """None where no order has a shield."""
        has_shields = planner.settings.max_overtaken_s and (window.shields or any(o.priority for o in window.orders))
        return cls(planner, window, roads) if has_shields else None

    def prices(self, routes: Mapping[str, Route], held: Collection[str] = ()) -> dict[str, int]:
        """What these routes use up of each shield. The `held` orders overtake nobody yet."""
        return {order_id: price for order_id, price, _ in self._overtaken(routes, held) if price}

    def offenders(self, routes: Mapping[str, Route]) -> set[str]:
        """The window's orders that are ahead of a drop-off which is delayed too much."""
        found = self._overtaken(routes, ())
        return {
            each for order_id, price, ahead in found if price > max(0, self.shields[order_id].left_s) for each in ahead
        }

    def without(self, decision: Decision, order_ids: Collection[str]) -> Decision:
        """As if it had never had these orders."""
        assignments = [each for each in decision.assignments if each.order_id not in order_ids]
        keys = list(dict.fromkeys(each.driver_id for each in assignments))
        routes = self._timed(self._less(key, decision.routes[key], order_ids) for key in keys)
        return replace(decision, assignments=assignments, routes=dict(zip(keys, routes, strict=True)))

    def guarded(self, drivers: Sequence[Driver], routes: Mapping[str, Route], lower: int) -> list[Driver]:
        """The drivers, where orders of priority `lower` can use up no more than the `routes` have left over."""
        spent = self.prices(routes)
        left = {key: Shield(each.priority, each.left_s - spent.get(key, 0)) for key, each in self.shields.items()}
        carriers = [driver for driver in drivers if any(stop.order_id in left for stop in driver.route)]
        due = {
            driver.driver_id: replace(driver, route=shielded(route, left, lower))
            for driver, route in zip(carriers, self._timed(carriers), strict=True)
        }
        return [due.get(driver.driver_id, driver) for driver in drivers]

    def _timed(self, drivers: Iterable[Driver]) -> list[Route]:
        return self._planner.retime_all(self._now, list(drivers), self._roads)

    def _less(self, driver_id: str, route: Route, order_ids: Collection[str]) -> Driver:
        return replace(self._drivers[driver_id], route=tuple(stop for stop in route if stop.order_id not in order_ids))

    def _overtaken(self, routes: Mapping[str, Route], held: Collection[str]) -> list[tuple[str, int, set[str]]]:
        """Each order that has lower ones of the window ahead of it, with their price."""
        cases, trials = [], []
        for driver_id, route in routes.items():
            for index, stop in enumerate(route):
                if stop.kind == "pickup" or (shield := self.shields.get(stop.order_id)) is None:
                    continue
                ranks = self._aged if stop.order_id in self._aged else self._stated
                own = ranks.get(stop.order_id, shield.priority)
                lower = {each.order_id for each in route[:index] if ranks.get(each.order_id, own) < own}
                if ahead := lower.difference(held):
                    cases.append((stop.order_id, own, min(ranks[each] for each in ahead), ahead))
                    trials += [self._less(driver_id, route, lower - ahead), self._less(driver_id, route, lower)]
        timed = self._timed(trials)
        return [
            (order_id, price_s(_dropoff_at(behind, order_id) - _dropoff_at(alone, order_id), own, lowest), ahead)
            for (order_id, own, lowest, ahead), behind, alone in zip(cases, timed[::2], timed[1::2], strict=True)
        ]


def _dropoff_at(route: Route, order_id: str) -> int:
    return next(stop.at for stop in reversed(route) if stop.order_id == order_id)
