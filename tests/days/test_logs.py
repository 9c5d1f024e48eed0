import pytest
from msgspec.structs import replace

from dispatcher.errors import UsageError
from dispatcher.events.control import LogHeader, Provenance
from dispatcher.events.encoding import encode_lines
from dispatcher.events.inputs import (
    DriverLocation,
    DriverOffline,
    DriverStatus,
    OrderCancelled,
    OrderDelivered,
    OrderUpdated,
)
from dispatcher.settings import Sources
from producers.days.day import MORNING
from producers.days.logs import read_log
from producers.days.shifts import shifts_of
from tests.support.days import Transcript, at, order
from tests.support.programs import FIXTURES


@pytest.fixture
def day_of(tmp_path):
    def read(*records, fleet=None):
        (tmp_path / "log").write_bytes(encode_lines(records))
        return read_log(tmp_path / "log", Sources(), fleet)

    return read


def placed(order_id, after_s=0, zone="default"):
    return replace(order(order_id, ts=MORNING + after_s).created, zone=zone, ready_at=None)


def seen(ts, x=0, **fields):
    return DriverLocation(ts=ts, driver_id="d", position=at(x), **fields)


@pytest.mark.parametrize(
    ("events", "spans"),
    [
        pytest.param([seen(0)], [(0, None, 0)], id="listed once: all day"),
        pytest.param([seen(0), seen(600, 5)], [(0, 1500, 0)], id="silence ends it"),
        pytest.param([seen(0), seen(60), seen(9500, 7)], [(0, 960, 0), (9500, None, 7)], id="back after silence"),
        pytest.param([seen(0), DriverOffline(ts=500, driver_id="d")], [(0, 500, 0)], id="offline ends it"),
        pytest.param([seen(0, shift_ends_at=5000), seen(4000), seen(5100)], [(0, 5000, 0)], id="a stated end holds"),
        pytest.param([seen(0, shift_ends_at=50), seen(9, shift_ends_at=70)], [(0, 70, 0)], id="an extension"),
        pytest.param(
            [seen(0, shift_ends_at=50), seen(60, 3, shift_ends_at=90)], [(0, 50, 0), (60, 90, 3)], id="a second shift"
        ),
        pytest.param([seen(0, available_at=300)], [(300, None, 0)], id="available later"),
        pytest.param([seen(50, shift_ends_at=50)], [], id="of no length"),
    ],
)
def test_a_drivers_events_become_shifts(events, spans):
    shifts = shifts_of(events, lost_s=900, log_ends_at=10_000)
    assert [(shift.starts_at, shift.ends_at, shift.position.x) for shift in shifts] == spans


def test_a_log_keeps_its_updates_and_cancellations_but_not_its_deliveries(day_of):
    day = day_of(
        seen(MORNING, speed_mps=10),
        placed("a"),
        placed("b"),
        OrderDelivered(ts=MORNING + 5, order_id="a"),
        OrderUpdated(ts=MORNING + 10, order_id="a", ready_at=MORNING + 1200),
        OrderCancelled(ts=MORNING + 20, order_id="b"),
    )
    figures = Transcript(day, detour=1).figures()
    assert (figures.delivered, figures.cancelled) == (1, 1)
    assert figures.click_to_door_mean_min == (1200 + 60 + 100 + 60) / 60


def test_a_log_with_no_drivers_gets_a_fleet_and_says_so(day_of):
    day = day_of(*(placed(f"o{number}", 300 * number) for number in range(12)))
    assert "no drivers" in day.notes[0]
    assert f"fleet of {len(day.shifts)} " in day.notes[0]
    assert Transcript(day).figures().on_time_share == 1


def test_a_fleet_of_a_given_size_is_shared_by_need_and_replaces_the_logs_drivers(day_of):
    records = [seen(MORNING), placed("x", zone="village"), *(placed(f"o{number}") for number in range(6))]
    day = day_of(*records, fleet=5)
    assert sorted(shift.zone for shift in day.shifts) == ["default"] * 4 + ["village"]
    assert Transcript(day).figures().delivered == 7
    with pytest.raises(UsageError, match="2 zones"):
        day_of(*records, fleet=1)


def test_a_header_brings_its_rules_but_not_its_policy(day_of):
    header = LogHeader(version=1, settings={"policy": "tuned", "algorithm": "gi", "hold": True, "detour": 2})
    assert day_of(header, placed("a")).settings == {"detour": 2}


def test_a_log_with_no_orders_is_refused(day_of):
    with pytest.raises(UsageError, match="no usable order_created"):
        day_of(seen(MORNING))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["broken-lines", "delivered-twice", "iso-times", "milliseconds", "saved-on-windows"])
def test_a_messy_log_gives_the_clean_logs_day(name):
    clean, messy = (read_log(FIXTURES / "inputs" / f"{each}.jsonl", Sources()) for each in ("clean", name))
    assert (messy.orders, messy.shifts) == (clean.orders, clean.shifts)
    assert any("unusable" in note for note in messy.notes) == (name == "broken-lines")


def test_a_log_that_the_first_release_imported_gives_its_day():
    day = read_log(FIXTURES / "imported-v1.jsonl", Sources())
    assert [(shift.driver_id, shift.ends_at - shift.starts_at) for shift in day.shifts] == [("c1", 32 * 60)]
    assert Transcript(day).figures().delivered == 2


def test_an_imported_logs_timeouts_are_not_taken_over(day_of):
    header = LogHeader(version=2, settings={"driver_lost_s": 4000, "speed_mps": 3}, imported=Provenance())
    day = day_of(header, seen(MORNING), seen(MORNING + 3600), placed("a", 3700))
    assert (day.settings, [shift.ends_at for shift in day.shifts]) == ({"speed_mps": 3}, [None])


def test_a_drivers_limits_and_breaks_are_kept():
    events = [seen(0, skills=("car",), max_trip_m=900), seen(60, paused=True), seen(120), seen(300, paused=False)]
    (shift,) = shifts_of(events, lost_s=900, log_ends_at=400)
    assert (shift.skills, shift.max_trip_m, shift.pauses) == (("car",), 900, ((60, 300),))


def test_an_order_that_was_restored_is_delivered(day_of):
    day = day_of(seen(MORNING), placed("a"), OrderCancelled(ts=MORNING + 20, order_id="a"), placed("a", 200))
    figures = Transcript(day).figures()
    assert (figures.orders, figures.delivered) == (1, 1)


def test_a_status_makes_a_break_and_begins_no_shift(day_of):
    def status(after_s, **fields):
        return DriverStatus(ts=MORNING + after_s, driver_id="d", **fields)

    (shift,) = day_of(
        status(0, capacity=7), placed("a"), seen(MORNING + 5), status(60, paused=True), status(300, paused=False)
    ).shifts
    assert (shift.starts_at, shift.capacity, shift.pauses) == (MORNING + 5, 7, ((MORNING + 60, MORNING + 300),))
