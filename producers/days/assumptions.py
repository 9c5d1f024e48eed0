"""What a run rests on, and what keeps a day from a fair comparison with the day as it happened."""

import re
from collections.abc import Mapping, Sequence
from operator import attrgetter

from msgspec.structs import replace

from dispatcher.events.control import Provenance
from dispatcher.events.inputs import OrderDelivered
from dispatcher.settings import Config, Settings, Sources
from producers.days.day import Day
from producers.days.trouble_words import troubles_of

# Fewer deliveries than this say more about luck than about dispatch.
_LEAST_DELIVERIES = 20
# What `import` says of an export's own couriers. Logs hold it as text, so these wordings stay known.
_OF_COURIERS = re.compile(
    r"^There is no roster, .*|^The roster has no positions.*|^[\d,]+ couriers served one restaurant only.*"
    r"| [\d,]+ couriers have a speed of their own\.|^[\d,]+ deliveries name no courier"
)
_FITTED_TRAVEL = "Travel is fitted"
_PACE = ("speed_mps", "pickup_service_s", "dropoff_service_s")


def of_orders(day: Day, stated: Provenance) -> Provenance:
    """What holds for every run of a log. `stated` is what the importer said, and the rest shows in the log itself."""
    orders = [order for order in day.orders if not order.cancellation]
    assumptions, unknowns = list(stated.assumptions), list(stated.unknowns)
    if uncooked := sum(not order.created.ready_at and order.ready_at <= order.created.ts for order in orders):
        assumptions.append(f"{uncooked:,} orders have no ready time, so their cooking takes no time.")
    if uncooked * 2 > len(orders):
        unknowns.append("cooking times are unknown")
    if not day.actual:
        assumptions.append("The data has no actual delivery times to check the simulation against.")
    elif "speed_mps" not in stated.fitted:
        unknowns.append("speeds are not fitted to actual rides")
    return replace(stated, assumptions=assumptions, unknowns=unknowns + _too_few(day, len(orders)))


def without_couriers(stated: Provenance) -> Provenance:
    """For a day on which none of the log's own drivers works."""

    def others(texts: Sequence[str]) -> list[str]:
        return [rest for text in texts if (rest := _OF_COURIERS.sub("", text))]

    return replace(stated, assumptions=others(stated.assumptions), unknowns=others(stated.unknowns))


def assumptions_of(day: Day, config: Config, quotes: bool = False) -> list[str]:
    """All that one run assumed: the day's own, those that follow from its settings, and its troubles."""
    assumptions, fitted = list(day.provenance.assumptions), day.provenance.fitted
    # A rough day keeps its own pace, whatever the dispatcher is set to believe.
    rules = Sources().config(day.settings, day.zone_settings) if day.rough else config
    world = rules.dispatch
    if quotes:
        assumptions.append("Each order is promised the time that the dispatcher quotes for it.")
    elif unpromised := sum(not order.created.promised_at and not order.cancellation for order in day.orders):
        minutes = config.dispatch.default_promise_s / 60
        assumptions.append(f"{unpromised:,} orders have no promised time, and are due in {minutes:g} minutes or more.")
    if day.log and any(fitted.get(name) != getattr(world, name) for name in _PACE):
        assumptions = [text for text in assumptions if not text.startswith(_FITTED_TRAVEL)]
        assumptions.append(_pace(day, world, "speed_mps" in fitted))
    if day.is_benchmark:
        assumptions.append("Travel and trips follow the rules of the MDRP benchmark.")
    elif not config.roads.osrm_url:
        assumptions.append(f"There is no street map: a way is {world.detour:g} times as long as the straight line.")
    pace = attrgetter(*_PACE, "detour")
    if own := [zone for zone in day.order_zones() if pace(rules.for_zone(zone)) != pace(world)]:
        assumptions.append(f"Travel or stops take their own time in {', '.join(own)}.")
    return assumptions + troubles_of(day)


def _pace(day: Day, settings: Settings, is_overruled: bool) -> str:
    origin = "Settings overrule what was fitted" if is_overruled else "Travel is not fitted"
    speed = f" A driver with no stated speed goes {settings.speed_mps * 3.6:.0f} km/h."
    return (
        f"{origin} to actual rides.{speed if any(not shift.speed_mps for shift in day.shifts) else ''} "
        f"A pickup takes {settings.pickup_service_s} seconds, and a drop-off {settings.dropoff_service_s}."
    )


def of_all_runs(by_run: Mapping[str, Sequence[str]]) -> list[str]:
    """What all runs assumed, and then the rest, each with the runs that did."""
    runs = {text: [name for name, own in by_run.items() if text in own] for own in by_run.values() for text in own}
    shared = [text for text, names in runs.items() if len(names) == len(by_run)]
    return shared + [f"Only in {'; '.join(names)}: {text}" for text, names in runs.items() if text not in shared]


def _too_few(day: Day, wanted: int) -> list[str]:
    # A delivery may name any zone of its city, and other cities may get copies of it.
    reports = (event for event in day.actual if isinstance(event, OrderDelivered) and event.copy_number <= 1)
    delivered = len({(day.borders.city_of(event.zone), event.order_id) for event in reports})
    if day.actual and delivered < max(_LEAST_DELIVERIES, wanted / 2):
        return [f"only {delivered:,} of the orders {'has' if delivered == 1 else 'have'} an actual delivery time"]
    return []
