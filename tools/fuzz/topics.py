"""A few records of one topic as a fuzzer's input, and what must hold whatever they are.

The first byte picks the feed. Records follow, each of a key, headers and a value, set apart by control characters.
"""

import base64
import json
import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from random import Random
from typing import Any
from unittest import mock

from msgspec.structs import replace

from dispatcher.errors import BadRecord
from dispatcher.events.codec import decode
from dispatcher.events.encoding import encode
from dispatcher.events.inputs import Event
from dispatcher.events.placeholders import UNAVAILABLE_VALUE
from dispatcher.feeds import Feeds, PlainRecord, formats, inputs
from dispatcher.settings import Sources

_HERE = Path(__file__).parent
_RECORD, _PART = b"\x1e\x1d", b"\x1f\x1d"
_T0 = 1_824_945_000
_PLACE = {"x": 11.575, "y": 48.137, "wkb": "AQEAAAAE/1vJjs0qQIBIv30dQEpA", "srid": None}
_DETAILS = {
    "due": "2027-10-31 02:50:00",
    "needs": ["cold"],
    "door": {"lat": 48.1, "lon": 11.5},
    "dishes": [{"rank": 1}],
}
_ROW = {
    **{"id": 42, "status": "paid", "how": "delivery", "city": "munich", "store": "wok", "place": _PLACE},
    **{"lat": "At6qOA==", "lng": "ALDZcA==", "placed": (_T0 + 3600) * 10**6, "minutes": 2, "driver_id": "ana"},
    **{"details": json.dumps(_DETAILS), "type": "order_created"},
}
_FIX = {"time": "2027-10-31 02:10:00", "at": [481370000, 115750000]}
_PHONE = {"rider": "ana", "trip": {"fix": _FIX, "kmh": 18, "bags": [{"cold": 1}]}}
_NAMES = (
    *(*_ROW, *_DETAILS, *_PLACE, "ts", "zone", "skills", "size", "paused", "position", "Zone", "ORDER_ID", "snapshot"),
    *("op", "before", "after", "source", "payload", "schema", "__deleted", "specversion", "data", "data_base64"),
    *("iodebeziumop", "time", "scale", "value", "coordinates", "_key", "", "\ud83d"),
)
_VALUES: tuple[Any, ...] = (
    *(None, True, False, 0, -1, 1, 0.5, 181, _T0, 10**11, 2**63, 10**400, 1e308, -1e308, math.nan, math.inf),
    *(
        "",
        " ",
        "\0",
        "\ud83d",
        "x" * 200,
        "1e999",
        "AA==",
        "[",
        "[1]",
        '{"a": "\\ud83d"}',
        "[[{}]]",
        "c",
        "u",
        "d",
        "t",
    ),
    *("basket", "cooked", "taken", "away", "done", "order_updated", "order_assigned", "time_mark", "log_header"),
    *("2027-10-31T02:30:00", "2027-03-28 02:30", "9999-12-31T23:59:59", "0001-01-01T00:00:00", 253_402_300_799_000),
    *([], {}, [None], [{}], [UNAVAILABLE_VALUE], *[UNAVAILABLE_VALUE] * 8),
)


def _changes(row: dict[str, Any]) -> Iterator[list[Any]]:
    """Each way in which a row may be created, changed and deleted."""
    source, key = {"ts_ms": _T0 * 1000}, {"id": 42}
    created = {"op": "c", "after": row, "source": source}
    decimal = {"field": "lat", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "6"}}
    cloud_event = {"specversion": "1.0", "type": "com.acme.order.created.v1", "time": "2027-10-31T01:10:00Z"}
    yield [row, None]
    yield [[row, row], row | {"__deleted": "true"}]
    yield [created, created | {"op": "u", "after": row | {"details": UNAVAILABLE_VALUE}}]
    yield [created, {"op": "d", "before": dict.fromkeys(row) | key, "source": source}, None]
    yield [{"schema": {"fields": [{"field": "after", "fields": [decimal]}]}, "payload": created}]
    yield [cloud_event | {"data": row}, cloud_event | {"iodebeziumop": "u", "data": {"after": row}}]


def _field(number: int, content: bytes) -> bytes:
    return bytes([number << 3 | 2, len(content)]) + content


def _as_json(value: Any) -> bytes:
    return b"" if value is None else json.dumps(value).encode()


class Samples:
    def __init__(self) -> None:
        config = Sources.read(file=_HERE / "topics.toml", environ={}).config()
        self._configs = [replace(config, feeds=(feed,)) for feed in config.feeds]
        # Each input gets new feeds, with no memory of the last, and compiling a schema takes long.
        self._parsers = {feed.topic: formats.file_parser(feed) for feed in config.feeds if feed.schema_file}
        batch = {"rider": "ana", "trip": [{"fix": [_FIX, _FIX]}]}
        tables = [list(map(_as_json, values)) for values in _changes(_ROW)]
        phones = [list(map(_as_json, values)) for values in (*_changes(_PHONE), [batch])]
        avro = (_HERE.parents[1] / "examples/feeds/fleet.couriers.base64").read_bytes().split()
        fix = _field(2, _field(1, b"\x08\x80\xa4\xa7\xda\x06") + b"\x11" + struct.pack("<d", 51.5))
        extra = _field(5, _field(1, _field(1, b"bags") + _field(2, _field(3, b"cold"))))
        report = _field(1, b"ana") + fix * 2 + extra
        by_feed = [tables, tables, tables, phones, [list(map(base64.b64decode, avro))], [[report]]]
        self.seeds = [
            bytes([number]) + _RECORD.join(_PART.join([b'{"id": 42}', b"{}", value]) for value in values)
            for number, topic in enumerate(by_feed)
            for values in topic
        ]

    def check(self, data: bytes) -> int:
        """Returns the number of events."""
        config = self._configs[int.from_bytes(data[:1]) % len(self._configs)]
        with mock.patch.object(inputs, "file_parser", lambda feed: self._parsers[feed.topic]):
            feeds = Feeds(config)
        count = 0
        for parts in _split(data):
            contents = feeds.read(_record(config.feeds[0].topics[0], *parts))
            assert sum(isinstance(content, BadRecord) for content in contents) <= 1, contents
            for content in contents:
                if isinstance(content, BadRecord):
                    assert content.cause != "internal_error", content
                    assert len(str(content).encode()) < 2000, content
                else:
                    # It is forwarded and stored in this form.
                    assert decode(encode(content)) == content, content
                    count += isinstance(content, Event)
        feeds.finish()
        return count

    def mutated(self, data: bytes, dice: Random) -> bytes:
        """With one change to the structure, which changes of single bytes seldom make."""
        records = _split(data)
        record = dice.choice(records)
        if dice.random() < 0.1:
            records.insert(dice.randint(0, len(records)), dice.choice([record, *_split(dice.choice(self.seeds))]))
        else:
            part = dice.choice([0, 1, *[2] * 10])
            try:
                record[part] = _as_json(_altered(json.loads(record[part] or b"null"), dice))
            except (ValueError, RecursionError):
                at = dice.randint(0, len(record[part]))
                record[part] = record[part][:at] + dice.randbytes(1) + record[part][at + 1 :]
        return data[:1] + _RECORD.join(map(_PART.join, records[-4:]))


def _split(data: bytes) -> list[list[bytes]]:
    return [[b"", b"", *record.split(_PART, 2)][-3:] for record in data[1:].split(_RECORD)]


def _record(topic: str, key: bytes, headers: bytes, value: bytes) -> PlainRecord:
    pairs = []
    with suppress(ValueError, AttributeError, RecursionError):
        pairs = [(f"ce_{name}".encode().decode(), str(text).encode()) for name, text in json.loads(headers).items()]
    return PlainRecord(topic, value or None, key or None, pairs, _T0 * 1000 if key else None)


def _altered(value: Any, dice: Random) -> Any:
    if isinstance(value, str) and value.startswith('{"') and dice.random() < 0.8:
        return json.dumps(_altered(json.loads(value), dice))
    if isinstance(value, dict) and dice.random() < 0.93:
        name = dice.choice(list(value) if value and dice.random() < 0.8 else _NAMES)
        rest = {key: inner for key, inner in value.items() if key != name}
        return rest if dice.random() < 0.1 else value | {name: _altered(value.get(name), dice)}
    if isinstance(value, list) and value and dice.random() < 0.7:
        at = dice.randrange(len(value))
        return [*value[:at], _altered(value[at], dice), *value[at + 1 :]]
    if dice.random() < 0.2:
        return dice.choice([[value], [value, value], json.dumps(value), {dice.choice(_NAMES): value}])
    return dice.choice(_VALUES)
