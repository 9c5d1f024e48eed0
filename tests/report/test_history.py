import pytest
from msgspec.structs import replace

from dispatcher.events.inputs import DriverOffline, OrderCancelled, OrderDelivered, OrderPickedUp
from dispatcher.events.outputs import Eta, OrderClosed, StopDone
from dispatcher.geometry import Point
from dispatcher.planning.model import Order
from dispatcher.report import History, scene, write_report
from dispatcher.report import frames as map_frames
from dispatcher.report.charts import chart_data
from dispatcher.report.maps import map_data
from dispatcher.report.timeline import MAX_PERIODS, Timeline
from dispatcher.settings import make_config
from tests.support.story import HOME, KITCHEN, START, assigned, created, decided, left, located


def close(history, minute, inputs=(), outputs=()):
    """Gives the default zone as the map shows it after that close."""
    for event in inputs:
        history.add_input(event)
    history.add_outputs(START + 60 * minute, outputs)
    return history.frames.thinned()[-1].zones["default"]


def stops(snapshot):
    return [stop.kind for driver in snapshot.drivers for stop in driver.route]


@pytest.fixture
def carrying():
    history = History(make_config(progress="planned"))
    assert stops(close(history, 1, [located(), created()], [assigned()])) == ["pickup", "dropoff"]
    return history


def test_stops_of_a_driver_who_reports_no_progress_end_at_their_planned_times(carrying):
    assert stops(close(carrying, 3)) == ["dropoff"]
    assert stops(close(carrying, 11)) == []


def test_stops_of_a_driver_who_reports_progress_stay_until_reported(carrying):
    assert stops(close(carrying, 2, [OrderPickedUp(ts=START + 70, order_id="o1")])) == ["dropoff"]
    assert stops(close(carrying, 12)) == ["dropoff"]
    assert stops(close(carrying, 13, [OrderDelivered(ts=START + 730, order_id="o1")])) == []


def test_an_offline_driver_leaves_the_map_and_an_older_location_does_not_bring_them_back(carrying):
    assert close(carrying, 2, [DriverOffline(ts=START + 70, driver_id="d1"), located(ts=START + 65)]).drivers == ()


def test_a_lost_driver_leaves_the_map(carrying):
    assert close(carrying, 15).drivers
    assert not close(carrying, 16).drivers


def test_a_location_without_a_restaurant_keeps_the_tier():
    snapshot = close(History(), 1, [located(restaurant_id="r1"), located(ts=START + 1)])
    assert snapshot.drivers[0].restaurant_id == "r1"


@pytest.mark.parametrize(
    ("inputs", "outputs"),
    [
        ([OrderCancelled(ts=START + 70, order_id="o1")], []),
        ([OrderPickedUp(ts=START + 70, order_id="o1")], []),
        ([], [assigned()]),
        ([], [left(reason="expired", final=True)]),
    ],
)
def test_an_order_waits_until_it_is_settled(inputs, outputs):
    history = History()
    assert [order.reason for order in close(history, 1, [created()], [left()]).waiting] == ["no_driver"]
    assert close(history, 2, inputs, outputs).waiting == ()


def test_an_order_from_before_the_log_began_is_found_in_its_window():
    history = History()
    order = Order(order_id="o1", restaurant_id="r1", pickup=KITCHEN, dropoff=HOME, ready_at=0, promised_at=START)
    history.add_decision(*decided(orders=[order]))
    assert close(history, 1, outputs=[left()]).waiting[0].dropoff == HOME


def test_a_window_closed_twice_is_one_frame_with_both_results():
    history = History()
    close(history, 1, [created("o1"), created("o2")], [left("o1")])
    assert len(close(history, 1, outputs=[left("o2")]).waiting) == 2
    assert len(history.frames.thinned()) == 1


def test_a_long_run_keeps_evenly_spaced_frames_within_the_size_limit(monkeypatch):
    monkeypatch.setattr(map_frames, "MAX_SIZE", 1000)
    history = History()
    for minute in range(1, 1001):
        close(history, minute, [located(f"d{number}", ts=START + 60 * minute) for number in range(5)])

    frames = history.frames.thinned()
    assert 500 <= sum(frame.size for frame in frames) <= 1000
    assert [frame.at for frame in frames] == list(range(START + 60, START + 60_001, 32 * 60))
    assert sum(frame.size for frame in history.frames.thinned(shared_by=8)) <= 250


def test_the_page_says_when_the_map_leaves_something_out(tmp_path):
    history = History()
    crowd = [located(f"d{number}") for number in range(scene.MAX_SHOWN + 1)]
    close(history, 1, [*crowd, *(located(zone=f"z{number}") for number in range(map_frames.MAX_ZONES))])

    write_report(tmp_path / "report.html", {"run": history})

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "the first 100 zones" in page
    assert "At most 2,000 drivers" in page


def test_periods_widen_without_losing_a_value():
    timeline = Timeline(60)
    for minute in range(10_000):
        timeline.add(START + 60 * minute, "solve_ms", minute)

    summaries = [summary for _, summary in timeline.series("solve_ms")]
    assert MAX_PERIODS // 2 <= len(summaries) <= MAX_PERIODS
    assert sum(summary.total for summary in summaries) == sum(range(10_000))
    assert summaries[-1].most == 9999


def test_the_running_odr_ends_on_the_headline_figure():
    history = History()
    for minute, tier in enumerate(["specialized", "common", "common", "specialized"], start=1):
        order = created(f"o{minute}", ts=START + 60 * minute - 1)
        close(history, minute, [order], [assigned(order.order_id, tier=tier)])
    close(history, 5, [OrderCancelled(ts=START + 250, order_id="o2")])

    running = chart_data([history])[0]["series"]["specialized"]["running"]

    assert running == [1, 0.5, 0.6667]
    assert history.tally.figures().odr == pytest.approx(2 / 3)


def test_a_city_on_the_date_line_stays_in_one_piece():
    history = History()
    west = located("west", Point(lat=-16.8, lon=179.99))
    close(history, 1, [west, replace(west, driver_id="east", position=Point(lat=-16.8, lon=-179.99))])

    (low, high), _ = map_data([history.frames.thinned()], [{}])[0]["view"]

    assert high - low == pytest.approx(2129, abs=2)


def test_under_observed_progress_only_evidence_ends_a_stop():
    history = History(make_config(progress="observed"))
    about = {"event_id": "e", "zone": "default", "window_end": START, "order_id": "o1", "driver_id": "d1"}
    slow_clock = located(ts=START - 10**6)

    def stops(minute, *outputs):
        close(history, minute - 1)
        [driver] = close(history, minute, [slow_clock], outputs).drivers
        return [(stop.kind, stop.at - START) for stop in driver.route]

    close(history, 1, [located(), created()], [assigned()])
    assert stops(60, left(reason="stranded")) == [("pickup", 180), ("dropoff", 660)]
    eta = Eta(**about, pickup_at=START + 3700, dropoff_at=START + 4200, late_s=1800)
    assert stops(62, eta, StopDone(**about, kind="pickup", at=START + 3700)) == [("dropoff", 4200)]
    assert history.tally.click_to_door_minutes() == [70]
    assert stops(73, StopDone(**about, kind="dropoff", at=START + 4320)) == []
    assert (history.tally.basis, history.tally.click_to_door_minutes()) == ("reported", [72])


def test_an_order_that_fails_leaves_the_map(carrying):
    head = {"event_id": "e", "zone": "default", "window_end": START + 120}
    failed = OrderClosed(**head, order_id="o1", outcome="failed", at=START + 70, driver_id="d1")
    assert stops(close(carrying, 2, outputs=[failed])) == []
    assert carrying.tally.figures().final_reasons == {"failed": 1}
