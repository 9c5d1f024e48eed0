import gzip
from datetime import date

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dispatcher.errors import UsageError
from dispatcher.events.codec import decode
from dispatcher.events.encoding import encode
from dispatcher.geometry import Point
from tests.support.importing import ONE_ORDER, POINTS, POINTS_HEADER, run_import, with_points

NOON = "2026-03-30 12:00"
TABLE = with_points("order_id,restaurant,placed_at", f"A,Café Müller,{NOON}", f"B,Señor Taco,{NOON}")


@pytest.mark.parametrize(
    "content",
    [
        *(TABLE.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        gzip.compress(TABLE.encode()),
        *(TABLE.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n,,,\n")),
        *(TABLE.replace(",", separator) for separator in ("\t", "|", ", ", " ; ")),
        TABLE.replace(",", ";").replace(".", ","),
        "sep=;\n" + TABLE.replace(",", ";"),
        'Orders, by date; with id\n"Exported on 30 March\n\n' + TABLE,
        TABLE.replace("A,", '="A",').replace("B,", "\xa0B ,"),
        "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in TABLE.split("\n")),
    ],
    ids=lambda _: "",
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    assert run_import(tmp_path, content).orders == run_import(tmp_path, TABLE).orders


def test_spaces_in_names_and_around_separators_do_not_make_a_space_the_separator(tmp_path):
    header = "Order No , Store Name , Store Lat , Store Lng , Customer Lat , Customer Lng , Order Time"
    assert run_import(tmp_path, f"{header}\nA, Taco Stand, {POINTS}, {NOON}").orders[0].restaurant_id == "Taco Stand"


def test_a_damaged_byte_is_announced_as_a_guess_and_its_line_is_named_on_request(tmp_path):
    content = TABLE.encode().replace(b"Taco", b"Tac\xff")
    guessed = run_import(tmp_path, content)
    assert (len(guessed.orders), "if names look wrong" in guessed.told) == (2, True)
    with pytest.raises(UsageError, match="line 3 is not utf-8"):
        run_import(tmp_path, content, encoding="utf-8")


def named_table(*names):
    return with_points("restaurant,placed_at", *(f"{name},{NOON}" for name in names))


@pytest.mark.parametrize(
    ("saved_as", "told", "names"),
    [
        ("utf-8", "utf-8", ["Café 🍕"]),
        ("utf-16", "utf-16le", ["Пельменная 🍕"]),
        ("cp1252", "windows-1252", ["Döner König", "Bäckerei Süß"]),
        ("cp1250", "windows-1250", ["Pierogarnia Świętokrzyska", "Smażalnia Łosoś"]),
        ("cp1251", "windows-1251", ["Пельменная", "Блинная"]),
        ("cp1254", "windows-1254", ["Çiğ Köfteci", "Kebapçı Şükrü"]),  # noqa: RUF001
        ("cp874", "cp874", ["ร้านอาหารไทย", "ก๋วยเตี๋ยว"]),
        ("cp932", "shift_jis", ["すし屋①号店", "ラーメン横丁"]),
        ("gbk", "gb18030", ["北京烤鸭店", "兰州拉面"]),
    ],
)
def test_the_encoding_is_found_and_named(tmp_path, saved_as, told, names):
    result = run_import(tmp_path, named_table(*names).encode(saved_as))
    assert [order.restaurant_id for order in result.orders] == names
    assert f"read as {told}" in result.told


@pytest.mark.parametrize(
    ("saved_as", "named", "name"),
    [
        ("mac-roman", "mac-roman", "Café Müller"),
        ("cp850", "cp850", "Café Müller"),
        ("utf-16-le", "utf-16-le", "Пельменная"),
        ("utf-32-be", "utf-32-be", "Пельменная"),
        ("utf-8-sig", "cp1251", "Пельменная"),
        ("utf-16", "cp1251", "Пельменная"),
    ],
)
def test_a_named_encoding_outranks_all_but_a_byte_order_mark(tmp_path, saved_as, named, name):
    assert run_import(tmp_path, named_table(name).encode(saved_as), encoding=named).orders[0].restaurant_id == name


def test_a_code_page_is_announced_and_can_be_named(tmp_path):
    content = TABLE.replace("Café Müller", "Пельменная").replace("Señor", "Senor").encode("cp1251")
    assert "give --encoding" in run_import(tmp_path, content).told
    assert run_import(tmp_path, content, encoding="cp1251").orders[0].restaurant_id == "Пельменная"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (" \n\n", "is empty"),
        (b"PK\x03\x04sheet", "save the table as CSV"),
        (with_points("order_id,placed_at"), "no order could be imported"),
        (with_points("order_id,when", f"A,{NOON}"), "--column placed_at=HEADER. Its columns are 'order_id', 'when'"),
        (f"created_at,store_id\n{NOON},7", "--column pickup_lat=HEADER --column pickup_lon=HEADER"),
        (f"ts,pickup_x,pickup_y\n{NOON},13.4,52.5\n{NOON},13.5,52.6", "look like degrees"),
    ],
)
def test_an_unusable_file_is_refused_with_the_remedy(tmp_path, content, message):
    with pytest.raises(UsageError, match=message):
        run_import(tmp_path, content)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f"A,{NOON},{POINTS}", "repeated id: first seen in row 2"),
        (f"NaN,{NOON},{POINTS}", "no id"),
        (f"{'x' * 200},{NOON},{POINTS}", "invalid field"),
        (f"B,NULL,{POINTS}", "no time"),
        (f"B,{NOON},52.52,13.405", "no position"),
        (f"B,{NOON},52.52,13.405,0.0,0.0", "no position"),
        (f"B,{NOON},52.52,13.405,inf,13.42", "unreadable position"),
        (f"B,{NOON},121.5,31.2,121.6,31.3", "impossible position: the pickup has latitude 121.5"),
        (f"B,{NOON},-52.52,13.405,52.53,13.42", "trip too long"),
        (f"B,{NOON},52,52,13,405,52,53,13,42", "too many cells"),
        (f'B,"{NOON},{POINTS}', "unreadable time"),
        (f"order_id,placed_at,{POINTS_HEADER}", "repeated header"),
    ],
)
def test_a_bad_row_is_reported_by_number_and_cause_and_the_rest_go_on(tmp_path, row, cause):
    result = run_import(tmp_path, f"{ONE_ORDER}\n{row}\nC,{NOON},{POINTS}\n")
    assert [order.order_id for order in result.orders] == ["A", "C"]
    assert f"row 4: {cause}" in result.told
    assert "3 rows: 2 imported, 1 skipped" in result.told


def test_a_cell_with_a_line_break_is_one_row(tmp_path):
    result = run_import(tmp_path, with_points("note,placed_at", f'"Ring twice,\nthen wait",{NOON}', "none,never"))
    assert "row 3: unreadable time" in result.told
    assert "2 rows: 1 imported" in result.told


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("pickup", '"-33.5, -70.25"'),
        ("Pickup location", "POINT(-70.25 -33.5)"),
        ("pickupLat,pickupLng", "33.5° S,70.25 W"),
        ("Latitude (pickup),Longitude (pickup)", "33°30'S,70°15'W"),
        ("origin_lat,origin_lng", "\u221233.5,\u221270.25"),
        ("sender_lng,sender_lat", "-70250000,-33500000"),
    ],
)
def test_a_position_is_read_however_it_is_spelled(tmp_path, header, cells):
    (order,) = run_import(tmp_path, f"placed_at,lat,lon,{header}\n{NOON},-33.51,-70.26,{cells}").orders
    assert order.pickup == Point(lat=-33.5, lon=-70.25)


def test_orders_from_one_point_share_a_derived_restaurant(tmp_path):
    rows = f"B,{NOON},52.5200001,13.405,52.5,13.4\nC,{NOON},52.521,13.405,52.5,13.4"
    a, b, c = (order.restaurant_id for order in run_import(tmp_path, ONE_ORDER + rows).orders)
    assert a == b != c


def test_a_chosen_column_beats_a_recognised_one_and_an_empty_choice_drops_it(tmp_path):
    table = with_points("id,Ticket Nr.,size,placed_at", f"1,007,3,{NOON}")
    (order,) = run_import(tmp_path, table, columns={"order_id": "ticket nr", "size": ""}).orders
    assert (order.order_id, order.size) == ("007", 1)


def test_a_column_whose_values_do_not_suit_its_name_is_left_out(tmp_path):
    result = run_import(tmp_path, with_points("placed_at,day,ready,size", f"{NOON},Monday,1,Large"))
    assert (result.orders[0].ready_at, result.orders[0].size) == (None, 1)
    assert "column 'size' is left out" in result.told


cells = st.text('0123456789:-/., "TZAPM+e°', max_size=22) | st.sampled_from([NOON, "12:30", "52.5", "1e308", "9" * 99])


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(st.lists(st.tuples(cells, cells, cells), max_size=5))
def test_whatever_the_cells_hold_the_totals_add_up_and_the_log_decodes(tmp_path, rows):
    quoted = (",".join('"' + cell.replace('"', '""') + '"' for cell in row) for row in rows)
    lines = [f"{NOON},,52.52,13.4,52.5,13.4", *(f"{row},13.4,52.5,13.4" for row in quoted)]
    table = "\n".join([f"placed_at,ready_at,{POINTS_HEADER}", *lines])
    result = run_import(tmp_path, table, day_first=True, day=date(2026, 3, 30))
    skipped = result.told.count("orders.csv: row ")
    assert f"{len(lines)} rows: {len(result.orders)} imported, {skipped} skipped" in result.told
    assert [decode(encode(event)) for event in result.events()] == result.orders
