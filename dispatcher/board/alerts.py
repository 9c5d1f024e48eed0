"""What calls for a person. The state says what is open, and the output events add details and what came before."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from msgspec import Struct

from dispatcher.board.store import PoolCopy, StoryEvent
from dispatcher.board.wording import alert_in_words, reason_in_words
from dispatcher.engine.fixes.phones import RIVAL_S
from dispatcher.engine.fixes.rows import PHONE
from dispatcher.zone.chances import LIKELY
from dispatcher.zone.state import NOT_YET, DriverState, OrderState, Remark

# An alert that is no longer open stays on the board for this long.
RECENT_S = 900
# The state keeps no trace of these, so they count as open while they are recent.
_ONE_OFF_KINDS = ("edit_refused", "given_up", "paused")
_CONFLICT_AT = (PHONE.dtype.names or ()).index("conflict_at")


class OrderNow(Struct):
    order_id: str
    status: str
    driver_id: str | None
    zone: str


class BoardAlert(Struct, kw_only=True):
    kind: str
    is_open: bool
    title: str
    detail: str
    advice: str
    at: int | None
    driver_id: str | None
    orders: list[OrderNow]
    # Those of its orders, or else where its driver is. None if it is about the whole pool.
    zones: list[str] | None
    # What an `alert_acknowledged` must name, if the board has heard the event.
    alert_id: str | None = None
    acknowledged: Remark | None = None

    @property
    def is_failure(self) -> bool:
        """The pool is set aside."""
        return self.kind == "zone_failed" and self.is_open

    def concerns(self, zone: str | None) -> bool:
        return zone is None or self.zones is None or zone in self.zones


def alerts_of(pool: PoolCopy, events: Sequence[StoryEvent], now: int) -> list[BoardAlert]:
    """The most pressing first. `events` are the pool's alerts and final reasons."""
    alerts = [*_delivery_alerts(pool, events), *_phone_alerts(pool, events, now), *_failure_alerts(pool, events)]
    standing = {(alert.kind, alert.driver_id, order.order_id) for alert in alerts for order in alert.orders}
    standing |= {(alert.kind, alert.driver_id, "") for alert in alerts if not alert.orders}
    recent = [
        event
        for event in events
        if event.window_end > now - RECENT_S and (event.kind, event.driver_id, event.order_id or "") not in standing
    ]
    taken_back = defaultdict(list)
    for state in pool.orders.values() if recent else ():
        if state.taken_from is not None:
            taken_back[state.taken_from, state.released_at].append(state)
    for event in recent:
        kind, named = event.kind or "given_up", pool.orders.get(event.order_id or "")
        orders = [named] if named else taken_back[event.driver_id or "", event.window_end]
        detail = event.detail or reason_in_words(event.reason)
        alert = _alert(pool, kind, detail, event.window_end, event.driver_id, orders, is_open=kind in _ONE_OFF_KINDS)
        if not (orders or event.is_pool_wide):
            alert.zones = [event.zone]
        alerts.append(alert)
    _name(pool, alerts, events)
    return sorted(alerts, key=_rank)


def _rank(alert: BoardAlert) -> tuple[int, ...]:
    """A phone's fault puts no dinner at risk, so it comes after the others."""
    is_of_phone = alert.kind in ("clock", "positions_conflict")
    is_in_hand = alert.is_open and alert.acknowledged is not None
    return not alert.is_open, not alert.is_failure, is_in_hand, is_of_phone, -(alert.at or 0)


def _name(pool: PoolCopy, alerts: list[BoardAlert], events: Sequence[StoryEvent]) -> None:
    """Each gets the id of the latest event that tells of it. Any event about a stranded order does."""
    told = [event for event in events if event.type == "alert"]
    latest = {(kind, each.driver_id, each.order_id): each for each in told for kind in (each.kind, "stranded")}
    for alert in alerts:
        order_ids = [*(order.order_id for order in alert.orders), None]
        if event := next(filter(None, (latest.get((alert.kind, alert.driver_id, key)) for key in order_ids)), None):
            sent = pool.alerts.get(event.event_id or "")
            alert.alert_id, alert.acknowledged = event.event_id, sent.acknowledged if sent else None


def _failure_alerts(pool: PoolCopy, events: Sequence[StoryEvent]) -> Iterator[BoardAlert]:
    """A failing close is marked in the header. A state that does not open stays as it is, beside its input."""
    told = [event for event in events if event.kind == "zone_failed" and event.pool_name == pool.name]
    if (since := pool.header.failed_since) != NOT_YET:
        detail = told[-1].detail if told and told[-1].window_end >= since else None
        yield _alert(pool, "zone_failed", detail or "every close fails", since, None, [])
    elif told and (unanswered := [event for event in told if event.window_end > pool.last_active_at]):
        yield _alert(pool, "zone_failed", unanswered[-1].detail or "", unanswered[0].window_end, None, [])
    elif pool.stored_input:
        yield _alert(pool, "zone_failed", "the saved state does not open", NOT_YET, None, [])


def _delivery_alerts(pool: PoolCopy, events: Sequence[StoryEvent]) -> Iterator[BoardAlert]:
    by_order = {(event.driver_id, event.order_id): event for event in events if event.kind not in _ONE_OFF_KINDS}
    explained = set()
    for state in pool.orders.values():
        doubted_at = state.progress.doubted_at if state.progress and state.is_in_route else NOT_YET
        is_stranded = state.status == "stranded" or (state.is_in_route and state.reason == "stranded")
        if not is_stranded and doubted_at == NOT_YET:
            continue
        explained.add(state.driver_id)
        driver, event = pool.drivers.get(state.driver_id or ""), by_order.get((state.driver_id, state.order_id))
        if is_stranded:
            kind, detail = "stranded", reason_in_words("stranded")
        elif event:
            kind, detail = event.kind or "", event.detail or ""
        else:
            kind, detail = _kind_from_state(state, driver), ""
        yield _alert(pool, kind, detail, doubted_at, state.driver_id, [state])
    for driver in pool.drivers.values():
        if driver.trouble and driver.route and driver.driver_id not in explained:
            carried = dict.fromkeys(stop.order_id for stop in driver.route)
            orders = [pool.orders[order_id] for order_id in carried if order_id in pool.orders]
            yield _alert(pool, driver.trouble, "", driver.troubled_at, driver.driver_id, orders)


def _kind_from_state(state: OrderState, driver: DriverState | None) -> str:
    """For an alert whose event the board has not heard."""
    if driver and driver.trouble:
        return driver.trouble
    pickup = state.tracked.evidence.get("pickup")
    is_waiting = state.status == "assigned" and pickup and pickup.present and pickup.present.chance >= LIKELY
    return "long_wait" if is_waiting else "unconfirmed"


def _phone_alerts(pool: PoolCopy, events: Sequence[StoryEvent], now: int) -> Iterator[BoardAlert]:
    if (since := pool.header.feed_silent_since) != NOT_YET:
        yield _alert(pool, "feed_silent", "most phones fell silent together", since, None, [])
    latest = {(event.kind, event.driver_id): event for event in events}
    standing = [("clock", driver_id) for driver_id, driver in pool.drivers.items() if driver.has_wrong_clock]
    standing += [("positions_conflict", key) for key, row in pool.phones.items() if now - row[_CONFLICT_AT] < RIVAL_S]
    for kind, driver_id in standing:
        if pool.drivers[driver_id].is_online:
            event = latest.get((kind, driver_id))
            detail, at = (event.detail or "", event.window_end) if event else ("", NOT_YET)
            yield _alert(pool, kind, detail, at, driver_id, [])


def _alert(
    pool: PoolCopy,
    kind: str,
    detail: str,
    at: float,
    driver_id: str | None,
    orders: list[OrderState],
    *,
    is_open: bool = True,
) -> BoardAlert:
    title, advice = alert_in_words(kind)
    driver = pool.drivers.get(driver_id or "")
    zones = sorted(set(map(pool.zone_of, orders))) or ([pool.zone_of(driver)] if driver else None)
    return BoardAlert(
        kind=kind,
        is_open=is_open,
        title=title,
        detail=detail,
        advice=advice if is_open else "",
        at=None if at == NOT_YET else int(at),
        driver_id=driver_id,
        orders=[OrderNow(state.order_id, state.status, driver_of(state), pool.zone_of(state)) for state in orders],
        zones=zones,
    )


def driver_of(state: OrderState) -> str | None:
    """An order that waits again may still name its last driver."""
    return None if state.status == "waiting" else state.driver_id
