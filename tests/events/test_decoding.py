import json

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dispatcher import BadRecord, Dispatcher, as_dict, make_config, replay_logs
from dispatcher.events.codec import MAX_DEPTH, MAX_RECORD_BYTES, decode, from_fields
from dispatcher.events.encoding import encode
from dispatcher.events.inputs import Event
from dispatcher.events.schemas import event_schema
from tests.support.event_scenes import T0, change, location, offline, order
from tests.support.programs import FIXTURES, ROOT

ORDER = order(0, "7", pickup={"lat": 52.5, "lon": 13.4}, dropoff={"lat": 52.51, "lon": 13.41}, size=2)
SAMPLES = [
    ORDER,
    location(0, capacity=3, speed_mps=4.5, restaurant_id=None, available_at=T0, shift_ends_at=T0, vehicle="bike"),
    offline(0),
    change("updated", 0, ready_at=T0, promised_at=T0),
    *(change(kind, 0) for kind in ("cancelled", "picked_up", "delivered")),
    *(change(kind, 0, driver_id="d1") for kind in ("rejected", "assigned")),
]


def raw(**changes):
    return json.dumps(ORDER | changes).encode()


@pytest.mark.parametrize(
    "spelling",
    [
        *({"ts": T0 * unit} for unit in (1.0, 10**3, 10**6, 10**9)),
        *(
            {"ts": text}
            for text in (str(T0), f" {T0}000 ", "1.8e9", "2027-01-15T08:00:00Z", "2027-01-15t08:00:00.000z")
        ),
        *({"ts": text} for text in ("2027-01-15 09:00:00+01:00", "2027-01-15T03:00:00-0500", "20270115T080000Z")),
        *({"ts": text} for text in ("2027-01-15 08:00:00 UTC", "2027/01/15 08:00", "Fri, 15 Jan 2027 08:00:00 GMT")),
        {"ts": "2027-01-15T09:00+01:00[Europe/Berlin]"},
        *({"order_id": value} for value in (7, 7.0)),
        *({"size": value} for value in ("2", 2.0)),
        *({"type": name} for name in ("ORDER_CREATED", "OrderCreated", " order-created")),
        {"pickup": {"lat": 52.5, "lng": 13.4}},
        {"pickup": {"Latitude": "52,5", "Longitude": "13.4", "accuracy": 5}},
        {"pickup": {"type": "Point", "coordinates": [13.4, 52.5]}},
        {"zone": None, "ready_at": None, "promised_at": ""},
        {"note": {"tip": float("nan")}},
    ],
    ids=str,
)
def test_every_common_spelling_is_the_same_event(spelling):
    assert decode(raw(**spelling)) == decode(raw())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_record_may_be_in_any_unicode_encoding(encoding):
    assert decode(raw().decode().encode(encoding)) == decode(raw())


def test_a_long_numeric_id_keeps_every_digit():
    assert decode(raw(order_id=123456789012345678901234567890)).order_id == "123456789012345678901234567890"


def test_a_point_on_the_equator_is_a_position():
    assert decode(raw(pickup={"lat": 0, "lon": 32.5})).pickup.east_north == (32.5, 0)


@pytest.mark.parametrize(
    ("record", "cause", "named"),
    [
        (None, "tombstone", "no value"),
        (raw()[:-9], "invalid_json", "cut-off"),
        (raw(order_id="X").replace(b"X", b"\xe9"), "invalid_json", "UTF-8"),
        (b"[1]", "not_an_object", "[1]"),
        (raw(type="coupon_used"), "unknown_type", "coupon_used"),
        (raw(pickup=None), "missing_field", "pickup"),
        (raw(ts=float("nan")), "invalid_field", "ts nan"),
        (raw(ts="03/04/2026 12:00"), "invalid_field", "ISO 8601"),
        (raw(ts="15 Jan 2027 08:00 PM"), "invalid_field", "ISO 8601"),
        (raw(ts=-5), "invalid_field", "ts"),
        (raw(size=1.5), "invalid_field", "size"),
        (raw(order_id=True), "invalid_field", "order_id"),
        (raw(order_id="x" * 129), "invalid_field", "order_id"),
        (raw(order_id="\ud800"), "invalid_field", "Unicode"),
        (raw(dropoff={"lat": 0, "lon": 0}), "invalid_position", "0, 0"),
        (raw(dropoff={"lat": 120, "lon": 30}), "invalid_position", "swapped"),
        (raw(dropoff={"lat": float("inf"), "lon": 30}), "invalid_position", "dropoff"),
        (raw(dropoff={"lat": 1, "x": 2}), "invalid_position", "lat and lon"),
        (raw(note="x" * MAX_RECORD_BYTES), "too_large", str(MAX_RECORD_BYTES)),
        (raw(note="N").replace(b'"N"', b"[" * MAX_DEPTH + b"]" * MAX_DEPTH), "too_deep", str(MAX_DEPTH)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_record_names_its_cause(record, cause, named):
    with pytest.raises(BadRecord) as refusal:
        decode(record)
    assert refusal.value.cause == cause
    assert named in refusal.value.detail


def test_brackets_in_text_are_not_nesting():
    assert decode(raw(comment="[" * 1000)) == decode(raw())


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=12) | st.sampled_from([T0, 10**400]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["lat", "lon", "x", "y"]), inner),
    max_leaves=4,
)


@st.composite
def altered_events(draw):
    sample = draw(st.sampled_from(SAMPLES))
    return sample | draw(st.dictionaries(st.sampled_from(sorted(sample)), json_values, max_size=2))


@st.composite
def damaged_bytes(draw):
    text = json.dumps(draw(altered_events())).encode()
    start = draw(st.integers(0, len(text)))
    return text[:start] + draw(st.binary(max_size=3)) + text[start + draw(st.integers(0, 3)) :]


def outcome(read, record):
    try:
        return read(record)
    except BadRecord as refusal:
        str(refusal).encode()
        return None


@settings(max_examples=1500)
@given(st.binary() | damaged_bytes() | altered_events().map(lambda fields: json.dumps(fields).encode()))
def test_any_bytes_give_an_event_that_can_be_dispatched_or_a_refusal(record):
    event = outcome(decode, record)
    if isinstance(event, Event):
        assert decode(encode(event)) == event
        dispatcher = Dispatcher(make_config(policy="paper"))
        outcome(dispatcher.apply, event)
        for other in (location(0), order(0)):
            outcome(dispatcher.submit, other)
        assert all(encode(output) for output in dispatcher.close(T0 + 60))


INPUT_SCHEMA = jsonschema.Draft202012Validator(event_schema("input"))


@settings(max_examples=500)
@given(altered_events())
def test_the_schema_and_both_ways_of_decoding_agree(fields):
    event = outcome(decode, json.dumps(fields).encode())
    assert event == outcome(from_fields, fields)
    if event:
        INPUT_SCHEMA.validate(as_dict(event))
    elif "NaN" not in json.dumps(fields):
        assert not INPUT_SCHEMA.is_valid(fields)


def test_output_events_fit_their_schema():
    validator = jsonschema.Draft202012Validator(event_schema("output"))
    outputs = [as_dict(event) for event in replay_logs(FIXTURES / "inputs" / "clean.jsonl", advise_idle=True)]
    assert {output["type"] for output in outputs} >= {"assignment", "unassigned", "wait_advice"}
    assert all(map(validator.is_valid, outputs))
    assert not validator.is_valid(outputs[0] | {"window_end": "noon"})


@pytest.mark.parametrize("direction", ["input", "output"])
def test_the_published_schemas_are_current(direction):
    published = json.loads((ROOT / "docs" / "schemas" / f"{direction}.json").read_text())
    assert published == event_schema(direction), f"run: dispatcher schema {direction} > docs/schemas/{direction}.json"
