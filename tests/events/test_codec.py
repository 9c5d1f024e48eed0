"""The short way for locations gives what the general way gives, and a batch knows where each record stood."""

import json
from random import Random

import msgspec
import pytest

from dispatcher.errors import Cause
from dispatcher.events.codec import Reader, decode, decode_batch, from_fields, parse_json
from dispatcher.events.encoding import encode
from dispatcher.events.inputs import DriverLocation
from dispatcher.events.outputs import WaitAdvice
from dispatcher.events.typed import _CommonLocation
from dispatcher.geometry import Point

PLAIN = b'{"type":"driver_location","ts":1800000005,"zone":"z","driver_id":"d7","position":{"lat":52.521,"lon":-13.4}}'
USUAL = [
    PLAIN,
    PLAIN.replace(b"1800000005", b"1800000005.25"),
    PLAIN.replace(b"1800000005", b"1800000005123"),
    PLAIN.replace(b"1800000005", b"1800000005123456"),
    PLAIN.replace(b'"d7"', b"7"),
    PLAIN.replace(b'"lon"', b'"lng"'),
    PLAIN.replace(b'"z"', '"köln"'.encode()),
    PLAIN.replace(b'"z"', rb'"k\u00f6ln \" \\"'),
    PLAIN.replace(b'"lat":52.521,"lon":-13.4', b'"y":0,"x":-0.0'),
    PLAIN.replace(b"}}", b'},"restaurant_id":null,"capacity":3,"speed_mps":4.5,"vehicle":"bike"}'),
    PLAIN.replace(b"}}", b'},"heading":3.5,"id":"5f","on":true,"phone":{"ts":7,"position":{"lat":1},"a":[1,{"b":2}]}}'),
    PLAIN.replace(b'"zone"', b'"old_position":{"lat":1,"lon":2},"posts":3,"zone"'),
    PLAIN.replace(b"1800000005", b'"2027-01-15T08:00:05Z"'),
    PLAIN.replace(b"1800000005", b'"2027-01-15T09:00:05.123456789+01:00"'),
    PLAIN.replace(b"1800000005", b'"2027-01-15 08:00:05"'),
    PLAIN.replace(b'"lat"', b'"latitude"').replace(b'"lon"', b'"longitude"'),
    PLAIN.replace(b"}}", b'},"available_at":1800000060500,"shift_ends_at":"2027-01-15T18:00:00.9Z"}'),
    PLAIN.replace(b"}}", b'},"available_at":null,"paused":true,"accuracy_m":12}'),
    json.dumps(json.loads(PLAIN), sort_keys=True).encode(),
]
PIECES = [
    *(bytes([byte]) for byte in b'"\\{}[]:, -+.eE0019\n\t\x00\xff'),
    *(
        b'"ts":5,',
        b'"ts":"5",',
        rb'"t\u0073":5,',
        b'"lat":1,',
        b'"x":1,',
        b'"lng":3,',
        b'"latitude":2,',
        b'"zone":"y",',
        b"null",
    ),
    *(b'"position":{"x":1,"y":2},', b'"position":null,', b'"type":"driver_offline",', b"\xef\xbb\xbf", b"9" * 19),
]


def count_read_the_short_way(records):
    reader = Reader()
    for record in USUAL:
        reader.read(record)
    read = [(record, event) for record in records if (event := reader.typed.read(record))]
    for record, event in read:
        assert repr(event) == repr(from_fields(parse_json(record))), record
    return len(read)


def test_common_spellings_take_the_short_way():
    assert count_read_the_short_way(USUAL) == len(USUAL)


def test_the_short_way_knows_every_field_of_a_sender_and_drops_none_of_a_mapping():
    of_mappings = {"copy_number": 2, "outside_zones": True}
    assert {*_CommonLocation.__struct_fields__, *of_mappings} == set(DriverLocation.__struct_fields__)
    fix = {"type": "driver_location", "ts": 1, "driver_id": "d", "position": {"x": 1, "y": 1}}
    for name, value in [*of_mappings.items()] * 2:
        assert getattr(decode(json.dumps(fix | {name: value}).encode()), name) == value


def test_damaged_locations():
    dice, records = Random(1), []
    for _ in range(20_000):
        record = dice.choice(USUAL)
        for _ in range(dice.choice([1, 1, 2])):
            after_marks = [index + 1 for index, byte in enumerate(record) if byte in b"{,:"] or [0]
            start = dice.choice([dice.randrange(len(record)), dice.choice(after_marks)])
            record = record[:start] + dice.choice([b"", *PIECES]) + record[start + dice.choice([0, 0, 1, 2]) :]
        records.append(record[: dice.randrange(len(record))] if dice.random() < 0.05 else record)
    assert 1000 < count_read_the_short_way(records) < 15_000


@pytest.mark.parametrize("old", [b"52.521", b"-13.4", b"1800000005"])
def test_numbers_at_and_beyond_the_limits(old):
    limits = [90, 180, 10**8, 10**11, 10**14, 2**53, 10**17, 1800000005123456789]
    numbers = [f"{sign}{limit + step}" for limit in limits for step in (-1, 0, 0.001, 1) for sign in ("", "-")]
    numbers += ["0", "-0", "0.0", "-0.0", "00", "01", "1.", ".5", "-", "1e1", "1.5.2", "0.00000000000000001", "NaN"]
    plane = PLAIN.replace(b"lat", b"y").replace(b"lon", b"x")
    assert count_read_the_short_way([base.replace(old, new.encode()) for base in (PLAIN, plane) for new in numbers])


def test_a_numeric_id_of_over_64_bits_keeps_every_digit():
    assert decode(PLAIN.replace(b'"d7"', b"123456789012345678901")).driver_id == "123456789012345678901"


def test_a_batch_keeps_the_place_of_what_it_excludes():
    values = [None, PLAIN, PLAIN.replace(b'"z"', b'"y"'), b'{"type":"end_mark","ts":5}', PLAIN]
    batch, excluded = decode_batch(values, "abcde", lambda zone: zone == "z")
    assert (batch.events(), batch.origin(0), batch.origin(1)) == ([decode(PLAIN)] * 2, "b", "e")
    assert [(record.row, record.origin) for record in excluded] == [(0, "a"), (1, "c"), (1, "d")]
    assert (excluded[0].content.cause, excluded[1].content.zone, excluded[2].content.ts) == (Cause.TOMBSTONE, "y", 5)


def test_both_writers_give_the_same_bytes():
    dice = Random(3)
    for number in [0.0, -0.0, 1e8, *(dice.uniform(-1, 1) * 10.0 ** dice.randrange(-20, 9) for _ in range(5000))]:
        name, point = chr(dice.randrange(0x2100 if number > 0 else 0x80)), Point(x=number, y=round(number, 6))
        event = WaitAdvice(event_id="e", zone=name, window_end=60, driver_id="d", restaurant_id="r", location=point)
        assert encode(event) == msgspec.json.encode(event)
