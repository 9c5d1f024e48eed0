"""Which event a record is, by its status and the feed's `types`."""

from functools import lru_cache
from typing import Any

from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.codec import kind_in_envelope, kind_named
from dispatcher.events.envelopes import Envelope
from dispatcher.events.names import squash
from dispatcher.events.spellings import excerpt
from dispatcher.feeds.fields import EVENTS
from dispatcher.settings.feeds import FeedSettings

SKIP = "skip"
_PLAIN = str | int | float


class Statuses:
    """A kind is the class of an event, or None for a record that is skipped."""

    def __init__(self, settings: FeedSettings) -> None:
        self._settings = settings
        self._types = {_key_of(status): self._kind_named(name) for status, name in settings.types.items()}
        self.of_deleted = self._kind_named(settings.on_delete)
        if "type" in settings.constants and not self._types:
            self._kind_named(settings.constants["type"])
        self._is_mapped = "type" in settings.fields or "type" in settings.constants
        self._kind_for = lru_cache(256, typed=True)(self._find_kind)

    def _kind_named(self, name: object) -> Any:
        events = EVENTS[self._settings.kind]
        if name != SKIP and kind_named(name) not in events:
            choices = ", ".join(event.__struct_config__.tag for event in events)
            raise UsageError(f"{name!r} is no event of {self._settings.kind}; choose from {choices} or {SKIP}")
        return kind_named(name)

    def kind_of(self, status: object, envelope: Envelope) -> Any:
        # A CloudEvent's data may have a `type` that is about something else, such as the kind of order.
        if status is None or (envelope.type is not None and not (self._is_mapped or self._is_listed(status))):
            status = self._unstated(envelope)
        if status is None:
            raise BadRecord(Cause.MISSING_FIELD, "type is missing")
        return self._kind_for(status if isinstance(status, _PLAIN) else excerpt(status))

    def _is_listed(self, status: object) -> bool:
        if self._types:
            return isinstance(status, _PLAIN) and _key_of(str(status)) in self._types
        return status == SKIP or kind_named(status) in EVENTS[self._settings.kind]

    def _unstated(self, envelope: Envelope) -> object:
        if self._types:
            return envelope.type
        if envelope.type is not None:
            kind = kind_in_envelope(envelope)
            return kind.__struct_config__.tag if kind else envelope.type
        if "type" in self._settings.fields:
            return None
        if self._settings.snapshot:
            return "order_created"
        return "driver_location" if self._settings.kind == "drivers" else None

    def _find_kind(self, status: str | float) -> Any:
        if self._is_listed(status):
            return self._types[_key_of(str(status))] if self._types else kind_named(status)
        if "*" in self._types:
            return self._types["*"]
        if self._types:
            raise BadRecord(Cause.UNKNOWN_TYPE, f"the feed's types do not say what {excerpt(status)} means")
        raise BadRecord(Cause.UNKNOWN_TYPE, f"{excerpt(status)} is no event of {self._settings.kind}")


def _key_of(status: str) -> str:
    """The sign of a number is no separator."""
    return status if status[:1] == "-" and status[1:].isdecimal() else squash(status) or status
