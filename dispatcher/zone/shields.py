"""What each order with a priority has left to give to those that overtake it. `planning.overtaking` has the rule."""

from collections.abc import Iterable, Mapping

from dispatcher.planning.model import Driver, Order, Route, Shield
from dispatcher.planning.overtaking import price_s
from dispatcher.zone.state import PoolState


def shields_of(pool: PoolState, drivers: Iterable[Driver], waiting: Iterable[Order] = ()) -> dict[str, Shield]:
    if not (most_s := pool.settings.max_overtaken_s):
        return {}
    keys = [stop.order_id for driver in drivers for stop in driver.route if stop.kind == "dropoff"]
    states = map(pool.orders.__getitem__, keys + [order.order_id for order in waiting if order.priority])
    return {
        state.order_id: Shield(state.order.priority, most_s - state.overtaken_s)
        for state in states
        if state.order and state.order.priority
    }


def prices_of_change(pool: PoolState, before: Route, after: Route) -> dict[str, int] | None:
    """What a change of timed routes uses up of each shield, or None if that is more than one has left."""
    if not (most_s := pool.settings.max_overtaken_s):
        return {}
    places, prices = {(stop.order_id, stop.kind): index for index, stop in enumerate(before)}, {}
    priorities = {stop.order_id: pool.orders[stop.order_id].details.priority for stop in after}
    for index, stop in enumerate(after):
        own, place = priorities[stop.order_id], places.get((stop.order_id, "dropoff"))
        if stop.kind == "pickup" or not own or place is None:
            continue
        # To blame are the stops that have come ahead of it, or else those ahead that have changed their sequence.
        ahead = after[:index]
        causes = [each for each in ahead if places.get((each.order_id, each.kind), place) >= place] or ahead
        lowest = min((priorities[each.order_id] for each in causes), default=own)
        if price := price_s(stop.at - before[place].at, own, lowest):
            prices[stop.order_id] = price
    return prices if all(pool.orders[key].overtaken_s + price <= most_s for key, price in prices.items()) else None


def use_up(pool: PoolState, prices: Mapping[str, int]) -> None:
    for order_id, price in prices.items():
        pool.orders[order_id].overtaken_s += price
        pool.changed_orders.add(order_id)
