"""Events as JSON."""

from collections.abc import Iterable
from typing import Any

import msgspec

from dispatcher.events.control import Control
from dispatcher.events.inputs import Event
from dispatcher.events.outputs import Output

_ENCODER = msgspec.json.Encoder()


def encode(event: Event | Output | Control) -> bytes:
    return _ENCODER.encode(event)


def encode_lines(events: Iterable[Event | Output | Control]) -> bytes:
    return _ENCODER.encode_lines(events)


def as_dict(event: Event | Output | Control) -> dict[str, Any]:
    """The event as parsed JSON."""
    fields: dict[str, Any] = msgspec.json.decode(encode(event))
    return fields


def type_name(event: Event | Output | Control) -> str:
    """The event's `type` on the wire."""
    return str(event.__struct_config__.tag)
