"""One order or one driver as JSON, and the search for them."""

import heapq
from collections.abc import Sequence
from typing import Any

import msgspec

from dispatcher.board.alerts import driver_of
from dispatcher.board.store import PoolCopy, Store, StoryEvent
from dispatcher.board.wording import DRIVER_STATUSES, event_in_words, reason_in_words, status_in_words
from dispatcher.events.inputs import TRAITS, DriverLocation
from dispatcher.geometry import Point
from dispatcher.zone.beliefs import beliefs_of
from dispatcher.zone.state import NOT_YET, NOWHERE, UNCOLLECTED, DriverState, OrderState

Json = dict[str, Any]

_MOST_MATCHES = 20


def position_of(pool: PoolCopy, driver: DriverState) -> Point | None:
    """Where the dispatcher believes the driver to be. Before their first close, that is their newest fix."""
    if driver.position != NOWHERE:
        return driver.position
    newest_first = reversed(pool.unread(driver.driver_id))
    return next((event.position for event, _ in newest_first if isinstance(event, DriverLocation)), None)


def order_json(store: Store, pool: PoolCopy, state: OrderState) -> Json:
    driver = pool.drivers.get(state.driver_id or "") if state.is_in_route else None
    planned = {stop.kind: stop.at for stop in (driver.stops if driver else ()) if stop.order_id == state.order_id}
    # An id that was forgotten may have been used again.
    story = [event for event in store.story("order", pool.name, state.order_id) if event.window_end >= state.created_at]
    remarks = [
        StoryEvent(
            each.type, pool.zone_of(state), int(each.ts), order_id=state.order_id, actor=each.actor, note=each.note
        )
        for each in state.story
    ]
    ending, handover = state.ending, state.handover if state.status in UNCOLLECTED else None
    order = state.stated or (ending.order if ending else None)
    return {
        "order_id": state.order_id,
        "as_of": store.now(pool),
        "status": state.status,
        "status_text": status_in_words(state),
        "outcome": state.outcome,
        "ended_at": ending.at if ending else None,
        "ended_with": ending.driver_id if ending else None,
        "is_returning": state.returning is not None,
        "handover": handover and {"place": state.details.pickup, "holder_id": handover.holder_id},
        "reason": state.reason,
        "reason_text": reason_in_words(state.reason) if state.reason or state.status == "waiting" else None,
        "driver_id": driver_of(state),
        "attempt": state.attempt,
        "cause": state.cause,
        "created_at": state.created_at or None,
        **(msgspec.structs.asdict(order) if order else {}),
        "zone": pool.zone_of(state),
        "pool": pool.name,
        "pickup_at": planned.get("pickup"),
        "dropoff_at": planned.get("dropoff"),
        "beliefs": beliefs_of(state, driver),
        "events": _told(sorted(remarks + story, key=lambda event: event.window_end)),
    }


def driver_json(store: Store, pool: PoolCopy, driver: DriverState, status: str) -> Json:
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
        "has_wrong_clock": driver.has_wrong_clock,
        **{trait: getattr(driver, trait) for trait in TRAITS},
        "route_version": driver.route_version,
        "route": [
            msgspec.to_builtins(stop) | {"zone": pool.zone_of(stop), "is_unconfirmed": index < len(driver.unconfirmed)}
            for index, stop in enumerate(driver.stops)
        ],
        "events": _told(store.story("driver", pool.name, driver.driver_id)),
    }


def _told(events: Sequence[StoryEvent]) -> list[Json]:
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
