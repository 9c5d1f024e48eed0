"""Locations that come in batches change the state just as they would one by one."""

import json
from random import Random

import pytest

from dispatcher import BadRecord, Dispatcher, make_config
from dispatcher.events.batch_decoding import BatchDecoder
from dispatcher.zone import roster
from dispatcher.zone.driver_table import DriverTable
from tests.support.event_scenes import EASY, T0, Scene, change, location, offline, order

SHORT = {"driver_timeout_s": 100, "driver_lost_s": 200, "forget_driver_s": 300, "max_drivers": 45}
TRAITS = [{}, {"capacity": 1}, {"capacity": 3, "vehicle": "bike"}, {"restaurant_id": "r1"}, {"restaurant_id": None}]


def random_window(dice, minute, habits):
    """Drivers come and go, mostly repeat what they state, and often report twice in a second or out of sequence."""
    for _ in range(150):
        at, zone = 60 * minute + 10 * dice.randrange(-3, 6), dice.choice("ab")
        driver_id = f"d{minute + dice.randrange(40)}"
        if dice.random() < 0.05 or (zone, driver_id) not in habits:
            habits[zone, driver_id] = dice.choice(TRAITS)
        event = location(at, driver_id, dice.randrange(3000), dice.random(), zone=zone, **habits[zone, driver_id])
        order_id = f"o{minute}-{dice.randrange(3)}"
        unusual = [
            event | {"ts": str(event["ts"])},
            event | {"position": {"lat": 1.5, "lon": 2.5}},
            offline(at, driver_id),
            order(at, order_id, ready_at=T0 + at + dice.randrange(400)),
            change("rejected", at, order_id, driver_id=driver_id),
        ]
        yield json.dumps(dice.choice(unusual) | {"zone": zone} if dice.random() < 0.1 else event).encode()


def batch_of(records, decoder):
    return decoder.decode_lines(b"\n".join([*records, b""]), records).batch


def one_by_one(dispatcher, records):
    refusals = {}
    for row, record in enumerate(records):
        try:
            dispatcher.submit(record)
        except BadRecord as refusal:
            refusals[row] = refusal
    return refusals


def parsed(records):
    """A zone's own record is left out, as a close with no output does not save it."""
    return {key: json.loads(value) for key, value in records if value and not key.startswith(b'["zone"')}


@pytest.mark.parametrize("policy", ["paper", "tuned"])
@pytest.mark.parametrize("seed", range(4))
def test_outputs_refusals_and_changelog_are_those_of_single_events(policy, seed):
    config, dice, habits = make_config(policy=policy, **EASY, **SHORT), Random(seed), {}
    single, batched, decoder, changelog = Dispatcher(config), Dispatcher(config, track_changes=True), BatchDecoder(), {}
    for minute in range(40):
        records = list(random_window(dice, minute, habits))
        cut = dice.randrange(len(records))
        for part in (records[:cut], records[cut:]):
            refusals = batched.apply_batch(batch_of(part, decoder))
            assert repr(refusals) == repr(one_by_one(single, part))
        assert batched.close(T0 + 60 * minute + 60) == single.close(T0 + 60 * minute + 60)
        assert batched.census() == single.census()
        if dice.random() < 0.4:
            changelog.update(batched.drain_changes())
            assert parsed(changelog.items()) == parsed(single.snapshot())


def test_a_driver_who_gets_no_order_is_not_looked_at_as_an_object(monkeypatch):
    scene, decoder = Scene(), BatchDecoder()

    def report(at):
        records = [json.dumps(location(at, f"d{x}", x + at)).encode() for x in range(0, 1000, 100)]
        scene.dispatcher.apply_batch(batch_of(records, decoder))

    report(1)
    scene.close(60, order(1, "first", x=0, to=9000))
    heard, catch_up = set(), DriverTable.catch_up
    monkeypatch.setattr(DriverTable, "catch_up", lambda *call: heard.add(call[1].driver_id) or catch_up(*call))
    report(70)
    [assignment] = scene.close(120, order(71, "second", to=-3000))
    assert (assignment["driver_id"], assignment["pickup_at"]) == ("d900", T0 + 123)
    assert heard == {"d0", "d900"}


def test_a_location_that_comes_alone_does_not_get_an_unchanged_route_packed_again(monkeypatch):
    packed, pack_route, scene = [], roster.pack_route, Scene()
    monkeypatch.setattr(roster, "pack_route", lambda route, kind: packed.append(route) or pack_route(route, kind))
    scene.close(60, location(1), order(1, ready_at=T0 + 900))
    scene.close(120, location(70, x=5))
    scene.close(180, location(130, x=10))
    assert [len(route) for route in packed] == [0, 2]
