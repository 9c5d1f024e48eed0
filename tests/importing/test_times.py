from datetime import date
from zoneinfo import ZoneInfo

import pytest

from dispatcher.errors import UsageError
from tests.support.importing import run_import, utc, with_points

DAY = date(2026, 3, 30)
BERLIN = ZoneInfo("Europe/Berlin")


def placed(folder, *cells, **options):
    result = run_import(folder, with_points("placed_at", *(f'"{cell}"' for cell in cells)), **options)
    return [utc(order.ts) for order in sorted(result.orders, key=lambda order: order.order_id)]


@pytest.mark.parametrize(
    "cell",
    [
        "2026-03-30T15:41:00Z",
        "2026-03-30t15:41:00z",
        "2026-03-30 15:41:00.250",
        "2026-03-30 15:41:00 UTC",
        "2026-03-30T21:11:00+05:30",
        "2026-03-30 10:41:00-05",
        "2026/3/30 3:41 pm",
        "30/03/2026 15:41",
        "30.03.26 15.41",
        "30.03.2026, 15:41 Uhr",
        "3/30/2026 3:41:00\u202fPM",
        "30-Mar-26 15:41",
        "March 30th, 2026 at 3:41 p.m.",
        "Mon, 30 Mar 2026 15:41:00 GMT",
        "Mon Mar 30 15:41:00 UTC 2026",
        "Mon Mar 30 2026 17:41:00 GMT+0200 (Central European Summer Time)",
        "2026年3月30日 15:41",
        "20260330T154100Z",
        "20260330154100",
        "1774885260",
        "1774885260000",
        "1774885260000000",
        "1.77488526E9",
        "46111.653472222",
        "15:41",
        "15h41",
        "3:41PM",
        "0.653472222",
        "1899-12-30 15:41:00",
        "03-30 15:41:00",
    ],
)
def test_a_time_is_read_however_it_is_spelled(tmp_path, cell):
    assert placed(tmp_path, cell, day=DAY) == ["2026-03-30 15:41:00"]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("12:05 AM", "2026-03-30 00:05:00"),
        ("12:05 PM", "2026-03-30 12:05:00"),
        ("7 pm", "2026-03-30 19:00:00"),
        ("10:60", "2026-03-30 11:00:00"),
        ("24:05:00", "2026-03-31 00:05:00"),
    ],
)
def test_the_edges_of_the_clock(tmp_path, cell, expected):
    assert placed(tmp_path, cell, day=DAY) == [expected]


@pytest.mark.parametrize(
    "cell", ["soon", "25", "12.30", "99:00", "2026-02-30 12:00", "2026-03-30", "0001-01-01 00:00", "12:00 XYZ", "-5"]
)
def test_what_is_no_time_is_reported_and_never_guessed(tmp_path, cell):
    result = run_import(tmp_path, with_points("placed_at", "2026-03-30 12:00", cell))
    assert len(result.orders) == 1
    assert "row 3: " in result.told


def test_one_date_with_a_day_above_twelve_settles_the_whole_file(tmp_path):
    assert placed(tmp_path, "03/04/2026 12:00", "13/04/2026 12:00")[0] == "2026-04-03 12:00:00"
    assert placed(tmp_path, "03/04/2026 12:00", "03/13/2026 12:00")[0] == "2026-03-04 12:00:00"


@pytest.mark.parametrize("cells", [["03/04/2026 12:00"], ["13/04/2026 12:00", "04/13/2026 12:00"]])
def test_dates_that_leave_a_doubt_ask_for_the_flag(tmp_path, cells):
    with pytest.raises(UsageError, match=r"3/04/2026 12:00' in row 2 .* --day-first or --month-first"):
        placed(tmp_path, *cells)


def test_the_flag_settles_a_doubtful_date(tmp_path):
    assert placed(tmp_path, "03/04/2026 12:00", day_first=True) == ["2026-04-03 12:00:00"]
    assert placed(tmp_path, "03/04/2026 12:00", day_first=False) == ["2026-03-04 12:00:00"]


def test_the_time_zone_applies_only_where_a_time_names_none(tmp_path):
    cells = ["2026-03-30 12:00", "2026-01-30 12:00", "2026-03-30T12:00Z", "2026-03-30 12:00 CET"]
    assert [time[11:16] for time in placed(tmp_path, *cells, timezone=BERLIN)] == ["10:00", "11:00", "12:00", "11:00"]


@pytest.mark.parametrize(
    ("row", "minutes"),
    [
        ("2026-03-30 23:50,00:05,00:30", (15, 40)),
        ("2026-03-30 16:44,17:30,17:20", (46, 36)),
        ("2026-03-30 23:30,00:10,23:55", (40, 25)),
        ("2026-03-30 12:00,11:58,12:30", (-2, 30)),
        ("2026-03-30 00:02,23:59,00:40", (-3, 38)),
        ("2026-03-30 08:00,20:30,21:00", (750, 780)),
        ("2026-03-29 01:50,03:05,03:30", (15, 40)),
        ("2026-10-25 02:50,02:05,03:00", (15, 70)),
    ],
)
def test_later_clock_times_take_their_day_from_the_placement(tmp_path, row, minutes):
    (order,) = run_import(tmp_path, with_points("placed_at,ready_at,promised_at", row), timezone=BERLIN).orders
    assert ((order.ready_at - order.ts) / 60, (order.promised_at - order.ts) / 60) == minutes


def test_rows_that_run_through_midnight_go_on_into_the_next_day(tmp_path):
    cells = ["22:10", "23:55", "00:05", "01:00"]
    assert [time[8:10] for time in placed(tmp_path, *cells, day=DAY)] == ["30", "30", "31", "31"]
    assert {time[8:10] for time in placed(tmp_path, *cells, day=DAY, day_starts_s=0)} == {"30"}


def test_unsorted_rows_stay_on_their_day_unless_told_when_it_starts(tmp_path):
    cells = ["23:55", "00:05", "18:00", "12:00"]
    assert {time[8:10] for time in placed(tmp_path, *cells, day=DAY)} == {"30"}
    assert [time[8:10] for time in placed(tmp_path, *cells, day=DAY, day_starts_s=5 * 3600)] == ["30", "31", "30", "30"]


def test_a_row_without_a_date_among_dated_rows_is_reported(tmp_path):
    result = run_import(tmp_path, with_points("order_date,order_time", "2026-03-30,12:00", ",12:05"), day=DAY)
    assert "row 3: no date" in result.told


def test_a_column_named_as_a_date_may_hold_the_time_too(tmp_path):
    (order,) = run_import(tmp_path, with_points("Order Date,Due Date", "2026-03-30 12:00,2026-03-30 12:40")).orders
    assert (utc(order.ts), order.promised_at - order.ts) == ("2026-03-30 12:00:00", 2400)


def test_minutes_count_from_the_placement(tmp_path):
    (order,) = run_import(tmp_path, with_points("ts,Prep time (min),SLA minutes", "1774885260,12.5,35")).orders
    assert (order.ready_at - order.ts, order.promised_at - order.ts) == (750, 2100)
