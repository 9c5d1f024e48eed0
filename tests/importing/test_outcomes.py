"""What became of an order, where an export's status and times disagree or stand for nothing."""

from datetime import date

import pytest

from dispatcher.events.inputs import OrderCancelled, OrderDelivered
from dispatcher.settings import Config
from dispatcher.tally import ActualTally
from tests.support.importing import run_import, utc, with_points
from tests.support.programs import FIXTURES

PLACED, CLOSED = "2027-01-15 12:00:00", "2027-01-15 12:30:00"
NO_TIMES = [
    *("1970-01-01 00:00:00", "1970-01-01T01:00:00+01:00", "1969-12-31 19:00:00", "01/01/1970 05:30", "1/1/70 0:00"),
    *("0000-00-00 00:00:00", "0001-01-01T00:00:00Z", "1753-01-01 00:00:00", "1899-12-30 00:00:00", "1900-01-01"),
    *("1/0/1900 0:00", "1904-01-01 00:00", "2000-01-01 00:00:00", "2099-12-31 23:59", "9999-12-31 23:59:59"),
    *("0", "0.0", "-1", "25569", "2958465", "2147483647", "-62135596800000", "253402300799", "infinity", "00:00:00"),
]


def endings(result):
    ends = (event for event in result.events() if isinstance(event, OrderDelivered | OrderCancelled))
    return {event.order_id: (type(event), utc(event.ts)) for event in ends}


@pytest.mark.parametrize(("name", "delivered", "cancelled"), [("epoch-unset", "13", "2"), ("failed-status", "1", "23")])
def test_only_true_deliveries_count_in_the_mean(tmp_path, name, delivered, cancelled):
    result = run_import(tmp_path, (FIXTURES / "exports" / f"{name}.csv").read_bytes())
    expected = dict.fromkeys(delivered, OrderDelivered) | dict.fromkeys(cancelled, OrderCancelled)
    assert {order_id: kind for order_id, (kind, _) in endings(result).items()} == expected
    assert ActualTally(result.events(), Config()).figures().click_to_door_mean_min == pytest.approx(30)


@pytest.mark.parametrize("text", NO_TIMES)
def test_a_stand_in_for_no_time_is_an_empty_cell_in_every_later_column(tmp_path, text):
    header = "id,placed_at,ready_at,promised_at,picked_up_at,delivered_at"
    real = f"A,{PLACED}" + f",{CLOSED}" * 4
    result = run_import(tmp_path, with_points(header, real, f"B,{PLACED}" + f",{text}" * 4))
    assert "delivered_at is taken to be empty in 1 of the rows" in result.told
    assert list(result.events()) == list(run_import(tmp_path, with_points(header, real, f"B,{PLACED},,,,")).events())


@pytest.mark.parametrize("text", NO_TIMES)
def test_a_column_of_nothing_but_stand_ins_cancels_no_order(tmp_path, text):
    result = run_import(tmp_path, with_points("id,placed_at,cancelled_at", f"A,{PLACED},{text}", f"B,{PLACED},{text}"))
    assert (len(result.orders), endings(result)) == (2, {})


@pytest.mark.parametrize("text", ["1970-01-01 00:00:00", "1969-12-31 19:00:00", "0001-01-01 00:00", "9999-12-31 00:00"])
def test_an_order_placed_at_no_time_is_skipped(tmp_path, text):
    result = run_import(tmp_path, with_points("id,placed_at", f"A,{PLACED}", f"B,{text}"))
    assert ([order.order_id for order in result.orders], "row 3: " in result.told) == (["A"], True)


def test_a_shift_that_ends_at_no_time_is_open(tmp_path):
    orders, roster = with_points("placed_at", PLACED), "driver,start,end\nd,2027-01-15 11:00,"
    assert (
        run_import(tmp_path, orders, roster + "9999-12-31 00:00").shifts == run_import(tmp_path, orders, roster).shifts
    )


@pytest.mark.parametrize("day", ["1970-01-01 ", "1899-12-30 ", ""])
def test_clock_times_on_a_placeholder_day_are_still_times_even_at_midnight(tmp_path, day):
    rows = f"A,{day}12:00:00,{day}12:30:00", f"B,{day}23:30:00,{day}00:00:00"
    result = run_import(tmp_path, with_points("id,placed_at,delivered_at", *rows), day=date(2027, 1, 15))
    assert endings(result) == {"A": (OrderDelivered, CLOSED), "B": (OrderDelivered, "2027-01-16 00:00:00")}


@pytest.mark.parametrize(
    ("kind", "statuses"),
    [
        (OrderCancelled, "FAILED,Returned to sender,undelivered,NotDelivered,could not be delivered,customer_no_show"),
        (
            OrderCancelled,
            "Undeliverable,unsuccessful,lost,damaged,no entregado,não entregue,non livrée,nicht zugestellt",
        ),
        (OrderDelivered, "Delivered,COMPLETED,delivered late,refunded,repas livré,entregado,zugestellt,7"),
        (OrderDelivered, "Delivered (customer not home),delivered after failed attempt"),
        (OrderDelivered, "Order delivered (no answer),Successfully delivered after failed attempt"),
        (None, "pending,In transit,out_for_delivery,not yet delivered"),
    ],
)
def test_the_status_outranks_a_closing_time(tmp_path, kind, statuses):
    rows = [f"{status},{PLACED},{CLOSED},{status}" for status in statuses.split(",")]
    result = run_import(tmp_path, with_points("id,placed_at,delivered_at,status", *rows))
    assert endings(result) == {status: (kind, CLOSED) for status in statuses.split(",") if kind}
    assert all(repr(status) in result.told for status in statuses.split(","))


def test_a_failed_order_with_a_duration_is_not_delivered_either(tmp_path):
    result = run_import(tmp_path, with_points("id,placed_at,delivered_minutes,status", f"A,{PLACED},30,failed"))
    assert endings(result) == {"A": (OrderCancelled, CLOSED)}
