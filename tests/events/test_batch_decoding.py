"""A batch gives exactly what `decode` gives for each record, and the usual location is never decoded in full."""

import json
from random import Random

import numpy as np
import pytest

from dispatcher import BadRecord
from dispatcher.events.batch import Sender
from dispatcher.events.batch_decoding import BatchDecoder
from dispatcher.events.decoding import decode
from dispatcher.events.encoding import encode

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
    PLAIN.replace(
        b"}}", b'},"accuracy":3.5,"id":"5f","on":true,"phone":{"ts":7,"position":{"lat":1},"a":[1,{"b":2}]}}'
    ),
    PLAIN.replace(b'"zone"', b'"old_position":{"lat":1,"lon":2},"posts":3,"zone"'),
    json.dumps(json.loads(PLAIN), sort_keys=True).encode(),
]
PIECES = [
    *(bytes([byte]) for byte in b'"\\{}[]:, -+.eE0019\n\t\x00\xff'),
    *(b'"ts":5,', b'"ts":"5",', rb'"t\u0073":5,', b'"lat":1,', b'"x":1,', b'"latitude":2,', b'"zone":"y",', b"null"),
    *(b'"position":{"x":1,"y":2},', b'"position":null,', b'"type":"driver_offline",', b"\xef\xbb\xbf", b"9" * 19),
]


def in_a_batch(records, decoder=None):
    edges = np.cumsum([0, *map(len, records)])
    return (decoder or BatchDecoder()).decode(b"".join(records), edges[:-1], edges[1:], range(len(records)))


def spelt_out(content):
    """As text, in which a double's last bit and the sign of a zero show."""
    if isinstance(content, BadRecord):
        return str(content)
    return repr(json.loads(encode(content), parse_int=float))


def alone(record):
    try:
        return decode(record)
    except BadRecord as refusal:
        return refusal


def assert_same_as_one_by_one(records):
    batch, oddities = in_a_batch(records)
    found = dict(zip(batch.indexes.tolist(), batch.events(), strict=True))
    assert batch.ts.tolist() == [event.ts for event in found.values()]
    found |= {oddity.origin: oddity.content for oddity in oddities}
    for index, record in enumerate(records):
        assert spelt_out(found[index]) == spelt_out(alone(record)), record
    return len(batch) - len(batch.object_rows())


def test_usual_locations_stay_in_columns():
    assert assert_same_as_one_by_one(USUAL) == len(USUAL)


def test_a_driver_keeps_one_sender_whatever_the_numbers_and_unknown_values():
    first = PLAIN.replace(b"}}", b'},"id":"a","heading":1}')
    second = first.replace(b'"a"', b'"bcd"').replace(b":1}", b":-2.5}").replace(b"52.521", b"7").replace(b"05,", b"99,")
    one, same, other = in_a_batch([first, second, first.replace(b"d7", b"d8")]).batch.contents
    assert isinstance(one, Sender) and one is same and one is not other


def test_damaged_records_give_what_they_give_alone():
    dice, records = Random(1), []
    for _ in range(30_000):
        record = dice.choice(USUAL)
        for _ in range(dice.choice([1, 1, 2])):
            after_marks = [index + 1 for index, byte in enumerate(record) if byte in b"{,:"] or [0]
            start = dice.choice([dice.randrange(len(record)), dice.choice(after_marks)])
            record = record[:start] + dice.choice([b"", *PIECES]) + record[start + dice.choice([0, 0, 1, 2]) :]
        records.append(record[: dice.randrange(len(record))] if dice.random() < 0.05 else record)
    assert 2000 < assert_same_as_one_by_one(USUAL + records) < 20_000


def test_numbers_are_read_to_the_last_bit():
    dice = Random(2)
    numbers = [f"{dice.uniform(-90, 90):.{dice.randrange(17)}f}" for _ in range(10_000)]
    numbers += [repr(dice.uniform(-90, 90)) for _ in range(10_000)]
    assert assert_same_as_one_by_one([PLAIN.replace(b"52.521", number.encode()) for number in numbers]) > 19_000


@pytest.mark.parametrize("old", [b"52.521", b"-13.4", b"1800000005"])
def test_numbers_at_and_beyond_the_limits(old):
    limits = [90, 180, 10**8, 10**11, 10**14, 2**53, 10**17, 1800000005123456789]
    numbers = [f"{sign}{limit + step}" for limit in limits for step in (-1, 0, 0.001, 1) for sign in ("", "-")]
    numbers += ["0", "-0", "0.0", "-0.0", "00", "01", "1.", ".5", "-", "1e1", "1.5.2", "0.00000000000000001", "NaN"]
    plane = PLAIN.replace(b"lat", b"y").replace(b"lon", b"x")
    assert assert_same_as_one_by_one([base.replace(old, new.encode()) for base in (PLAIN, plane) for new in numbers])


def test_events_of_a_zone_that_does_not_belong_are_left_out():
    batch, [oddity] = in_a_batch([PLAIN.replace(b'"z"', b'"y"'), PLAIN], BatchDecoder(lambda zone: zone == "z"))
    assert (batch.events(), oddity.content.zone, oddity.row) == ([decode(PLAIN)], "y", 0)


def test_stencils_are_forgotten_as_event_time_goes_on():
    decoder = BatchDecoder()
    first, soon, _, later = (
        in_a_batch([PLAIN.replace(b"0005", seconds)], decoder).batch.contents[0]
        for seconds in (b"0005", b"3000", b"4000", b"4001")
    )
    assert first is soon and first is not later


@pytest.mark.parametrize("padding", [b"", b'"note":[' + b"0," * 400 + b"0],"])
def test_more_drivers_than_there_is_room_for_are_decoded_in_full_until_there_is(padding):
    records, decoder = [b"{" + padding + PLAIN[1:].replace(b"d7", b"d%d" % n) for n in range(9000)], BatchDecoder()
    batches = [in_a_batch(records, decoder).batch for _ in range(3)]
    assert len(batches[0].object_rows()) > 0 == len(batches[-1].object_rows())
    assert all(batch.events() == list(map(decode, records)) for batch in batches)
