"""When an order would arrive if it were placed now. Nothing here changes the pool."""

import math
from collections.abc import Mapping
from copy import copy
from typing import Literal, TypedDict

from msgspec.structs import replace

from dispatcher.errors import BadRecord, Cause
from dispatcher.events.codec import Reader
from dispatcher.events.inputs import OrderCancelled, OrderCreated
from dispatcher.events.names import NearMisses
from dispatcher.planning.foresight import Neighbourhood, Sight, foresee, foresee_preorder, neighbourhood
from dispatcher.planning.matrix import RoadSource
from dispatcher.planning.model import Order, Window
from dispatcher.planning.planner import Planner
from dispatcher.planning.preorders import NOTICE_S, scheduled_until
from dispatcher.values import NameKind, Reason
from dispatcher.zone import learning
from dispatcher.zone.forecast import learned_times
from dispatcher.zone.intake import begin_order, check_creation
from dispatcher.zone.margins import quoted_times
from dispatcher.zone.newcomers import brought_up_to_date, expected_drivers, stand_in
from dispatcher.zone.state import NOT_YET, DriverState, OrderState, PoolState

NoQuote = Reason | Literal["zone_failed", "order_finished"]


class Quote(TypedDict):
    """Either both times, in Unix seconds, or the reason why there are none."""

    dropoff_at: int | None
    dropoff_by: int | None
    reason: NoQuote | None


class _Unspoken(NearMisses):
    """Each name is warned of only once, and that is left for the order itself."""

    def report(self, kind: NameKind, name: str, message: str) -> None:
        pass


_reader = Reader(_Unspoken())


def read_order(record: bytes | str | Mapping[str, object]) -> OrderCreated:
    contents = _reader.read_submitted(record)
    for content in contents:
        if isinstance(content, BadRecord):
            raise content
    if len(contents) != 1:
        raise BadRecord(Cause.NOT_AN_OBJECT, f"a quote takes one order_created, not {len(contents)} events")
    if not isinstance(event := contents[0], OrderCreated):
        raise BadRecord(Cause.UNKNOWN_TYPE, "a quote takes an order_created, and no other event")
    return event


def no_quote(reason: NoQuote) -> Quote:
    return Quote(dropoff_at=None, dropoff_by=None, reason=reason)


def quote(pool: PoolState, event: OrderCreated, roads: RoadSource | None, closed_at: int) -> Quote:
    """`closed_at` is the latest close that is known. The order is placed at its `ts`, or else just after that."""
    check_creation(pool, event)
    if pool.header.failed_since != NOT_YET:
        return no_quote("zone_failed")
    window_s = pool.settings.window_s
    now = max(closed_at, int(event.ts) // window_s * window_s)
    pool = copy(pool)
    pool.header = replace(pool.header, closed_at=now)
    state = _state_of(pool, event)
    sight = "order_finished" if _is_cancelled(state) else _sight_of(pool, state, roads)
    if not isinstance(sight, Sight):
        return no_quote(sight)
    dropoff_at, dropoff_by = quoted_times(pool, sight)
    return Quote(dropoff_at=dropoff_at, dropoff_by=dropoff_by, reason=None)


def _state_of(pool: PoolState, event: OrderCreated) -> OrderState:
    """A repeat of a known order asks about that order."""
    known = pool.orders.get(event.order_id)
    if known and known.status != "unseen":
        if _is_cancelled(known):
            is_new = event.ts > max(each.ts for each in known.inbox if isinstance(each, OrderCancelled))
        elif known.outcome == "cancelled":
            is_new = event.ts > known.cancelled_ts
        else:
            is_new = event.snapshot and known.status == "waiting"
        if not is_new:
            return known
    state = OrderState(order_id=event.order_id, status="waiting")
    begin_order(pool, state, event)
    return state


def _is_cancelled(state: OrderState) -> bool:
    """By a record that waits for the close. At one instant, a cancellation comes after a creation."""
    if not state.inbox or state.status == "finished":
        return False
    kinds = (OrderCancelled, OrderCreated)
    words = [(each.ts, isinstance(each, OrderCancelled)) for each in state.inbox if isinstance(each, kinds)]
    return bool(words) and max(words)[1]


def _sight_of(pool: PoolState, state: OrderState, roads: RoadSource | None) -> Sight | NoQuote:
    now = pool.now
    if state.status in ("finished", "presumed") or state.returning:
        return "order_finished"
    if state.status == "stranded":
        return "stranded"
    if state.is_in_route:
        stops = pool.drivers[state.driver_id or ""].stops
        dropoff_at = max(now, *(stop.at for stop in stops if stop.order_id == state.order_id))
        return Sight(dropoff_at, dropoff_at - max(now, state.details.ready_at), 0)
    if (starts_at := _first_close(pool, state)) is None:
        return "paused"
    order = learning.as_planned(pool, state)
    if starts_at > now + NOTICE_S or _is_preorder(pool, state):
        if not pool.drivers:
            return "no_driver"
        around, drivers = None, [stand_in(order)]
    else:
        around = _around(pool, order, starts_at)
        drivers = brought_up_to_date(pool, around.drivers)
    learning.with_slowness(pool, drivers)
    for driver in drivers:
        if not driver.route:
            driver.available_at = max(driver.available_at or 0, starts_at)
    order = replace(order, ready_at=max(order.ready_at, starts_at))
    window = Window(now=now, orders=[order], drivers=drivers)
    times = roads.fetch({pool.name: (window, pool.settings)}).get(pool.name) if roads and drivers else None
    planner = Planner(replace(pool.settings, **learned_times(pool)) if pool.learns else pool.settings)
    if around is None:
        return foresee_preorder(planner, now, order, drivers[0], times)
    [sight] = foresee(planner, now, [order], around._replace(drivers=drivers), times)
    # With the promise waived, only the end of every shift is left to make an order late.
    return "no_driver" if sight == "on_time" else sight


def _first_close(pool: PoolState, state: OrderState) -> int | None:
    """At which no pause holds the order. None if one has no end."""
    window_s = pool.settings.window_s
    close = pool.now + window_s
    while pause := pool.pause_of(state, close):
        if pause.until is None:
            return None
        close += math.ceil((pause.until - close) / window_s) * window_s
    return close


def _is_preorder(pool: PoolState, state: OrderState) -> bool:
    order, close = state.details, pool.now + pool.settings.window_s
    is_far = max(order.ready_at, order.deliver_after or 0) > close + NOTICE_S
    return is_far and scheduled_until(order, pool.settings_in(state.zone)) > close


def _around(pool: PoolState, order: Order, starts_at: int) -> Neighbourhood[DriverState]:
    """An order that a pause holds is a rival if it comes free no later than this one."""
    waiting = (pool.orders[key] for key in sorted(pool.waiting | pool.paused) if key != order.order_id)
    rivals = [
        state.details
        for state in waiting
        if not (_is_cancelled(state) or (pool.pauses and pool.pause_of(state, starts_at)))
        and (state.reason or not _is_preorder(pool, state))
    ]
    around = neighbourhood(order, expected_drivers(pool), rivals)
    return around._replace(rivals=[_as_rival(pool, pool.orders[each.order_id]) for each in around.rivals])


def _as_rival(pool: PoolState, state: OrderState) -> Order:
    order = learning.as_planned(pool, state)
    if pool.pauses and pool.pause_of(state, pool.now + pool.settings.window_s):
        return replace(order, ready_at=max(order.ready_at, _first_close(pool, state) or 0))
    return order
