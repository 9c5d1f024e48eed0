from itertools import pairwise

import pytest

from dispatcher.errors import UsageError
from dispatcher.events.inputs import DriverLocation
from tests.support.importing import ONE_ORDER, run_import, utc, with_points


def import_shifts(folder, header, *rows, orders=ONE_ORDER, **options):
    table = "\n".join([f"courier_id,{header},lat,lng", *(f"{row},52.5,13.4" for row in rows)])
    return run_import(folder, orders, table, **options)


def test_clock_times_fall_on_the_orders_day_and_wrap_at_midnight(tmp_path):
    shifts = import_shifts(tmp_path, "on_time,off_time", "a,00:00,24:00", "b,6:00 PM,2:00 AM").shifts
    assert [(utc(shift.ts), utc(shift.shift_ends_at)) for shift in shifts] == [
        ("2026-03-30 00:00:00", "2026-03-31 00:00:00"),
        ("2026-03-30 18:00:00", "2026-03-31 02:00:00"),
    ]


def test_a_shift_of_zero_length_is_reported_and_not_taken_for_a_whole_day(tmp_path):
    result = import_shifts(tmp_path, "start,end", "a,11:00,14:00", "b,13:03,13:03")
    assert [shift.driver_id for shift in result.shifts] == ["a"]
    assert "row 3: shift of zero length" in result.told


def test_undated_shifts_beside_several_days_of_orders_need_a_date(tmp_path):
    orders = with_points("placed_at", "2026-03-28 12:00", "2026-03-30 12:00")
    with pytest.raises(UsageError, match=r"drivers\.csv: .* --date"):
        import_shifts(tmp_path, "start,end", "a,11:00,14:00", orders=orders)


def test_the_orders_dates_settle_a_doubtful_date_of_a_shift(tmp_path):
    orders = with_points("placed_at", "30/03/2026 12:00")
    (shift,) = import_shifts(tmp_path, "date,start,end", "a,01/04/2026,11:00,14:00", orders=orders).shifts
    assert utc(shift.ts) == "2026-04-01 11:00:00"


def test_a_stated_speed_beats_the_vehicles_and_an_unknown_vehicle_has_none(tmp_path):
    rows = ["a,Bicycle,", "b,bicycle,18", "c,E-Bike,", "d,camel,", "e,van,"]
    result = import_shifts(tmp_path, "vehicle,Speed (km/h)", *rows, vehicle_speeds_mps={"van": 9.0})
    assert [shift.speed_mps for shift in result.shifts] == [4.0, 5.0, 5.0, None, 9.0]
    assert "camel unknown" in result.told


def test_a_column_of_speeds_may_name_vehicles_but_a_number_needs_its_unit(tmp_path):
    assert import_shifts(tmp_path, "speed", "a,walking").shifts[0].speed_mps == 1.4
    with pytest.raises(UsageError, match="--column speed_kmh='speed'"):
        import_shifts(tmp_path, "speed", "a,18")
    assert import_shifts(tmp_path, "speed", "a,18", columns={"speed_kmh": "speed"}).shifts[0].speed_mps == 5.0


def test_a_field_that_both_files_have_is_chosen_for_drivers_by_its_prefix(tmp_path):
    result = import_shifts(
        tmp_path, "Works for,bag_capacity", "a,17.0,3", columns={"drivers.restaurant_id": "Works for"}
    )
    assert (result.shifts[0].restaurant_id, result.shifts[0].capacity) == ("17", 3)


def test_a_driver_is_never_silent_long_enough_to_be_passed_over(tmp_path):
    result = import_shifts(tmp_path, "start,end", "a,11:00,14:00", "a,12:00,12:30")
    events = list(result.events())
    times = [event.ts for event in events if isinstance(event, DriverLocation)]
    assert [event.ts for event in events] == sorted(event.ts for event in events)
    assert max(b - a for a, b in pairwise(times)) < result.header.settings["driver_timeout_s"]
    assert len(times) < 6
    assert utc(times[0]) == "2026-03-30 11:00:00" and utc(times[-1]) >= "2026-03-30 14:00:00"


def test_a_short_shift_inside_a_long_one_does_not_end_it(tmp_path):
    events = import_shifts(tmp_path, "start,end", "a,11:00,14:00", "a,12:00,12:30").events()
    ends = [utc(event.shift_ends_at) for event in events if isinstance(event, DriverLocation) and event.shift_ends_at]
    assert ends == ["2026-03-30 14:00:00"] * 2


def test_shifts_that_miss_the_orders_are_pointed_out(tmp_path):
    result = import_shifts(tmp_path, "start,end", "a,2025-03-30 11:00,2025-03-30 14:00")
    assert "no shift overlaps the orders" in result.told


def test_a_stray_date_does_not_fill_the_log_with_locations(tmp_path):
    orders = with_points("placed_at", "2026-03-30 12:00", "2027-03-30 12:00")
    events = list(import_shifts(tmp_path, "vehicle", "a,car", orders=orders).events())
    assert len(events) < 20
    assert [utc(event.ts)[:4] for event in events if getattr(event, "vehicle", None) == "car"] == ["2026", "2027"]
