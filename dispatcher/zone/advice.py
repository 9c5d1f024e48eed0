"""Sending `wait_advice`: once to each driver, each time they fall idle."""

from collections.abc import Collection, Sequence

from dispatcher.events.outputs import WaitAdvice
from dispatcher.planning.demand import choose_restaurants, with_orders
from dispatcher.planning.model import Order
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.state import DriverState


def advise_idle_drivers(
    close: Lifecycle, assigned: Sequence[Order], reserved: Collection[str], shortage: float
) -> None:
    """`reserved` are the drivers for whom an order is held. They had better stay where they are."""
    pool, now = close.pool, close.now
    if assigned:
        pool.header.demand = with_orders(pool.header.demand, assigned)
    demand = pool.header.demand
    idle = [
        driver
        for driver in pool.drivers_on_offer(now)
        if not driver.route and driver.driver_id not in reserved and (driver.shift_ends_at or now + 1) > now
    ]
    for driver in idle:
        own = [name for name in driver.restaurants if name in demand]
        if own and driver.advised_to is None:
            _advise(close, driver, max(own, key=lambda name: demand[name].orders))
    common = [driver for driver in idle if not driver.restaurants]
    asking = [driver for driver in common if driver.advised_to is None]
    if asking and demand:
        advised = [(driver.position, demand.get(driver.advised_to)) for driver in common if driver.advised_to]
        waiting_at = [spot.location if spot else position for position, spot in advised]
        for driver, name in zip(
            asking, choose_restaurants(demand, asking, waiting_at, close.settings, shortage), strict=True
        ):
            _advise(close, driver, name)


def _advise(close: Lifecycle, driver: DriverState, restaurant_id: str) -> None:
    driver.advised_to = restaurant_id
    close.pool.changed_drivers.add(driver.driver_id)
    location = close.pool.header.demand[restaurant_id].location
    close.send(WaitAdvice, driver_id=driver.driver_id, restaurant_id=restaurant_id, location=location)
