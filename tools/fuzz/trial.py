"""What must hold for any input. A breach is an `AssertionError`, or whatever the dispatcher raised."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
import numpy as np

from dispatcher import BadRecord, Config, Dispatcher, as_dict
from dispatcher.events.batch import Batch
from dispatcher.events.codec import Content, Reader, convert, decode, kind_named, restyle
from dispatcher.events.encoding import encode, encode_outputs
from dispatcher.events.inputs import DriverLocation, DriverStatus, Event, InputEvent
from dispatcher.events.parsing import parse_record
from dispatcher.machine import Fault
from dispatcher.stream.state import journal
from dispatcher.zone.changelog import read_record


def check_content(content: Content) -> None:
    """A refusal can be written. All else comes back as it was from a forwarded record or the event clock's buffer."""
    if isinstance(content, BadRecord):
        assert content.cause != "internal_error", content
        str(content).encode()
    else:
        assert repr(decode(encode(content))) == repr(content), content


def check_against_the_careful_way(event: Content, fields: Mapping[str, Any]) -> None:
    if isinstance(event, Event):
        known = restyle(fields, type(event))[0]
        if isinstance(event, DriverStatus) and kind_named(fields["type"]) is DriverLocation:
            assert restyle(fields, DriverLocation)[0].get("position") is None, fields
            known["from_location"] = True
        careful = convert(type(event), known)
        assert event == careful and type(event.ts) is type(careful.ts), (event, careful)


def checked_reading(reader: Reader, record: bytes | Mapping[Any, Any]) -> list[Content]:
    """What the record holds."""
    contents = reader.read(record) if isinstance(record, bytes) else reader.read_parsed(record)
    for content in contents:
        check_content(content)
    # Second, since the short way passes over only those fields that the general way has seen.
    if isinstance(record, bytes) and (quick := reader.typed.read(record)):
        assert contents == [quick] and type(quick.ts) is type(contents[0].ts), (quick, contents)
    if len(contents) == 1 and isinstance(contents[0], Event):
        fields = parse_record(record) if isinstance(record, bytes) else record
        if isinstance(fields, Mapping) and "type" in fields and "ts" in fields:
            check_against_the_careful_way(contents[0], fields)
    return contents


def restored(config: Config, records: Iterable[tuple[bytes, bytes | None]]) -> Dispatcher:
    dispatcher = Dispatcher(config, track_changes=True, on_fault=None)
    for key, value in records:
        dispatcher.restore(key, value)
    dispatcher.load_restored()
    return dispatcher


class Trial:
    """Two dispatchers that must agree.

    One runs through, and contains its faults as the service does. Its twin reads the journal, is restored again and
    again, and lets every exception escape.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.steady, self.twin = Dispatcher(config, on_fault=_fail), restored(config, [])
        # Each call so far, to show how a breach came about.
        self.calls: list[tuple[Any, ...]] = []
        self._reader = Reader()
        self._changelog: dict[bytes, bytes | None] = {}

    def submit(self, record: bytes | Mapping[Any, Any]) -> BadRecord | None:
        self.calls.append(("submit", record))
        contents, before = checked_reading(self._reader, record), list(self.steady.snapshot())
        refusal = _refusal_of(self.steady.submit, record)
        events = [content for content in contents if isinstance(content, Event)]
        taken = len(events) - len(self._follow(events, math.nan))
        assert (refusal is None) == (taken == len(contents)), refusal
        assert taken or list(self.steady.snapshot()) == before, "a refusal left a trace"
        return refusal

    def apply(self, event: InputEvent) -> BadRecord | None:
        """A struct that no decoder has checked."""
        self.calls.append(("apply", event))
        before = list(self.steady.snapshot())
        refusal = _refusal_of(self.steady.apply, event)
        assert (_refusal_of(self.twin.apply, event) is None) == (refusal is None)
        assert refusal is None or list(self.steady.snapshot()) == before, "a refusal left a trace"
        return refusal

    def fetch(self, records: list[bytes], arrival: float) -> None:
        """As the service takes records in."""
        self.calls.append(("fetch", records, arrival))
        batch, excluded = self._reader.decode_batch(records, records)
        for each in excluded:
            check_content(each.content)
        refusals = self.steady.apply_batch(batch.arrived(np.full(len(batch), float(arrival))))
        for refusal in refusals.values():
            check_content(refusal)
        # The journal leaves out what was refused, so the twin strays if that left a trace.
        assert not self._follow(batch.without(list(refusals)).events(), arrival)

    def _follow(self, events: list[InputEvent], arrival: float) -> dict[int, BadRecord]:
        batch = Batch.of(events, events).arrived(np.full(len(events), float(arrival)))
        pieces = [lines for key, lines in journal.event_records(batch) if key == journal.EVENTS]
        read = [decode(line) for lines in pieces for line in lines.splitlines()]
        assert read == events
        return self.twin.apply_batch(Batch.of(read, read).arrived(batch.arrivals))

    def close(self, now: int, final: bool = False) -> list[dict[str, Any]]:
        self.calls.append(("close", now, final))
        outputs, twins = self.steady.close(now, final=final), self.twin.close(now, final=final)
        assert encode_outputs(outputs) == encode_outputs(twins), (outputs, twins)
        fields = [as_dict(output) for output in outputs]
        for each, output in zip(fields, outputs, strict=True):
            assert each.get("kind") != "zone_failed", each
            # NaN would be written as null.
            assert msgspec.json.decode(encode(output), type=type(output)) == output, output
        self._changelog.update(self.twin.drain_changes())
        return fields

    def restart(self, from_snapshot: bool) -> None:
        """The twin goes on from its changelog, or from a snapshot in the journal."""
        self.calls.append(("restart", from_snapshot))
        self._changelog.update(self.twin.drain_changes())
        if from_snapshot:
            pieces = [piece for _, piece in journal.snapshot_records(b"", self.twin.snapshot())]
            states = map(json.loads, b"".join(pieces).splitlines())
            self._changelog = {state["key"].encode(): state["value"].encode() for state in states}
        self.twin = restored(self.config, self._changelog.items())
        if from_snapshot:
            assert _parsed(self.twin.snapshot()) == _parsed(self._changelog.items()), "a restore changed the state"


def _fail(fault: Fault) -> None:
    raise AssertionError(f"a fault in the {fault.step} was contained") from fault.error


def _parsed(records: Iterable[tuple[bytes, Any]]) -> dict[bytes, Any]:
    return {key: read_record(key, value) for key, value in records}


def _refusal_of(take: Any, record: object) -> BadRecord | None:
    try:
        take(record)
    except BadRecord as refusal:
        check_content(refusal)
        return refusal
    return None
