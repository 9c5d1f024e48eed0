"""The orders that will miss their promise, or nearly."""

from collections.abc import Callable, Iterator

from msgspec import Struct

from dispatcher.board.store import PoolCopy
from dispatcher.planning.straight_line import straight_s
from dispatcher.settings import Settings
from dispatcher.zone.state import OrderState

# An order with less time than this in hand is nearly late.
NEARLY_S = 300


class LateOrder(Struct, kw_only=True):
    order_id: str
    zone: str
    status: str
    driver_id: str | None
    # What is wrong with that driver.
    trouble: str | None
    promised_at: int
    dropoff_at: int
    # Negative while there is time in hand.
    late_s: int
    # Without a plan, the times are the best that a driver at the restaurant could do.
    is_planned: bool


def late_orders(pool: PoolCopy, now: int, settings_in: Callable[[str], Settings]) -> list[LateOrder]:
    """The latest first."""
    late = []
    for state, dropoff_at, is_planned in _arrivals(pool, now, settings_in):
        if (late_s := dropoff_at - state.details.promised_at) > -NEARLY_S:
            driver = pool.drivers.get(state.driver_id or "") if state.is_in_route else None
            late.append(
                LateOrder(
                    order_id=state.order_id,
                    zone=pool.zone_of(state),
                    status=state.status,
                    driver_id=driver.driver_id if driver else None,
                    trouble=driver.trouble if driver else None,
                    promised_at=state.details.promised_at,
                    dropoff_at=dropoff_at,
                    late_s=late_s,
                    is_planned=is_planned,
                )
            )
    return sorted(late, key=lambda each: (-each.late_s, each.order_id))


def _arrivals(
    pool: PoolCopy, now: int, settings_in: Callable[[str], Settings]
) -> Iterator[tuple[OrderState, int, bool]]:
    """Food that goes back, and food that seems to be delivered, keep no customer waiting."""
    for driver in pool.drivers.values():
        for stop in driver.route:
            if stop.kind == "dropoff" and (state := pool.orders.get(stop.order_id)) and not state.returning:
                yield state, max(now, stop.at), True
    for state in pool.orders.values():
        if state.hold:
            yield state, state.hold.dropoff_at, True
        elif state.status in ("waiting", "paused") and (order := state.order):
            trip_s = straight_s(order.pickup, order.dropoff, settings_in(pool.zone_of(state)))
            yield state, max(now, order.ready_at) + round(trip_s), False
        elif state.status == "stranded" and not state.returning:
            yield state, now, False
