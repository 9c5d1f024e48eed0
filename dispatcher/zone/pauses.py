"""Pauses of a zone, a restaurant or an order. The newest word on each counts, and the close acts on it."""

from dispatcher.errors import BadRecord, Cause
from dispatcher.events.inputs import DispatchPaused, DispatchResumed
from dispatcher.values import Obstacle
from dispatcher.zone.lifecycle import Lifecycle, move
from dispatcher.zone.progress import progress_of
from dispatcher.zone.state import NOT_YET, OrderState, Pause, PoolState, Remark, Scope
from dispatcher.zone.timeouts import SECOND_CHANCE_S
from dispatcher.zone.unknown import PATIENCE_S

_UNKNOWN: dict[Scope, Obstacle] = {"zone": "unknown_zone", "restaurant": "unknown_restaurant", "order": "unknown_order"}


def take_pause(pool: PoolState, event: DispatchPaused | DispatchResumed) -> None:
    until = event.until if isinstance(event, DispatchPaused) else None
    if until is not None and until <= event.ts:
        problem = "the pause ends before it begins; a time with no offset is read as UTC: is it local time?"
        raise BadRecord(Cause.INVALID_FIELD, problem)
    new = Pause(*_subject_of(event), event.zone, Remark.of(event), event.ts, until, is_checked=event.copy_number > 0)
    old, new.from_row = pool.pauses.get(new.key), event.from_row
    if event.from_row and isinstance(event, DispatchResumed) and not (old and old.from_row):
        # Orders that were never held have that status too, and the table knows nothing of an operator's pause.
        return
    if old is None and len(pool.pauses) >= pool.settings.max_waiting_orders:
        raise BadRecord(Cause.LIMIT_REACHED, f"there are already {len(pool.pauses)} pauses (max_waiting_orders)")
    is_repeat = old is not None and (old.word, old.until) == (new.word, new.until)
    pause = pool.pauses[new.key] = new if old is None else old if is_repeat else max(old, new, key=_rank)
    pause.was_ever_on = isinstance(event, DispatchPaused) or (old is not None and old.was_ever_on)
    pool.changed_pauses.add(new.key)


def _subject_of(event: DispatchPaused | DispatchResumed) -> tuple[Scope, str]:
    names: dict[Scope, str | None] = {"restaurant": event.restaurant_id, "order": event.order_id}
    names["zone"] = event.zone if event.whole_zone else None
    named = [(scope, name) for scope, name in names.items() if name]
    if len(named) != 1:
        cause = Cause.INVALID_FIELD if named else Cause.MISSING_FIELD
        raise BadRecord(cause, "it needs exactly one of restaurant_id, order_id and whole_zone: true")
    return named[0]


def _rank(pause: Pause) -> tuple[float, str, int]:
    """Within an instant, a resumption is last."""
    return pause.ts, pause.word.type, pause.until or 0


def review_pauses(close: Lifecycle) -> None:
    """Comes before orders expire."""
    pool = close.pool
    for _, pause in sorted(pool.pauses.items()):
        if pause.heard_at is None:
            _hear(close, pause)
        _age(close, pause)
    for state in [pool.orders[order_id] for order_id in pool.paused]:
        if pool.pause_of(state) is None:
            move(pool, state, "unpause")
            state.kept_until = max(state.kept_until, close.now + SECOND_CHANCE_S)
    _hold(pool)


def report_paused(close: Lifecycle) -> None:
    """Comes last before the planning, when no more orders lose their drivers."""
    pool, late = close.pool, dict[str, list[OrderState]]()
    _hold(pool)
    for state in [pool.orders[order_id] for order_id in sorted(pool.paused)]:
        close.report(state, "paused")
        if state.details.promised_at <= close.now and (pause := pool.pause_of(state)) and not pause.has_alerted:
            late.setdefault(pause.key, []).append(state)
    for key, orders in sorted(late.items()):
        pause = pool.pauses[key]
        pause.has_alerted = True
        pool.changed_pauses.add(key)
        names = ", ".join(state.order_id for state in orders[:10])
        detail = f"the pause of the {pause.scope} {pause.name} holds orders past their promise: {names}"
        close.alert("paused", None, detail, orders[0])


def _hold(pool: PoolState) -> None:
    for state in [pool.orders[order_id] for order_id in pool.waiting] if pool.pauses else ():
        if pause := pool.pause_of(state):
            move(pool, state, "pause")
            state.remark(pause.word)


def _hear(close: Lifecycle, pause: Pause) -> None:
    pool = close.pool
    pause.heard_at, pause.ts = close.now, min(pause.ts, close.now)
    pool.changed_pauses.add(pause.key)
    orders = _orders_under(pool, pause)
    if pause.word.type == "dispatch_resumed":
        if not (pause.was_ever_on or pause.is_checked):
            _refuse(close, pause, "not_paused")
        pause.is_checked = True
        for state in (each for each in orders if each.status == "paused"):
            state.remark(pause.word)
            pool.changed_orders.add(state.order_id)
    elif pause.scope != "zone" and pause.holds(close.now):
        for state in orders:
            _take_back(close, state, pause)


def _take_back(close: Lifecycle, state: OrderState, pause: Pause) -> None:
    driver, progress = close.driver_of(state), progress_of(close.pool)
    # An operator who chose a driver after the pause knew of it.
    if state.override_ts >= pause.ts or (pause.scope == "restaurant" and (state.handover or state.returning)):
        return
    if driver:
        progress.catch_up(close, driver, pause.ts)
    if driver and state.is_in_route:
        state.remark(pause.word)
        close.pool.changed_orders.add(state.order_id)
        if progress.may_have_food(close.pool, driver, state, close.now):
            detail = f"the {pause.scope} is paused, and the order stays with its driver, who may have the food"
            close.alert("paused", driver, detail, state)
        else:
            close.release(state, "operator")
    elif pause.scope == "order" and state.status in ("presumed", "finished"):
        pause.is_void = True
        _refuse(close, pause, "order_finished")


def _age(close: Lifecycle, pause: Pause) -> None:
    pool, heard_at = close.pool, pause.heard_at or 0
    if not pause.is_checked and ((is_known := _is_known(pool, pause)) or close.now >= heard_at + PATIENCE_S):
        pause.is_checked = True
        pool.changed_pauses.add(pause.key)
        if not is_known:
            _refuse(close, pause, _UNKNOWN[pause.scope])
    is_moot = not pause.holds(close.now) or (pause.scope == "order" and pause.name not in pool.orders)
    if is_moot and close.now >= heard_at + max(pool.settings.forget_order_s, PATIENCE_S):
        pool.forget_pause(pause.key)


def _orders_under(pool: PoolState, pause: Pause) -> list[OrderState]:
    if pause.scope == "order":
        found = [pool.orders[pause.name]] if pause.name in pool.orders else []
    elif pause.scope == "zone":
        found = [state for state in pool.orders.values() if (state.zone or pool.name) == pause.name]
    else:
        orders = ((state, state.order or (state.ending and state.ending.order)) for state in pool.orders.values())
        found = [state for state, order in orders if order and order.restaurant_id == pause.name]
    return sorted((state for state in found if state.status != "unseen"), key=lambda state: state.order_id)


def _is_known(pool: PoolState, pause: Pause) -> bool:
    drivers = (driver for driver in pool.drivers.values() if driver.seen_at != NOT_YET)
    if pause.scope == "zone" and (
        pause.name in pool.zone_settings or any((driver.zone or pool.name) == pause.name for driver in drivers)
    ):
        return True
    if pause.scope == "restaurant" and (
        pause.name in pool.kitchens or any(pause.name in driver.restaurants for driver in drivers)
    ):
        return True
    return bool(_orders_under(pool, pause))


def _refuse(close: Lifecycle, pause: Pause, cause: Obstacle) -> None:
    names = {} if pause.scope == "zone" else {f"{pause.scope}_id": pause.name}
    close.refuse(pause.word.type, cause, is_last=True, zone=pause.zone, **names)
