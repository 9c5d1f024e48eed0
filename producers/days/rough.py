"""A rough day, which does not keep to the plan. Each draw hangs on the seed and on ids, so that runs compare."""

import math

from msgspec.structs import replace

from dispatcher.events.inputs import OrderUpdated
from producers.days.day import Day, ScriptedOrder, Shift
from producers.days.noise import dice_for
from producers.days.troubles import Feed, Rough, Troubles

OFFER_TIMEOUT_S = 90


def roughened(day: Day, seed: int, feed: Feed = "progress", troubles: Troubles | None = None) -> Day:
    rough = Rough(seed=seed, feed=feed, troubles=troubles or Troubles())
    return replace(
        day,
        name=f"{day.name}, rough, {feed} feed",
        orders=[rough_order(order, rough) for order in day.orders],
        shifts=[_rough_shift(shift, rough) for shift in day.shifts],
        defaults={**day.defaults, "offer_timeout_s": OFFER_TIMEOUT_S} if feed == "full" else day.defaults,
        rough=rough,
    )


def rough_order(order: ScriptedOrder, rough: Rough) -> ScriptedOrder:
    """The kitchen's habit and the order's own luck are never announced. A long delay is."""
    created, troubles = order.created, rough.troubles
    placed_at = math.ceil(created.ts)
    due_at = max(order.ready_at, placed_at)
    habit_s = dice_for(rough.seed, "kitchen", created.zone, created.restaurant_id).uniform(*troubles.kitchen_habit_s)
    dice = dice_for(rough.seed, "cooking", created.zone, created.order_id)
    late_s = round(habit_s + dice.gauss(0, troubles.kitchen_spread_s))
    if dice.random() < troubles.long_delay_share:
        told_at = dice.randint(placed_at, due_at)
        due_at += dice.randint(*troubles.long_delay_s)
        update = OrderUpdated(ts=told_at, zone=created.zone, order_id=created.order_id, ready_at=due_at)
        order = replace(order, updates=(*order.updates, update))
    return replace(order, ready_at=max(placed_at, due_at + late_s))


def _rough_shift(shift: Shift, rough: Rough) -> Shift:
    troubles = rough.troubles
    city = dice_for(rough.seed, "city", shift.zone).uniform(*troubles.city_slowness)
    own = dice_for(rough.seed, "pace", shift.zone, shift.driver_id).lognormvariate(0, troubles.driver_spread)
    return replace(shift, slowness=shift.slowness * city * own)
