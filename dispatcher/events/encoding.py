"""Events as JSON. orjson writes the output events, and msgspec the inputs and control records that logs keep."""

from collections.abc import Iterable
from typing import Any

import msgspec
import orjson

from dispatcher.events.control import Control
from dispatcher.events.inputs import Event
from dispatcher.events.outputs import Output

_ENCODER = msgspec.json.Encoder()


def encode(event: Event | Output | Control) -> bytes:
    return orjson.dumps(msgspec.to_builtins(event)) if isinstance(event, Output) else _ENCODER.encode(event)


def encode_lines(events: Iterable[Event | Output | Control]) -> bytes:
    return _ENCODER.encode_lines(events)


def encode_outputs(events: Iterable[Output]) -> bytes:
    return b"".join([encode(event) + b"\n" for event in events])


def as_dict(event: Event | Output | Control) -> dict[str, Any]:
    """The event as parsed JSON."""
    fields: dict[str, Any] = msgspec.json.decode(encode(event))
    return fields


def type_name(event: Event | Output | Control) -> str:
    """The event's `type` on the wire."""
    return str(event.__struct_config__.tag)
