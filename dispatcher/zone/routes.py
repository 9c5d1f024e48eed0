"""A driver's route as others get to see it."""

from dispatcher.events.outputs import RouteStop
from dispatcher.planning.model import Stop
from dispatcher.planning.terms import ride_limit_s
from dispatcher.zone.state import DriverState, PoolState


def published_route(pool: PoolState, driver: DriverState, now: int) -> tuple[RouteStop, ...]:
    """It begins with the stops that seem to be made, which are due at once if they are not."""
    route = [_published(pool, stop, now) for stop in driver.unconfirmed]
    return tuple(route + [_published(pool, stop, stop.at) for stop in driver.route])


def _published(pool: PoolState, stop: Stop, at: int) -> RouteStop:
    state = pool.orders[stop.order_id]
    handover = state.handover if stop.kind == "pickup" else None
    return RouteStop(
        kind=stop.kind,
        order_id=stop.order_id,
        location=stop.location,
        at=at,
        size=stop.size,
        restaurant_id=stop.restaurant_id,
        ready_at=stop.ready_at,
        promised_at=stop.promised_at,
        deliver_after=stop.deliver_after,
        max_ride_s=(stop.kind == "dropoff" and ride_limit_s(stop, pool.settings)) or None,
        picked_up_at=stop.picked_up_at,
        is_return=state.returning is not None,
        is_handover=handover is not None,
        holder_id=handover.holder_id if handover else None,
    )
