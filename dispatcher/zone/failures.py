"""The customer did not get the food: the order ends at once, or when its driver has taken the food back."""

from msgspec.structs import replace

from dispatcher.events.inputs import OrderFailed
from dispatcher.planning.model import Order, Route, Stop, dropoff_of
from dispatcher.zone import edits
from dispatcher.zone.handovers import doubted_carrier
from dispatcher.zone.lifecycle import Lifecycle
from dispatcher.zone.progress import progress_of
from dispatcher.zone.state import DriverState, OrderState
from dispatcher.zone.troubles import is_present
from dispatcher.zone.unknown import is_for_another


def fail(close: Lifecycle, state: OrderState, event: OrderFailed) -> None:
    if event.ts <= max(state.failed_ts, state.release_ts) or event.ts in state.early_stamps:
        return
    state.failed_ts = event.ts
    driver, at = close.driver_of(state), event.ts
    if driver and driver.has_wrong_clock and at < state.assigned_at:
        at = close.now
    elif is_for_another(state, event):
        close.refuse("order_failed", "unknown_order", order_id=state.order_id)
        return
    if driver:
        progress_of(close.pool).catch_up(close, driver, event.ts)
    order = state.last_stated
    if order is None or state.outcome in ("delivered", "cancelled"):
        close.refuse("order_failed", "order_finished", order_id=state.order_id)
        return
    if event.return_food and state.returning and state.is_in_route:
        return
    # To ask for the way back says that the food has left, so a small chance is enough.
    if event.return_food and (carrier_id := close.carrier_of(state) or doubted_carrier(close, state)):
        carrier = close.pool.drivers.get(carrier_id)
        if carrier and is_present(close, carrier):
            _turn_back(close, state, order, carrier)
            return
        close.alert("unconfirmed", carrier, "the food cannot go back, as the driver who has it is offline", state)
    if state.status != "finished":
        close.end(state, "failed", at)
    elif state.outcome != "failed":
        close.correct(state, "failed", at)


def _turn_back(close: Lifecycle, state: OrderState, order: Order, driver: DriverState) -> None:
    close.drop_from_route(state)
    # Other orders may go first, though not for ever.
    due_at = close.now + close.pool.settings_in(state.zone).default_promise_s
    state.order = replace(order, dropoff=order.pickup, promised_at=due_at, deliver_after=None, max_ride_s=0, priority=0)
    state.returning, state.handover, state.pickup_reported = order, None, True
    # Until the route is retimed, planned progress must not take the stop for made.
    close.reroute(driver, _with_return(close, driver, dropoff_of(state.order, close.now + 1)))
    close.put_on_board(state, driver, "turn_back")


def _with_return(close: Lifecycle, driver: DriverState, back: Stop) -> Route:
    """Customers go first, as far as the bag has room. If the driver goes to that restaurant anyway, it is then."""
    route = driver.route
    most_load = max(edits.capacity_of(close, driver), edits.greatest_load((back, *route)))
    last = next((place for place, stop in enumerate(route) if stop.location == back.location), len(route))
    routes = ((*route[:place], back, *route[place:]) for place in range(last, -1, -1))
    return next(each for each in routes if edits.greatest_load(each) <= most_load)
