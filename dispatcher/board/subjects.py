"""One order or one driver as JSON, and the search for them."""

import heapq
from collections.abc import Iterable, Sequence
from typing import Any, get_args

import msgspec

from dispatcher.board.actions import food_of, offered, version_of
from dispatcher.board.alerts import BoardAlert, driver_of
from dispatcher.board.store import PoolCopy, Store, StoryEvent
from dispatcher.board.wording import DRIVER_STATUSES, event_in_words, reason_in_words, status_in_words
from dispatcher.events.inputs import TRAITS, DriverLocation
from dispatcher.geometry import Point
from dispatcher.zone.beliefs import beliefs_of
from dispatcher.zone.state import NOT_YET, NOWHERE, UNCOLLECTED, DriverState, OrderState, Pause, Remark, Scope

Json = dict[str, Any]

_MOST_MATCHES = 20


def position_of(pool: PoolCopy, driver: DriverState) -> Point | None:
    """Where the dispatcher believes the driver to be. Before their first close, that is their newest fix."""
    if driver.position != NOWHERE:
        return driver.position
    newest_first = reversed(pool.unread(driver.driver_id))
    return next((event.position for event, _ in newest_first if isinstance(event, DriverLocation)), None)


def order_json(store: Store, pool: PoolCopy, state: OrderState, alerts: Sequence[BoardAlert]) -> Json:
    driver = pool.drivers.get(state.driver_id or "") if state.is_in_route else None
    planned = {stop.kind: stop.at for stop in (driver.stops if driver else ()) if stop.order_id == state.order_id}
    # An id that was forgotten may have been used again.
    story = [event for event in store.story("order", pool.name, state.order_id) if event.window_end >= state.created_at]
    ending, handover = state.ending, state.handover if state.status in UNCOLLECTED else None
    order, trouble = state.last_stated, driver.trouble if driver and driver.route else None
    standing = [alert for alert in alerts if alert.is_open]
    own = [alert for alert in standing if any(each.order_id == state.order_id for each in alert.orders)]
    # The alert about a stall may name only another order in the same bag.
    shared = [alert for alert in standing if (alert.driver_id, alert.kind) == (state.driver_id, trouble)]
    pause_keys = state.pause_keys(pool.name) if state.status in UNCOLLECTED else ()
    return {
        "order_id": state.order_id,
        "as_of": store.now(pool),
        "version": version_of(pool, state),
        "status": state.status,
        "status_text": status_in_words(state),
        "trouble": trouble,
        "alerts": own if any(alert in own for alert in shared) else shared[:1] + own,
        "outcome": state.outcome,
        "ended_at": ending.at if ending else None,
        "ended_with": ending.driver_id if ending else None,
        "ended_by": _ended_by(state),
        "is_returning": state.returning is not None,
        "handover": handover and {"place": state.details.pickup, "holder_id": handover.holder_id},
        "food": food_of(pool, state),
        "actions": offered(state),
        "pauses": pauses_json([pool.pauses[key] for key in pause_keys if key in pool.pauses], store.now(pool)),
        "reason": state.reason,
        "reason_text": reason_in_words(state.reason) if state.reason or state.status == "waiting" else None,
        "driver_id": driver_of(state),
        "held_for": state.hold and state.hold.driver_id,
        "attempt": state.attempt,
        "cause": state.cause,
        "created_at": state.created_at or None,
        **(msgspec.structs.asdict(order) if order else {}),
        "zone": pool.zone_of(state),
        "pool": pool.name,
        "pickup_at": planned.get("pickup"),
        "dropoff_at": state.hold.dropoff_at if state.hold else planned.get("dropoff"),
        "beliefs": beliefs_of(state, driver),
        "events": _told(story, [_as_event(pool, state, remark) for remark in state.story]),
    }


def _ended_by(state: OrderState) -> str | None:
    """The actor of the event that gave the order its outcome: the first, since it was last sent out."""
    actors: list[str | None] = []
    for remark in state.story:
        if remark.type == "order_released" and not remark.refusal:
            actors.clear()
        elif remark.type == f"order_{state.outcome}" and not remark.refusal:
            actors.append(remark.actor)
    return actors[0] if actors else None


def pauses_json(pauses: Iterable[Pause], now: int) -> list[Json]:
    """Those in force, the widest first."""
    in_force = [pause for pause in pauses if pause.heard_at is not None and pause.holds(now)]
    return [
        {"scope": each.scope, "name": each.name, "at": int(each.ts), "until": each.until}
        | {"actor": each.word.actor, "note": each.word.note}
        for each in sorted(in_force, key=lambda each: (get_args(Scope).index(each.scope), each.name))
    ]


def _as_event(pool: PoolCopy, state: OrderState, remark: Remark) -> StoryEvent:
    return StoryEvent(
        remark.type,
        pool.zone_of(state),
        int(remark.ts),
        order_id=state.order_id,
        driver_id=remark.driver_id,
        cause=remark.refusal,
        actor=remark.actor,
        note=remark.note,
        remake=remark.is_remake,
    )


def driver_json(store: Store, pool: PoolCopy, driver: DriverState, status: str, alerts: Sequence[BoardAlert]) -> Json:
    remarks = [
        _as_event(pool, state, remark)
        for state in pool.orders.values()
        for remark in state.story
        if remark.driver_id == driver.driver_id
    ]
    heard_at = max([driver.last_heard_at, *(arrival or NOT_YET for _, arrival in pool.unread(driver.driver_id))])
    return {
        "zone": pool.zone_of(driver),
        "pool": pool.name,
        "driver_id": driver.driver_id,
        "as_of": store.now(pool),
        "status": status,
        "status_text": DRIVER_STATUSES[status],
        "position": position_of(pool, driver),
        "heard_at": None if heard_at == NOT_YET else heard_at,
        "trouble": driver.trouble if driver.route else None,
        "alerts": [alert for alert in alerts if alert.is_open and alert.driver_id == driver.driver_id],
        "has_wrong_clock": driver.has_wrong_clock,
        **{trait: getattr(driver, trait) for trait in TRAITS},
        "route_version": driver.route_version,
        "route": [
            msgspec.to_builtins(stop) | {"zone": pool.zone_of(stop), "is_unconfirmed": index < len(driver.unconfirmed)}
            for index, stop in enumerate(driver.stops)
        ],
        "events": _told(store.story("driver", pool.name, driver.driver_id), remarks),
    }


def _told(outputs: Sequence[StoryEvent], remarks: Sequence[StoryEvent]) -> list[Json]:
    """What came in at the instant of a close belongs to the next one."""
    events = sorted([*outputs, *remarks], key=lambda event: event.window_end)
    next_offers = {(each.order_id, each.driver_id, each.attempt + 1) for each in events if each.attempt}
    return [
        msgspec.to_builtins(event)
        | {
            "text": event_in_words(
                event, is_same_driver=(event.order_id, event.driver_id, event.attempt) in next_offers
            )
        }
        for event in events
    ]


def search(store: Store, text: str) -> Json:
    """The orders and drivers of all zones whose id holds the text. The shortest come first, so an exact one leads."""
    wanted = text.strip().casefold()
    matches = [
        (len(subject_id), subject_id, subject, pool.zone_of(state), pool.name)
        for pool in (store.pools.values() if wanted else ())
        for subject, states in (("order", pool.orders), ("driver", pool.drivers))
        for subject_id, state in states.items()
        if wanted in subject_id.casefold()
    ]
    first = heapq.nsmallest(_MOST_MATCHES, matches)
    return {
        "count": len(matches),
        "matches": [
            {"subject": subject, "zone": zone, "pool": pool, "id": subject_id}
            for _, subject_id, subject, zone, pool in first
        ],
    }
