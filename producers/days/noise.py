"""What goes wrong on a real day. Each draw hangs on the seed and on ids alone, so every policy meets the same day."""

import math
from random import Random

from msgspec.structs import replace

from dispatcher.events.inputs import OrderCancelled, OrderUpdated
from producers.days.day import Day, Rejections, ScriptedOrder, Shift

LATE_KITCHEN_SHARE = 0.2
KITCHEN_DELAY_S = (60, 600)
SLOW_DRIVER_SHARE = 0.25
SLOWNESS = (1.1, 1.4)
REJECTION_SHARE = 0.05
CANCELLATION_SHARE = 0.02


def with_noise(day: Day, seed: int) -> Day:
    return replace(
        day,
        name=f"{day.name}, with noise",
        orders=[troubled_order(order, seed) for order in day.orders],
        shifts=[troubled_shift(shift, seed) for shift in day.shifts],
        rejections=Rejections(REJECTION_SHARE, seed),
    )


def troubled_order(order: ScriptedOrder, seed: int) -> ScriptedOrder:
    zone, order_id, placed_at = order.created.zone, order.created.order_id, math.ceil(order.created.ts)
    dice = dice_for(seed, "order", zone, order_id)
    due_at = max(order.ready_at, placed_at)
    if dice.random() < LATE_KITCHEN_SHARE:
        # The kitchen owns up only when the food was due.
        ready_at = due_at + dice.randint(*KITCHEN_DELAY_S)
        update = OrderUpdated(ts=due_at, zone=zone, order_id=order_id, ready_at=ready_at)
        order = replace(order, ready_at=ready_at, updates=(*order.updates, update))
    if dice.random() < CANCELLATION_SHARE and order.cancellation is None:
        # While the food cooks, so that no policy escapes it by being quick.
        cancelled = OrderCancelled(ts=dice.randint(placed_at, due_at), zone=zone, order_id=order_id)
        order = replace(order, cancellation=cancelled)
    return order


def troubled_shift(shift: Shift, seed: int) -> Shift:
    dice = dice_for(seed, "driver", shift.zone, shift.driver_id)
    return replace(shift, slowness=dice.uniform(*SLOWNESS)) if dice.random() < SLOW_DRIVER_SHARE else shift


def is_rejected(rejections: Rejections, zone: str, order_id: str, driver_id: str) -> bool:
    share = rejections.share
    return share > 0 and dice_for(rejections.seed, "offer", zone, order_id, driver_id).random() < share


def dice_for(seed: int, *subject: str) -> Random:
    return Random(ascii((seed, *subject)))


def among(share: float, seed: int, *subject: str) -> Random | None:
    """The subject's dice, if the subject is one of the `share`."""
    if share and (dice := dice_for(seed, *subject)).random() < share:
        return dice
    return None
