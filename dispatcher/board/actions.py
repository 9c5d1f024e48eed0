"""What an operator can ask for, and the commands that bring it about. It does no I/O."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from dispatcher.board.store import PoolCopy
from dispatcher.board.wording import OBSTACLES, REMARKS, status_in_words
from dispatcher.events.encoding import type_name
from dispatcher.events.inputs import (
    AlertAcknowledged,
    DispatchPaused,
    DispatchResumed,
    DriverStatus,
    OrderAssigned,
    OrderDelivered,
    OrderFailed,
    OrderPickedUp,
    OrderReleased,
)
from dispatcher.geometry import Point
from dispatcher.values import Id, Text
from dispatcher.zone.chances import POSSIBLE
from dispatcher.zone.lifecycle import carrier_of
from dispatcher.zone.state import NOWHERE, UNCOLLECTED, WITHOUT_DRIVER, OrderState

Command = (
    OrderAssigned
    | OrderReleased
    | OrderDelivered
    | OrderFailed
    | DispatchPaused
    | DispatchResumed
    | DriverStatus
    | AlertAcknowledged
)
FoodPlace = Literal["driver", "restaurant"]
_Span = Annotated[int, Meta(gt=0, le=7 * 86_400)]


class ConflictError(Exception):
    """The action does not fit the state, so nothing is sent."""


class _Action(Struct, frozen=True, kw_only=True, tag_field="action", tag=str.lower, forbid_unknown_fields=True):
    note: Text | None = None


class _OrderAction(_Action, frozen=True, kw_only=True):
    order_id: Id
    # The order's `version` when the operator decided.
    version: str | None = None


class Assign(_OrderAction, frozen=True, kw_only=True):
    driver_id: Id
    food: FoodPlace | None = None


class Release(_OrderAction, frozen=True, kw_only=True):
    food: FoodPlace | None = None


class Remake(_OrderAction, frozen=True, kw_only=True):
    ready_in_s: _Span | None = None


class Deliver(_OrderAction, frozen=True, kw_only=True):
    pass


class Fail(_OrderAction, frozen=True, kw_only=True):
    return_food: bool = False


class _Switch(_Action, frozen=True, kw_only=True):
    order_id: Id | None = None
    restaurant_id: Id | None = None
    driver_id: Id | None = None
    zone: Id | None = None

    def __post_init__(self) -> None:
        if sum(map(bool, (self.order_id, self.restaurant_id, self.driver_id, self.zone))) != 1:
            raise ValueError("it needs exactly one of order_id, restaurant_id, driver_id and zone")


class Pause(_Switch, frozen=True, kw_only=True):
    for_s: _Span | None = None


class Resume(_Switch, frozen=True, kw_only=True):
    pass


class Acknowledge(_Action, frozen=True, kw_only=True):
    alert_id: Text


Action = Assign | Release | Remake | Deliver | Fail | Pause | Resume | Acknowledge


class Food(Struct):
    # None where the operator has to find out.
    place: FoodPlace | None
    # Who has it, if it is with a driver at all.
    driver_id: str | None


def food_of(pool: PoolCopy, state: OrderState) -> Food:
    driver = pool.drivers.get(state.driver_id or "")
    if (carrier_id := carrier_of(state, driver)) or (state.handover and state.status in UNCOLLECTED):
        return Food("driver", carrier_id)
    may_have_it = bool(state.progress and state.progress.chance("pickup") >= POSSIBLE)
    if state.may_be_with and not may_have_it:
        return Food(None, state.may_be_with)
    is_in_doubt = may_have_it or state.status == "stranded" or (driver and driver.trouble)
    return Food(None if is_in_doubt else "restaurant", state.driver_id)


def handover_place(pool: PoolCopy, state: OrderState, food: FoodPlace | None) -> Point | None:
    """Where the next driver finds the food, unless that is the restaurant."""
    known = food_of(pool, state)
    if (food or known.place) != "driver":
        return None
    if state.handover and state.status in UNCOLLECTED and state.handover.holder_id == known.driver_id:
        return state.details.pickup
    if state.handover and state.handover.named_place and state.handover.holder_id == known.driver_id:
        return state.handover.named_place
    holder = pool.drivers.get(known.driver_id or "")
    if holder is None or holder.position == NOWHERE:
        raise ConflictError("It is not known where the driver with the food is. Have it remade.")
    return holder.position


def version_of(pool: PoolCopy, state: OrderState) -> str:
    """It changes with whatever gives an action another meaning."""
    fate = state.outcome or ("returning" if state.returning else "open")
    return f"{state.attempt}-{state.status}-{fate}-{food_of(pool, state).place or 'unknown'}-{state.release_ts}"


def offered(state: OrderState) -> list[str]:
    """The actions that make sense for the order as it stands."""
    if state.last_stated is None or state.outcome == "cancelled":
        return []
    if state.outcome == "delivered":
        return ["remake"]
    if state.outcome == "presumed" and state.status == "finished":
        # Somebody whom the dispatcher does not know has collected it.
        return ["remake", "deliver", "fail"]
    is_waiting, has_failed = state.status in WITHOUT_DRIVER, state.outcome == "failed"
    fits = {
        "assign": True,
        "release": not is_waiting,
        "remake": not is_waiting or bool(state.release),
        "deliver": not (has_failed or state.returning),
        "fail": not has_failed,
        "pause": state.status in UNCOLLECTED,
    }
    return [name for name, does_fit in fits.items() if does_fit]


def commands_for(action: Action, pool: PoolCopy, zone: str, ts: float, actor: str) -> list[Command]:
    """`zone` is any that leads to the pool. They share one `ts`, at which the dispatcher takes a release first."""

    def command(kind: type[Command], zone: str = zone, **fields: Any) -> Command:
        return kind(ts=ts, zone=zone, actor=actor, note=action.note, **fields)

    if isinstance(action, Acknowledge):
        if action.alert_id not in pool.alerts:
            raise ConflictError("The dispatcher knows no such alert.")
        return [command(AlertAcknowledged, alert_id=action.alert_id)]
    if isinstance(action, Pause | Resume):
        return [_switch(action, pool, ts, command)]
    state = _order(pool, action.order_id)
    if action.version not in (None, version_of(pool, state)):
        raise ConflictError(f"The order has changed meanwhile, so look again. {status_in_words(state)}.")
    if action.__struct_config__.tag not in offered(state):
        raise ConflictError(f"That does not fit the order as it stands. {status_in_words(state)}.")
    if isinstance(action, Assign | Release | Remake):
        _check_no_report_waits(state)
    return [
        command(kind, pool.zone_of(state), order_id=state.order_id, **fields)
        for kind, fields in _steps(action, pool, state, ts)
    ]


def _steps(action: Action, pool: PoolCopy, state: OrderState, ts: float) -> list[tuple[type[Command], dict[str, Any]]]:
    match action:
        case Assign():
            _check_driver(pool, state, action.driver_id)
            assignment = OrderAssigned, {"driver_id": action.driver_id}
            known = food_of(pool, state)
            if state.status in WITHOUT_DRIVER and _food_meant(known, action.food) == (known.place or "restaurant"):
                return [assignment]
            # Only a release reckons with a driver who has the food, or collects it before they hear of this.
            return [_release(pool, state, action.food), assignment]
        case Release():
            return [_release(pool, state, action.food)]
        case Remake():
            return [(OrderReleased, {"remake": True, "ready_at": action.ready_in_s and int(ts) + action.ready_in_s})]
        case Fail():
            return [(OrderFailed, {"return_food": action.return_food})]
        case _:
            return [(OrderDelivered, {})]


def _release(pool: PoolCopy, state: OrderState, food: FoodPlace | None) -> tuple[type[Command], dict[str, Any]]:
    """A `pickup` overrules the dispatcher, which by the close may know more: that the holder rode on, or delivered."""
    known, order, driver = food_of(pool, state), state.last_stated, pool.drivers.get(state.driver_id or "")
    if _food_meant(known, food) == "driver":
        place = handover_place(pool, state, food)
        return OrderReleased, {"pickup": None if known.place == "driver" else place}
    # A plan that runs on is no knowledge.
    is_left_to_plan = driver and not (state.progress or driver.reports_progress)
    overrules = known.place != "restaurant" or is_left_to_plan or (food and state.handover)
    return OrderReleased, {"pickup": order.pickup if order and overrules else None}


def _food_meant(known: Food, stated: FoodPlace | None) -> FoodPlace:
    if known.driver_id and not (stated or known.place):
        raise ConflictError("It is not known where the food is. Ask the driver, and give it as `food`.")
    return stated or known.place or "restaurant"


def _check_no_report_waits(state: OrderState) -> None:
    """The order's state does not show it before the close, and a driver might go for food that is gone."""
    for event in state.inbox:
        if isinstance(event, OrderPickedUp | OrderDelivered):
            raise ConflictError(f"{REMARKS[type_name(event)]} just now. Look again after the next round.")


def _check_driver(pool: PoolCopy, state: OrderState, driver_id: str) -> None:
    """The dispatcher would refuse the driver too, but only after it has obeyed the release."""
    driver = pool.drivers.get(driver_id)
    if driver is None or not (driver.is_online or pool.unread(driver_id)):
        raise ConflictError(f"Choose another driver: {OBSTACLES['driver_offline' if driver else 'unknown_driver']}.")
    if state.is_in_route and state.driver_id == driver_id and not state.returning:
        raise ConflictError("That driver has the order already.")


def _switch(action: Pause | Resume, pool: PoolCopy, ts: float, command: Callable[..., Command]) -> Command:
    for_s = action.for_s if isinstance(action, Pause) else None
    if action.driver_id:
        if (driver := pool.drivers.get(action.driver_id)) is None:
            raise ConflictError("The dispatcher knows no such driver.")
        if for_s:
            raise ConflictError("A driver's pause lasts until it is resumed, so it takes no for_s.")
        return command(DriverStatus, pool.zone_of(driver), driver_id=driver.driver_id, paused=isinstance(action, Pause))
    names: dict[str, Any] = {"order_id": action.order_id, "restaurant_id": action.restaurant_id}
    if action.zone:
        names = {"zone": action.zone, "whole_zone": True}
    if isinstance(action, Resume):
        return command(DispatchResumed, **names)
    if action.order_id:
        _order(pool, action.order_id)
    return command(DispatchPaused, until=for_s and int(ts) + for_s, **names)


def _order(pool: PoolCopy, order_id: str) -> OrderState:
    if (state := pool.orders.get(order_id)) is None:
        raise ConflictError("The dispatcher knows no such order.")
    return state
