"""An exception that no input should cause costs one event, or holds up one zone."""

import random

import pytest

from dispatcher import BadRecord, Dispatcher, as_dict, make_config
from dispatcher.errors import Cause
from tests.support import planted
from tests.support.event_scenes import EASY, T0, Scene, arrived, change, gist, location, order
from tests.support.planted import CURSED
from tests.support.rides import without_etas


class Service(Scene):
    """Keeps a changelog, and can start again from it."""

    def __init__(self, **settings):
        self.config = make_config(**EASY | {"policy": "paper", "progress": "observed"} | settings)
        self.changelog, self.faults, self.dispatcher = {}, [], None
        self.restart()

    def restart(self):
        if self.dispatcher:
            self.changelog |= self.dispatcher.drain_changes()
        self.dispatcher = Dispatcher(self.config, track_changes=True, on_fault=self.faults.append)
        for key, value in self.changelog.items():
            self.dispatcher.restore(key, value)
        self.dispatcher.load_restored(may_seal=True)

    @property
    def state(self):
        return dict(self.dispatcher.snapshot())


def in_zone(outputs, zone):
    return [output for output in outputs if output["zone"] == zone]


def morning(zone, restaurant_id="r1", at=10):
    return [location(at, zone=zone), order(at, f"o{at}", zone=zone, restaurant_id=restaurant_id)]


@pytest.mark.parametrize("cursed", [order(20, CURSED), location(20, CURSED)], ids=["order", "location"])
@pytest.mark.parametrize("is_batch", [False, True])
def test_a_fault_in_the_intake_refuses_that_event_and_leaves_the_state_as_without_it(monkeypatch, cursed, is_batch):
    planted.intake_fault(monkeypatch.setattr)
    faulty, sound = Service(), Service()
    before, after = [location(10), order(10)], [location(30, "d2", x=50), order(30, "o2")]
    if is_batch:
        [(row, refusal)] = faulty.dispatcher.apply_batch(arrived([*before, cursed, *after], [T0 + 40] * 5)).items()
        assert (row, sound.dispatcher.apply_batch(arrived(before + after, [T0 + 40] * 4))) == (2, {})
    else:
        for each in before:
            faulty.dispatcher.submit(each)
        with pytest.raises(BadRecord) as caught:
            faulty.dispatcher.submit(cursed)
        refusal = caught.value
        for service, events in ((faulty, after), (sound, before + after)):
            for each in events:
                service.dispatcher.submit(each)

    assert (refusal.cause, "planted in the intake" in refusal.detail) == (Cause.INTERNAL_ERROR, True)
    outputs = faulty.close(60)
    assert (outputs, len(outputs), faulty.state) == (sound.close(60), 2, sound.state)
    assert [fault.step for fault in faulty.faults] == ["intake"]


def test_an_event_that_cannot_be_saved_is_found_and_the_others_count(monkeypatch):
    planted.saving_fault(monkeypatch.setattr)
    service = Service()
    for each in (location(10), order(10, CURSED), order(10)):
        service.dispatcher.submit(each)

    service.restart()

    assert [(fault.step, fault.event.order_id) for fault in service.faults] == [("saving", CURSED)]
    assert gist(service.close(60)) == ["assignment o1 d1"]


def test_a_failed_zone_is_told_of_once_keeps_its_input_and_is_taken_up_by_a_mended_release(monkeypatch):
    service, alone = Service(), Service()
    with monkeypatch.context() as patch:
        planted.close_fault(patch.setattr)
        first = service.close(60, *morning("bad", CURSED), *morning("good"))
        service.restart()
        second = service.close(120, *morning("bad", at=70), *morning("good", at=70))
        assert service.dispatcher.failed_zones == ["bad"]

    assert gist(in_zone(first + second, "bad")) == ["alert zone_failed"]
    assert "ZeroDivisionError: planted in the close" in in_zone(first, "bad")[0]["detail"]
    expected = alone.close(60, *morning("good")) + alone.close(120, *morning("good", at=70))
    assert in_zone(first + second, "good") == expected != []
    service.restart()
    mended = in_zone(service.close(180), "bad")
    assert sorted((each["type"], each["order_id"], each["attempt"]) for each in mended) == [
        ("assignment", "o10", 1),
        ("assignment", "o70", 1),
    ]
    assert service.dispatcher.failed_zones == []


def test_each_process_hears_once_why_a_zone_fails_also_if_it_had_failed_before(monkeypatch):
    planted.close_fault(monkeypatch.setattr)
    service = Service()
    outputs = service.close(60, *morning("bad", CURSED)) + service.close(120)
    assert len(service.faults) == 1

    service.restart()
    outputs += service.close(180) + service.close(240)

    assert [(fault.pool, type(fault.error)) for fault in service.faults] == [("bad", ZeroDivisionError)] * 2
    assert gist(outputs) == ["alert zone_failed"]


def test_what_was_dispatched_by_hand_and_reported_is_not_given_out_again(monkeypatch):
    service = Service()
    with monkeypatch.context() as patch:
        planted.close_fault(patch.setattr)
        service.close(60, *morning("default", CURSED), order(20, "by-taxi"), location(20, "far", x=-4000))
        service.close(120, change("assigned", 70, "o10", driver_id="far"), change("picked_up", 70, "by-taxi"))

    assert gist(service.close(180)) == ["assignment o10 far"]


def test_a_zone_that_is_sealed_within_a_batch_does_not_also_start_afresh(monkeypatch):
    service = Service()
    assert gist(service.close(60, *morning(CURSED))) == ["assignment o10 d1"]
    with monkeypatch.context() as patch:
        planted.intake_fault(patch.setattr)
        planted.restoring_fault(patch.setattr)
        events = [order(70, CURSED, zone=CURSED), order(10, "o10", zone=CURSED), location(70, "d2", zone=CURSED)]
        assert list(service.dispatcher.apply_batch(arrived(events, [T0 + 70] * 3))) == [0]

        assert gist(service.close(120)) == ["alert zone_failed"]


def test_a_zone_recovers_by_itself_when_the_order_to_blame_is_cancelled(monkeypatch):
    planted.close_fault(monkeypatch.setattr)
    service = Service()
    service.close(60, *morning("default", CURSED), order(20, "other"))

    assert gist(service.close(120, change("cancelled", 70, "o10"))) == ["assignment other d1"]


def test_a_zone_whose_state_does_not_open_is_sealed_with_its_records_and_its_input(monkeypatch):
    service = Service()
    assert len(service.close(60, *morning(CURSED), *morning("good"))) == 2
    with monkeypatch.context() as patch:
        planted.restoring_fault(patch.setattr)
        service.restart()
        sealed = service.close(120, *morning(CURSED, at=70), *morning("good", at=70))
        service.restart()
        assert service.dispatcher.failed_zones == [CURSED]

    assert gist(in_zone(sealed, CURSED)) == ["alert zone_failed"]
    assert gist(in_zone(sealed, "good")) == ["assignment o70 d1"]
    service.restart()
    [assignment] = without_etas(in_zone(service.close(180), CURSED))
    assert {stop["order_id"] for stop in assignment["route"]} == {"o10", "o70"}
    service.restart()
    assert (service.dispatcher.failed_zones, gist(in_zone(service.close(240), CURSED))) == ([], [])


def test_without_on_fault_an_exception_escapes(monkeypatch):
    planted.close_fault(monkeypatch.setattr)

    with pytest.raises(ZeroDivisionError):
        Scene().close(60, *morning("bad", CURSED))


@pytest.mark.parametrize("policy", ["paper", "tuned"])
def test_refused_events_anywhere_in_a_day_change_no_output(monkeypatch, policy):
    """Each rolls its zone back to the savepoint, which must therefore hold everything."""
    planted.intake_fault(monkeypatch.setattr)
    draw, faulty, sound, outputs = random.Random(1), Service(policy=policy), Service(policy=policy), []
    places = dict.fromkeys(("d1", "d2", "d3"), 0)
    for at in range(0, 2400, 20):
        for driver_id in places:
            places[driver_id] = min(3000, max(0, places[driver_id] + draw.choice([0, 0, 150, 200, -100])))
        events = [location(at + 1, driver_id, x=x) for driver_id, x in places.items()]
        events += [order(at + 1, f"o{at}", x=draw.randrange(0, 1500, 500))] * (draw.random() < 0.1)
        sound.dispatcher.apply_batch(arrived(events, [T0 + at + 1] * len(events)))
        events.insert(draw.randrange(len(events) + 1), location(at + 1, CURSED))
        assert len(faulty.dispatcher.apply_batch(arrived(events, [T0 + at + 1] * len(events)))) == 1
        if at % 60 == 40:
            outputs += (closed := sound.close(at + 20))
            assert faulty.close(at + 20) == closed

    assert {"assignment", "stop_done"} <= {output["type"] for output in outputs}


def test_emptied_zones_do_not_pile_up_and_no_route_version_falls():
    service, versions = Service(max_zones=3, forget_driver_s=300, progress="planned"), []
    for day, zone in enumerate([f"z{number}" for number in range(12)] + ["z0"]):
        at = day * 40_000
        [assignment] = service.close(at + 60, *morning(zone, at=at + 10))
        versions.append(assignment["route_version"])
        service.close(at + 3600)
        service.close(at + 39_000)
        service.restart()

    assert sum(value is not None for value in service.changelog.values()) == 3 + 1
    assert versions[-1] > versions[0]
    service.close(at + 9 * 86_400)
    assert len(service.state) == 1


@pytest.mark.parametrize("is_known", [True, False])
def test_a_backlog_is_not_silence(is_known):
    """The positions since the first minute are unread."""
    dispatcher = Dispatcher(make_config(**EASY, policy="paper", progress="observed", offer_timeout_s=90))
    for each in (location(50), order(50), location(50, "d2", x=-500)):
        dispatcher.submit(each)
    assert gist(map(as_dict, dispatcher.close(T0 + 60))) == ["assignment o1 d1"]
    dispatcher.submit(order(800, "o2", x=-600, to=-2000))

    outputs = []
    for at in range(840, 1500, 60):
        outputs += map(as_dict, dispatcher.close(T0 + at, input_delay_s=(at - 60) * is_known))

    assert (gist(outputs) == ["assignment o2 d2"]) == is_known
