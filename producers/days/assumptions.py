"""What a day from a log rests on, and what keeps it from a fair comparison with the day as it happened."""

from dispatcher.events.control import Provenance
from dispatcher.events.inputs import OrderDelivered
from dispatcher.settings import Settings
from producers.days.day import Day

# Fewer deliveries than this say more about luck than about dispatch.
_LEAST_DELIVERIES = 20


def of_orders(day: Day, stated: Provenance, settings: Settings, has_roads: bool) -> Provenance:
    """`stated` is what the importer said. The rest shows in the log itself."""
    orders = [order for order in day.orders if not order.cancellation]
    assumptions, unknowns = list(stated.assumptions), list(stated.unknowns)
    if uncooked := sum(not order.created.ready_at and order.ready_at <= order.created.ts for order in orders):
        assumptions.append(f"{uncooked:,} orders have no ready time, so their cooking takes no time.")
    if uncooked * 2 > len(orders):
        unknowns.append("cooking times are unknown")
    if unpromised := sum(not order.created.promised_at for order in orders):
        minutes = settings.default_promise_s / 60
        assumptions.append(f"{unpromised:,} orders have no promised time, and are due in {minutes:g} minutes or more.")
    if "speed_mps" not in stated.fitted:
        assumptions.append(
            f"Travel is not fitted to actual rides. A driver with no stated speed goes {settings.speed_mps * 3.6:.0f} "
            f"km/h. A pickup takes {settings.pickup_service_s} seconds, and a drop-off {settings.dropoff_service_s}."
        )
        if day.actual:
            unknowns.append("speeds are not fitted to actual rides")
    if not has_roads:
        assumptions.append(f"There is no street map: a way is {settings.detour:g} times as long as the straight line.")
    if day.actual:
        assumptions.append("Simulated kitchens and drivers keep to the plan, unless the day is rough or noisy.")
    else:
        assumptions.append("The data has no actual delivery times, so the runs compare only with each other.")
    unknowns += _too_few(day, len(orders))
    return Provenance(timezone=stated.timezone, assumptions=assumptions, unknowns=unknowns, fitted=stated.fitted)


def _too_few(day: Day, wanted: int) -> list[str]:
    # A delivery may name any zone of its city, and other cities may get copies of it.
    reports = (event for event in day.actual if isinstance(event, OrderDelivered) and event.copy_number <= 1)
    delivered = len({(day.borders.city_of(event.zone), event.order_id) for event in reports})
    if day.actual and delivered < max(_LEAST_DELIVERIES, wanted / 2):
        return [f"only {delivered:,} of the orders {'has' if delivered == 1 else 'have'} an actual delivery time"]
    return []
