"""Any bytes as a record, which reaches a zone that has a driver and an order. It is far quicker than a story."""

import json
import warnings
from collections.abc import Mapping
from typing import Any

from dispatcher import make_config
from dispatcher.events.codec import Reader
from dispatcher.events.inputs import Event
from tools.fuzz.oddities import Fields
from tools.fuzz.trial import Trial, checked_reading

_NOW = 1_800_000_000
_HERE, _THERE = {"lat": 52.52, "lon": 13.405}, {"lat": 52.53, "lon": 13.42}
_TRIP = {"restaurant_id": "r0", "pickup": _HERE, "dropoff": _THERE}
_TERMS = {"ready_at": _NOW + 300, "promised_at": _NOW + 3000, "deliver_after": _NOW + 900, "max_ride_s": 900}
_TERMS |= {"size": 2, "priority": 5}
_TRAITS = {"restaurant_id": "r0", "restaurant_ids": ["r1"], "vehicle": "bike", "skills": ["car"], "paused": False}
_TRAITS |= {"capacity": 3, "speed_mps": 4.5, "max_trip_m": 9000, "accuracy_m": 12, "outside_zones": False}
_TRAITS |= {"available_at": _NOW + 30, "shift_ends_at": _NOW + 9000}


def _event(kind: str, **fields: Any) -> Fields:
    return {"type": kind, "ts": _NOW, "zone": "default", "copy_number": 0, "actor": "ana", "note": "by phone", **fields}


_SCENE = (_event("driver_location", driver_id="d0", position=_HERE), _event("order_created", order_id="o0", **_TRIP))
# Between them, every field of every event.
SAMPLES = (
    *_SCENE,
    _event("driver_location", ts=_NOW + 1, driver_id="d0", position=_THERE, **_TRAITS),
    _event("driver_location", zone="b", driver_id=7, position={"x": 120, "y": -40}),
    _event("order_created", order_id="o1", skills=["car"], snapshot=True, **_TRIP, **_TERMS),
    _event(
        "order_created", zone="b", order_id="o1", **_TRIP | {"pickup": {"x": 1, "y": 2}, "dropoff": {"x": 9, "y": 0}}
    ),
    _event("order_updated", order_id="o0", skills=["car"], **_TRIP, **_TERMS),
    _event("order_created", order_id="o0", snapshot=True, unavailable=["skills"], **_TRIP),
    _event("order_updated", order_id="o0", unavailable=["skills"]),
    *(_event(f"order_{kind}", order_id="o0", from_row=True) for kind in ("picked_up", "delivered")),
    _event("driver_offline", driver_id="d0"),
    *(_event(f"order_{kind}", order_id="o0") for kind in ("cancelled", "ready", "picked_up", "delivered")),
    *(_event(f"order_{kind}", order_id="o0", driver_id="d0") for kind in ("accepted", "rejected", "assigned")),
    _event("order_assigned", order_id="o0", driver_id="d0", from_row=True),
    _event("order_failed", order_id="o0", return_food=True, from_row=False),
    _event("order_released", order_id="o0", pickup=_THERE, remake=False, ready_at=_NOW + 300, from_row=False),
    _event("dispatch_paused", restaurant_id="r0", order_id=None, whole_zone=False, until=_NOW + 90, from_row=False),
    _event("dispatch_resumed", restaurant_id=None, order_id="o0", whole_zone=False, from_row=False),
    _event("driver_status", driver_id="d0", from_location=False, **_TRAITS),
    _event("alert_acknowledged", alert_id=f"default:{_NOW}:0"),
)
_CONFIG = make_config()


def play_record(record: bytes | Mapping[Any, Any]) -> bool:
    """Returns whether the codec admits any of it."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if not any(isinstance(content, Event) for content in checked_reading(Reader(), record)):
            return False
        trial = Trial(_CONFIG)
        trial.fetch([json.dumps(fields).encode() for fields in _SCENE], _NOW)
        trial.submit(record)
        for now in (_NOW + 60, _NOW + 120):
            trial.restart(from_snapshot=True)
            trial.close(now)
    return True
