"""Each file in fixtures/exports stands for a kind of export."""

import sys
from datetime import date, datetime, time, timedelta

import openpyxl
import pyarrow
import pytest
from pyarrow import parquet

from dispatcher.errors import UsageError
from dispatcher.events.inputs import OrderDelivered, OrderRejected
from dispatcher.events.outputs import Assignment
from dispatcher.geometry import Point
from dispatcher.settings import Config
from dispatcher.tally import ActualTally
from producers.importing.import_options import ImportOptions
from producers.importing.importer import import_files
from tests.support.days import Transcript
from tests.support.importing import POINTS_HEADER, day_of, run_import, utc, with_points
from tests.support.programs import FIXTURES, public_data

EXPORTS = FIXTURES / "exports"


def export(name, drivers=None, restaurants=None, **options):
    lines = []
    paths = [name and EXPORTS / name for name in (name, drivers, restaurants)]
    return import_files(*paths[:2], ImportOptions(**options), lines.append, paths[2]), lines


def as_it_happened(imported):
    return ActualTally(imported.events(), Config()).figures()


def test_a_longitude_that_comes_first_is_noticed():
    assert export("longitude-first.csv")[0].orders[0].pickup == Point(lat=40.751, lon=-73.991)


def test_where_either_number_could_be_the_latitude_the_flag_is_named_and_obeyed(tmp_path):
    table = 'created_at,pickup,dropoff\n2026-06-17 12:05,"[13.4, 52.5]","[13.41, 52.51]"'
    assumed = run_import(tmp_path, table)
    assert (assumed.orders[0].pickup.lat, "give --lon-first" in assumed.told) == (13.4, True)
    assert run_import(tmp_path, table, lon_first=True).orders[0].pickup.lat == 52.5


@pytest.mark.parametrize("policy", ["paper", "tuned"])
def test_a_preorder_waits_for_its_push_and_is_left_out_of_click_to_door(tmp_path, policy):
    day = Transcript(day_of(export("preorder.csv")[0], tmp_path), policy=policy)
    assert day.of_type(Assignment)[-1].order_id == "2"
    assert day.of_type(Assignment)[-1].window_end >= 1665998400
    assert (day.figures().delivered, len(day.click_to_door_minutes())) == (2, 1)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("status.csv", {"delivered": 1, "cancelled": 1, "click_to_door_mean_min": 39}),
        ("actual-minutes.csv", {"click_to_door_mean_min": 32, "on_time_share": 0.5}),
        ("one-row-an-offer.csv", {"orders": 3, "preorders": 1, "click_to_door_mean_min": 27}),
        ("spanish.csv", {"click_to_door_mean_min": 39.5, "on_time_share": 0.5, "drivers": 2}),
    ],
)
def test_the_day_as_it_happened(name, expected):
    figures = as_it_happened(export(name)[0])
    assert {field: getattr(figures, field) for field in expected} == pytest.approx(expected)


def test_a_declined_offer_is_a_rejection_and_no_skipped_row():
    imported, _ = export("one-row-an-offer.csv")
    rejections = [(event.order_id, event.driver_id) for event in imported.events() if isinstance(event, OrderRejected)]
    assert (rejections, imported.skipped_rows) == ([("11", "2")], 0)
    assert {shift.driver_id for shift in imported.shifts} == {"1", "3"}


def test_a_size_that_no_bag_holds_is_a_warning_unless_its_column_was_named(tmp_path):
    imported, told = export("pizza-size.csv")
    assert Transcript(day_of(imported, tmp_path)).figures().delivered == 2
    assert any("no bag holds" in line for line in told)
    assert export("pizza-size.csv", columns={"size": "Size"})[0].orders[0].size == 12


@pytest.mark.parametrize("name", ["prep-minutes.csv", "prep-seconds.csv"])
def test_a_cooking_time_gives_the_ready_time(name):
    assert {order.order_id: order.ready_at for order in export(name)[0].orders}["1"] == 1781724000


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *(("Prep Time", cell) for cell in ("00:15:00", "0:15", "15:00", "15 min", "900", "0.0104166667", "900 s")),
        ("Prep Time (s)", "900"),
        ("Prep Time", "\uff11\uff15"),
        ("Ready Time", "00:15:00"),
    ],
)
def test_a_duration_is_read_however_it_is_spelled(tmp_path, header, cell):
    (order,) = run_import(tmp_path, with_points(f"Order Time,{header}", f"2026-06-17 19:05,{cell}")).orders
    assert order.ready_at == 1781724000


def test_an_unreadable_cooking_time_does_not_cost_the_order(tmp_path):
    result = run_import(tmp_path, with_points("Order Time,Prep Time", "2026-06-17 19:05,15", "2026-06-17 19:06,#REF!"))
    assert [order.ready_at for order in result.orders] == [1781724000, None]
    assert "no duration is left out: 1 of the orders" in result.told


def test_a_row_of_values_is_not_taken_for_the_header():
    first = export("header-beside-blanks.csv")[0].orders[0]
    assert (first.order_id, first.pickup) == ("a1", Point(lat=41.901, lon=-87.631))
    assert first.dropoff == Point(lat=41.881, lon=-87.621)


@pytest.mark.parametrize(
    "header",
    [
        (EXPORTS / "german.csv").read_text(encoding="utf-8").splitlines()[0],
        "Nº do pedido;Data;Hora do pedido;Loja;Latitude da loja;Longitude da loja;Latitude do cliente;"
        "Longitude do cliente;Horário prometido",
        "N° de commande;Date;Heure de commande;Restaurant;Latitude départ;Longitude départ;Latitude de livraison;"
        "Longitude de livraison;Heure de livraison prévue",
    ],
)
def test_headers_in_other_languages_import_unaided(tmp_path, header):
    row = (EXPORTS / "german.csv").read_text(encoding="utf-8").splitlines()[1]
    (order,) = run_import(tmp_path, f"{header}\n{row}").orders
    assert (order.order_id, order.restaurant_id, order.ts, order.promised_at) == ("1", "Ecke", 1781697900, 1781700300)
    assert (order.pickup.lat, order.dropoff.lon) == (52.5151, 13.3951)


def test_a_refusal_lists_all_that_is_missing(tmp_path):
    with pytest.raises(UsageError, match=r"pickup_lat=.*pickup_lon=.*dropoff_lat=.*dropoff_lon=.*placed_at="):
        run_import(tmp_path, "order_id,note\n1,x")


@pytest.mark.parametrize("roster", ["roster-lower-case.csv", "roster-without-positions.csv"])
def test_a_loose_roster_still_delivers(tmp_path, roster):
    day = Transcript(day_of(export("two-orders.csv", roster)[0], tmp_path))
    assert [event.driver_id for event in day.of_type(Assignment)] == ["c1", "c1"]
    assert len(day.of_type(OrderDelivered)) == 2


def test_a_restaurants_file_gives_the_pickups():
    imported, _ = export("orders-without-pickups.csv", restaurants="stores.csv")
    assert imported.orders[0].pickup == Point(lat=-33.491, lon=-70.589)


def test_far_apart_cities_become_zones_and_a_roster_follows_them(tmp_path):
    result = run_import(tmp_path, (EXPORTS / "two-cities.csv").read_text(), "driver,lat,lng\nj,26.9,75.8")
    assert [order.zone for order in result.orders] == ["city-1", "city-2"]
    assert result.shifts[0].zone == "city-2"


@pytest.mark.parametrize("name", ["orders.xlsx", "orders.parquet"])
def test_workbooks_and_parquet_are_read(name):
    first, _ = export(name)[0].orders
    assert (first.ts, first.pickup) == (1781697900, Point(lat=52.5151, lon=13.4051))


def test_a_workbooks_table_is_found_on_any_sheet_and_its_typed_cells_are_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Orders by day", 3])
    sheet = book.create_sheet("Data")
    for row in (["June"], [], ["Order ID", "Order Time", "Prep Time", "Due Time", *POINTS_HEADER.split(",")]):
        sheet.append(row)
    for number, hour in ((1, 0), (2, 12)):
        sheet.append(
            [number, datetime(2026, 6, 17, hour), timedelta(minutes=15), time(hour, 40), 52.5, 13.4, 52.5, 13.5]
        )
    book.save(tmp_path / "book.xlsx")
    orders = run_import(tmp_path, (tmp_path / "book.xlsx").read_bytes()).orders
    assert [(each.order_id, utc(each.ts), each.ready_at - each.ts, each.promised_at - each.ts) for each in orders] == [
        ("1", "2026-06-17 00:00:00", 900, 2400),
        ("2", "2026-06-17 12:00:00", 900, 2400),
    ]


def test_parquets_own_time_zone_and_nested_points_are_read(tmp_path):
    placed = pyarrow.array([1781697900_000_000_001], pyarrow.timestamp("ns", "Europe/Berlin"))
    point = [{"lat": 52.5, "lon": 13.4}]
    parquet.write_table(pyarrow.table({"created_at": placed, "pickup": point, "dropoff": point}), tmp_path / "p")
    result = run_import(tmp_path, (tmp_path / "p").read_bytes())
    assert (result.orders[0].ts, result.orders[0].pickup.lon) == (1781697900, 13.4)
    assert result.header.imported.timezone == "UTC+02:00"


def test_parquet_without_its_extra_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(UsageError, match=r"meal-dispatcher\[parquet\]"):
        export("orders.parquet")


@pytest.mark.parametrize("name", ["orders.xlsx", "orders.parquet"])
def test_a_file_that_was_cut_short_is_refused(tmp_path, name):
    with pytest.raises(UsageError, match="is no readable"):
        run_import(tmp_path, (EXPORTS / name).read_bytes()[:900])


def test_one_day_is_picked_from_orders_and_roster_and_may_run_past_midnight(tmp_path):
    orders = with_points("placed_at", "2026-03-29 12:00", "2026-03-30 12:00", "2026-03-31 01:00", "2026-03-31 12:00")
    roster = "driver,date,start,end\n" + "\n".join(f"d{day},2026-03-{day},11:00,15:00" for day in (29, 30, 31))
    result = run_import(tmp_path, orders, roster, only_day=date(2026, 3, 30), day_starts_s=5 * 3600)
    assert [utc(order.ts)[8:13] for order in result.orders] == ["30 12", "31 01"]
    assert [shift.driver_id for shift in result.shifts] == ["d30"]


def test_a_faulty_actual_time_costs_the_order_only_that_fact(tmp_path):
    rows = ("2026-03-30 12:00,2026-03-30 12:30", "2026-03-30 12:01,soon", "2026-03-30 12:02,2026-03-30 11:00")
    result = run_import(tmp_path, with_points("placed_at,delivered_at", *rows))
    assert (len(result.orders), as_it_happened(result).delivered, result.told.count("is left out")) == (3, 1, 2)


def test_the_limits_of_orders_and_drivers_are_imported(tmp_path):
    header = "placed_at,deliver_after,skills,priority,max_ride_s"
    result = run_import(
        tmp_path,
        with_points(header, "2026-03-30 12:00,14:00,Car; alcohol,high,600"),
        "driver,skills,max_trip_km,restaurant_ids,paused\nd,car|alcohol,3,a|b,yes",
    )
    (order,), (shift,) = result.orders, result.shifts
    assert (order.deliver_after - order.ts, order.priority, order.max_ride_s) == (7200, 50, 600)
    assert order.skills == shift.skills == ("car", "alcohol")
    assert (shift.max_trip_m, shift.restaurant_ids, shift.paused) == (3000, ("a", "b"), True)


def test_wolts_public_day_as_it_happened():
    imported = import_files(
        public_data("wolt-2020") / "orders.csv", None, ImportOptions(only_day=date(2020, 9, 18)), len
    )
    figures = as_it_happened(imported)
    assert (figures.orders, f"{figures.click_to_door_mean_min:.1f} {figures.on_time_share:.0%}") == (333, "31.8 65%")
