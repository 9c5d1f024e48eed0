"""What calls for a person. The state says what is open, and the output events add details and what came before."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from msgspec import Struct

from dispatcher.board.store import StoryEvent, ZoneCopy
from dispatcher.board.wording import alert_in_words, reason_in_words
from dispatcher.engine.fixes.phones import RIVAL_S
from dispatcher.engine.fixes.rows import PHONE
from dispatcher.zone.chances import LIKELY
from dispatcher.zone.state import NOT_YET, DriverState, OrderState

# An alert that is no longer open stays on the board for this long.
RECENT_S = 900
# The state keeps no trace of these, so they count as open while they are recent.
_ONE_OFF_KINDS = ("edit_refused", "given_up")
_CONFLICT_AT = (PHONE.dtype.names or ()).index("conflict_at")


class OrderNow(Struct):
    order_id: str
    status: str
    driver_id: str | None


class BoardAlert(Struct, kw_only=True):
    kind: str
    is_open: bool
    title: str
    detail: str
    advice: str
    at: int | None
    driver_id: str | None
    orders: list[OrderNow]


def alerts_of(zone: ZoneCopy, events: Sequence[StoryEvent], now: int) -> list[BoardAlert]:
    """Open ones first, and the newest first among each. `events` are the zone's alerts and final reasons."""
    alerts = [*_delivery_alerts(zone, events), *_phone_alerts(zone, events, now)]
    if (since := zone.header.failed_since) != NOT_YET:
        alerts.append(_alert("zone_failed", "every close of this zone fails", since, None, []))
    standing = {(alert.kind, alert.driver_id, order.order_id) for alert in alerts for order in alert.orders}
    standing |= {(alert.kind, alert.driver_id, "") for alert in alerts if not alert.orders}
    recent = [
        event
        for event in events
        if event.window_end > now - RECENT_S and (event.kind, event.driver_id, event.order_id or "") not in standing
    ]
    taken_back = defaultdict(list)
    for state in zone.orders.values() if recent else ():
        if state.taken_from is not None:
            taken_back[state.taken_from, state.released_at].append(state)
    for event in recent:
        kind, named = event.kind or "given_up", zone.orders.get(event.order_id or "")
        orders = [named] if named else taken_back[event.driver_id or "", event.window_end]
        detail = event.detail or reason_in_words(event.reason)
        alerts.append(_alert(kind, detail, event.window_end, event.driver_id, orders, is_open=kind in _ONE_OFF_KINDS))
    return sorted(alerts, key=lambda alert: (not alert.is_open, -(alert.at or 0)))


def _delivery_alerts(zone: ZoneCopy, events: Sequence[StoryEvent]) -> Iterator[BoardAlert]:
    by_order = {(event.driver_id, event.order_id): event for event in events if event.kind not in _ONE_OFF_KINDS}
    explained = set()
    for state in zone.orders.values():
        doubted_at = state.progress.doubted_at if state.progress and state.is_in_route else NOT_YET
        is_stranded = state.status == "stranded" or (state.is_in_route and state.reason == "stranded")
        if not is_stranded and doubted_at == NOT_YET:
            continue
        explained.add(state.driver_id)
        driver, event = zone.drivers.get(state.driver_id or ""), by_order.get((state.driver_id, state.order_id))
        if is_stranded:
            kind, detail = "stranded", reason_in_words("stranded")
        elif event:
            kind, detail = event.kind or "", event.detail or ""
        else:
            kind, detail = _kind_from_state(state, driver), ""
        yield _alert(kind, detail, doubted_at, state.driver_id, [state])
    for driver in zone.drivers.values():
        if driver.trouble and driver.route and driver.driver_id not in explained:
            carried = dict.fromkeys(stop.order_id for stop in driver.route)
            orders = [zone.orders[order_id] for order_id in carried if order_id in zone.orders]
            yield _alert(driver.trouble, "", driver.troubled_at, driver.driver_id, orders)


def _kind_from_state(state: OrderState, driver: DriverState | None) -> str:
    """For an alert whose event the board has not heard."""
    if driver and driver.trouble:
        return driver.trouble
    pickup = state.tracked.evidence.get("pickup")
    is_waiting = state.status == "assigned" and pickup and pickup.present and pickup.present.chance >= LIKELY
    return "long_wait" if is_waiting else "unconfirmed"


def _phone_alerts(zone: ZoneCopy, events: Sequence[StoryEvent], now: int) -> Iterator[BoardAlert]:
    if (since := zone.header.feed_silent_since) != NOT_YET:
        yield _alert("feed_silent", "most phones fell silent together", since, None, [])
    latest = {(event.kind, event.driver_id): event for event in events}
    standing = [("clock", driver_id) for driver_id, driver in zone.drivers.items() if driver.has_wrong_clock]
    standing += [("positions_conflict", key) for key, row in zone.phones.items() if now - row[_CONFLICT_AT] < RIVAL_S]
    for kind, driver_id in standing:
        if zone.drivers[driver_id].is_online:
            event = latest.get((kind, driver_id))
            detail, at = (event.detail or "", event.window_end) if event else ("", NOT_YET)
            yield _alert(kind, detail, at, driver_id, [])


def _alert(
    kind: str, detail: str, at: float, driver_id: str | None, orders: list[OrderState], *, is_open: bool = True
) -> BoardAlert:
    title, advice = alert_in_words(kind)
    return BoardAlert(
        kind=kind,
        is_open=is_open,
        title=title,
        detail=detail,
        advice=advice if is_open else "",
        at=None if at == NOT_YET else int(at),
        driver_id=driver_id,
        orders=[OrderNow(state.order_id, state.status, driver_of(state)) for state in orders],
    )


def driver_of(state: OrderState) -> str | None:
    """An order that waits again may still name its last driver."""
    return None if state.status == "waiting" else state.driver_id
