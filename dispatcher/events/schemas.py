"""JSON Schemas of the events in canonical spelling, made from the types that the decoder and encoder use."""

from typing import Any, Literal

import msgspec

from dispatcher.events.inputs import InputEvent
from dispatcher.events.outputs import OutputEvent

Direction = Literal["input", "output"]

_NUMBER = {"type": "number"}
_ZERO = {"const": 0}
# A struct cannot say which of its optional fields go together.
_POINT_KINDS = [
    {
        "required": ["lat", "lon"],
        "properties": {"lat": _NUMBER, "lon": _NUMBER},
        "not": {"properties": {"lat": _ZERO, "lon": _ZERO}},
    },
    {"required": ["x", "y"], "properties": {"x": _NUMBER, "y": _NUMBER, "lat": False, "lon": False}},
]


def event_schema(direction: Direction) -> dict[str, Any]:
    events = InputEvent if direction == "input" else OutputEvent
    # Through JSON, so that a default which is a tuple comes as a list.
    schema = msgspec.json.decode(msgspec.json.encode(msgspec.json.schema(events)))
    schema["$defs"]["Point"]["anyOf"] = _POINT_KINDS
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": f"An {direction} event", **schema}
