import pytest

from dispatcher.events.inputs import (
    DriverLocation,
    DriverOffline,
    OrderCancelled,
    OrderCreated,
    OrderDelivered,
    OrderFailed,
    OrderReleased,
    OrderUpdated,
)
from dispatcher.events.outputs import Assignment, OrderClosed, RouteChanged, RouteStop, StopDone, Unassigned
from dispatcher.geometry import Point
from dispatcher.planning.model import Decision, Window
from dispatcher.report.order_list import order_rows
from dispatcher.settings import make_config
from dispatcher.tally import Tally

HERE = Point(x=0, y=0)
OUT = {"event_id": "e", "zone": "default", "window_end": 60}


def created(order_id, ts=0, **fields):
    return OrderCreated(ts=ts, order_id=order_id, restaurant_id="r", pickup=HERE, dropoff=HERE, **fields)


def route(order_id, at):
    return (RouteStop("dropoff", order_id, HERE, at),)


def assigned(order_id, at, tier="common"):
    times = {"pickup_at": 60, "dropoff_at": at, "late_s": 0, "wait_s": 0}
    return Assignment(
        **OUT,
        **times,
        order_id=order_id,
        driver_id="d",
        tier=tier,
        attempt=1,
        route_version=1,
        route=route(order_id, at),
    )


def unassigned(order_id, reason, final):
    return Unassigned(**OUT, order_id=order_id, reason=reason, final=final)


def figures_of(inputs, outputs=(), config=None):
    tally = Tally(config)
    for event in inputs:
        tally.add_input(event)
    tally.add_outputs(60, outputs)
    return tally.figures()


def test_every_order_is_counted_under_exactly_one_outcome():
    figures = figures_of(
        [*map(created, "abcde"), OrderDelivered(ts=600, order_id="a"), OrderCancelled(ts=9, order_id="b")],
        [assigned("a", 500, "specialized"), unassigned("c", "expired", True), unassigned("d", "held", False)],
    )
    assert (figures.orders, figures.delivered, figures.cancelled, figures.still_open) == (5, 1, 1, 2)
    assert figures.final_reasons == {"expired": 1}
    assert (figures.odr, figures.on_time_share) == (1 / 4, 1 / 2)
    assert (figures.basis, figures.click_to_door_mean_min) == ("reported", 10)


def test_without_reported_deliveries_the_last_planned_times_count():
    changed = RouteChanged(**OUT, driver_id="d", route_version=2, route=route("a", 1200))
    figures = figures_of(
        [created("a"), created("b")],
        [assigned("a", 600), assigned("b", 900), changed, unassigned("b", "on_time", False)],
    )
    assert (figures.basis, figures.delivered, figures.click_to_door_mean_min) == ("planned", 1, 20)
    assert figures.still_open == 1


def test_stranded_food_that_is_delivered_after_all_counts_as_delivered():
    figures = figures_of(
        [created("a"), OrderDelivered(ts=60, order_id="a")],
        [assigned("a", 50, "specialized"), unassigned("a", "stranded", True)],
    )
    assert (figures.delivered, figures.final_reasons, figures.odr) == (1, {}, 1)


@pytest.mark.parametrize(("delivered_at", "share"), [(100, 1), (101, 0)])
def test_on_time_is_judged_by_the_latest_promise_or_the_default(delivered_at, share):
    delivered = OrderDelivered(ts=delivered_at, order_id="a")
    updated = [created("a", promised_at=5), OrderUpdated(ts=1, order_id="a", promised_at=100), delivered]
    assert figures_of(updated).on_time_share == share
    assert figures_of([created("a"), delivered], config=make_config(default_promise_s=100)).on_time_share == share


def test_a_repeated_event_counts_once_but_an_id_used_again_next_day_counts_again():
    day = [created("a"), OrderDelivered(ts=600, order_id="a")]
    assert figures_of(day + day) == figures_of(day)
    assert figures_of([*day, created("a", ts=86_400), created("a", zone="other")]).orders == 3


def test_kilometres_leave_out_stale_reports_and_the_way_between_shifts():
    def at(ts, x):
        return DriverLocation(ts=ts, driver_id="d", position=Point(x=x, y=0))

    trace = [at(0, 0), at(20, 2000), at(10, 9000), DriverOffline(ts=30, driver_id="d"), at(40, 7000), at(50, 8000)]
    assert figures_of([*trace, created("a"), OrderDelivered(ts=50, order_id="a")]).km_per_order == 3


def test_solve_latency_is_given_by_nearest_rank():
    tally = Tally()
    for ms in range(100, 0, -1):
        decision = Decision(assignments=[], unassigned={}, routes={}, stage_seconds={"total": ms / 1000})
        tally.add_decision("default", Window(now=0, orders=[], drivers=[]), decision)
    figures = tally.figures()
    assert (figures.solve_p50_ms, figures.solve_p99_ms) == pytest.approx((50, 99))
    assert figures.odr is None


def test_utilisation_counts_two_orders_at_once_as_one_stretch_of_work():
    reports = [DriverLocation(ts=ts, driver_id=name, position=HERE) for name in ("d", "idle") for ts in (0, 600)]
    deliveries = [OrderDelivered(ts=300, order_id="a"), OrderDelivered(ts=600, order_id="b")]
    figures = figures_of([created("a"), created("b"), *reports, *deliveries], [assigned("a", 0), assigned("b", 0)])
    assert (figures.drivers, figures.utilisation) == (2, 540 / 1200)


def test_a_preorder_is_left_out_of_click_to_door_but_a_slow_kitchen_is_not():
    orders = [created("pre", ready_at=7200, promised_at=9000), created("slow", ready_at=3000, promised_at=2400)]
    figures = figures_of([*orders, OrderDelivered(ts=8000, order_id="pre"), OrderDelivered(ts=3600, order_id="slow")])
    assert (figures.delivered, figures.preorders, figures.click_to_door_mean_min) == (2, 1, 60)


def test_a_preorder_with_no_promise_is_not_late_for_being_wanted_later():
    assert figures_of([created("a", ready_at=7200), OrderDelivered(ts=7800, order_id="a")]).on_time_share == 1


def closed(outcome, at=600):
    return OrderClosed(**OUT, order_id="a", outcome=outcome, at=at, driver_id="d")


SEEN = StopDone(**OUT, order_id="a", driver_id="d", kind="dropoff", at=600)
DELIVERED, FAILED = OrderDelivered(ts=1200, order_id="a"), OrderFailed(ts=700, order_id="a")
REMADE = OrderReleased(ts=800, order_id="a", remake=True)
CANCELLED = OrderCancelled(ts=900, order_id="a")
WAY_BACK = RouteChanged(
    **OUT, driver_id="d", route_version=2, route=(RouteStop("dropoff", "a", HERE, 9, is_return=True),)
)


@pytest.mark.parametrize(
    ("events", "outcome", "minutes"),
    [
        ([closed("presumed")], "delivered", 10),
        ([SEEN, closed("presumed"), FAILED, closed("failed")], "failed", None),
        ([SEEN, closed("presumed"), DELIVERED, closed("delivered", 1200)], "delivered", 20),
        ([SEEN, closed("presumed"), CANCELLED, closed("cancelled")], "cancelled", None),
        ([SEEN, closed("presumed"), assigned("a", 0)], "still open", None),
        ([SEEN, closed("presumed"), WAY_BACK], "failed", None),
        ([FAILED, WAY_BACK, DELIVERED, closed("failed")], "failed", None),
        ([FAILED, closed("failed"), REMADE, assigned("a", 0), DELIVERED, closed("delivered", 1200)], "delivered", 20),
        ([DELIVERED, closed("delivered", 1200), FAILED, REMADE], "delivered", 20),
        ([unassigned("a", "stranded", True), closed("stranded"), FAILED, closed("failed")], "failed", None),
        # With no `order_closed`, as in an actual day.
        ([SEEN, FAILED], "failed", None),
        ([FAILED, DELIVERED], "failed", None),
        ([FAILED, CANCELLED], "failed", None),
        ([CANCELLED, FAILED], "cancelled", None),
        ([DELIVERED, FAILED], "delivered", 20),
        ([FAILED, REMADE, DELIVERED], "delivered", 20),
    ],
)
def test_an_order_counts_once_by_its_last_ending(events, outcome, minutes):
    tally = Tally()
    for event in [created("b"), OrderDelivered(ts=0, order_id="b"), created("a"), assigned("a", 500), *events]:
        tally.add_outputs(60, [event]) if hasattr(event, "event_id") else tally.add_input(event)
    figures, (_, row) = tally.figures(), order_rows(tally)
    assert (row.outcome, row.click_to_door_min) == (outcome, minutes)
    counts = {"delivered": figures.delivered - 1, "cancelled": figures.cancelled, "still open": figures.still_open}
    assert {name: count for name, count in (counts | figures.final_reasons).items() if count} == {outcome: 1}
