"""The synthetic city's few unusual orders and drivers. They have their own dice, so the rest stays as it is."""

from msgspec.structs import replace

from dispatcher.events.inputs import OrderUpdated
from dispatcher.geometry import Point
from producers.days.day import Day, ScriptedOrder, Shift
from producers.days.noise import dice_for

_SKILL = "alcohol"
_PRIORITY = 50
_HOT_RIDE_S = 15 * 60
_PREORDER_LEAD_S, _PREORDER_WINDOW_S = 60 * 60, 20 * 60
_NEW_DOOR_DEG, _NEW_DOOR_AFTER_S = 0.003, 180
_ORDER_SHARES = {"alcohol": 2, "urgent": 2, "hot": 2, "preorder": 1, "new_door": 1, "usual": 92}
_SHORT_TRIP_M = 3000
_BREAK_S = 20 * 60
_DRIVER_SHARES = {"no_alcohol": 25, "short_trips": 8, "chain": 4, "break": 8, "usual": 55}
# So many common drivers take any order, so that even a tiny fleet can deliver the day.
_ALL_ROUNDERS = 3
_CHAIN = ("r2", "r3")


def with_special_cases(day: Day, seed: int) -> Day:
    all_rounders = [shift.driver_id for shift in day.shifts if not shift.restaurant_id][:_ALL_ROUNDERS]
    licensed = [replace(shift, skills=(_SKILL,)) for shift in day.shifts]
    return replace(
        day,
        orders=[special_order(order, seed) for order in day.orders],
        shifts=[shift if shift.driver_id in all_rounders else _special_shift(shift, seed) for shift in licensed],
    )


def special_order(order: ScriptedOrder, seed: int) -> ScriptedOrder:
    created = order.created
    dice = dice_for(seed, "special order", created.zone, created.order_id)
    match dice.choices(list(_ORDER_SHARES), list(_ORDER_SHARES.values()))[0]:
        case "alcohol":
            return replace(order, created=replace(created, skills=(_SKILL,)))
        case "urgent":
            return replace(order, created=replace(created, priority=_PRIORITY))
        case "hot":
            return replace(order, created=replace(created, max_ride_s=_HOT_RIDE_S))
        case "preorder":
            wanted_at = int(created.ts) + _PREORDER_LEAD_S
            ready_at = wanted_at - _HOT_RIDE_S // 2
            times = {"ready_at": ready_at, "deliver_after": wanted_at, "promised_at": wanted_at + _PREORDER_WINDOW_S}
            return replace(order, created=replace(created, **times), ready_at=ready_at)
        case "new_door":
            lon, lat = (round(axis + dice.uniform(-1, 1) * _NEW_DOOR_DEG, 6) for axis in created.dropoff.east_north)
            ts, door = created.ts + _NEW_DOOR_AFTER_S, Point(lat=lat, lon=lon)
            return replace(
                order, updates=(OrderUpdated(ts=ts, zone=created.zone, order_id=created.order_id, dropoff=door),)
            )
    return order


def _special_shift(shift: Shift, seed: int) -> Shift:
    dice = dice_for(seed, "special driver", shift.zone, shift.driver_id)
    match dice.choices(list(_DRIVER_SHARES), list(_DRIVER_SHARES.values()))[0]:
        case "no_alcohol":
            return replace(shift, skills=None)
        case "short_trips":
            return replace(shift, max_trip_m=_SHORT_TRIP_M)
        case "chain" if not shift.restaurant_id:
            return replace(shift, restaurant_ids=_CHAIN)
        case "break":
            starts_at = shift.starts_at + dice.randrange(9 * _BREAK_S)
            return replace(shift, pauses=((starts_at, starts_at + _BREAK_S),))
    return shift
