"""Checks any decision, however it was found, against the literal rules."""

import functools

from msgspec.structs import replace

from tests.support.literal import Rules, may_serve, stops_of


def assert_legal(window, settings, decision, travel=None):
    rules = Rules(window.now, settings, travel)
    orders = {order.order_id: order for order in window.orders}
    drivers = {driver.driver_id: driver for driver in window.drivers}
    decided = [placement.order_id for placement in decision.assignments] + list(decision.unassigned)
    assert sorted(decided) == sorted(orders), "each order is assigned once or unassigned"
    assert set(decision.routes) == {placement.driver_id for placement in decision.assignments}
    for driver_id, route in decision.routes.items():
        driver = drivers[driver_id]
        placements = [placement for placement in decision.assignments if placement.driver_id == driver_id]
        new_orders = [orders[placement.order_id] for placement in placements]
        assert all(may_serve(driver, order) for order in new_orders), f"{driver_id} may not serve these orders"
        assert all(placement.tier == driver.tier for placement in placements)
        _assert_stops(driver, route, new_orders)
        assert [stop.at for stop in route] == rules.times(driver, route), f"{driver_id}'s times are wrong"
        dropoff_at = {stop.order_id: stop.at for stop in route if stop.kind == "dropoff"}
        for placement, order in zip(placements, new_orders, strict=True):
            assert placement.late_s == max(0, dropoff_at[order.order_id] - order.promised_at)
            ride_s = rules.rides_s(driver, route)[order.order_id]
            assert placement.ride_over_s == max(0, ride_s - rules.ride_limit_s(order))
        assert is_reachable(rules, driver, route, new_orders), f"no legal insertions lead to {driver_id}'s route"


def _facts(stops):
    return [replace(stop, at=0) for stop in stops]


def _assert_stops(driver, route, new_orders):
    new_ids = {order.order_id for order in new_orders}
    kept = [stop for stop in route if stop.order_id not in new_ids]
    assert _facts(kept) == _facts(driver.route), f"{driver.driver_id}'s existing stops changed"
    for order in new_orders:
        own = [stop for stop in route if stop.order_id == order.order_id]
        assert _facts(own) == _facts(stops_of(order)), f"{order.order_id} needs its pickup, then its drop-off"


def is_reachable(rules, driver, route, new_orders):
    """Whether the new orders, inserted legally one by one in some sequence, give this route."""

    def waivers(order):
        return (False, True) if rules.settings.assign_late and not rules.can_wait(order) else (False,)

    def can_come_last(order, absent):
        stops = [stop for stop in route if stop.order_id not in absent]
        indices = [index for index, stop in enumerate(stops) if stop.order_id == order.order_id]
        old = tuple(stop for stop in stops if stop.order_id != order.order_id)
        return any(
            rules.broken_rule(driver, old, order, *indices, late=late, direct=True) is None for late in waivers(order)
        )

    @functools.cache
    def reachable_without(absent):
        present = [order for order in new_orders if order.order_id not in absent]
        return not present or any(
            can_come_last(order, absent) and reachable_without(absent | {order.order_id}) for order in present
        )

    return reachable_without(frozenset())
