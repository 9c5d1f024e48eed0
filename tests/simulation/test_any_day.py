"""Whatever the day and the settings, the simulation ends, loses no order, and can be replayed."""

import tempfile
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from dispatcher.events.inputs import OrderDelivered, OrderPickedUp
from dispatcher.events.outputs import Assignment
from dispatcher.settings import Sources
from producers.days.day import MORNING, Day
from producers.days.noise import with_noise
from producers.simulation.run import config_for
from producers.simulation.session import Session
from tests.support.days import Transcript, order, replayed_assignments, shift

moments = st.integers(0, 8000).map(lambda halves: MORNING + halves / 2)
places = st.integers(0, 4).map(lambda step: 700 * step)
rules = st.fixed_dictionaries(
    {"policy": st.sampled_from(["paper", "tuned"]), "window_s": st.sampled_from([20, 60, 600])},
    optional={
        "no_diversion": st.booleans(),
        "one_restaurant_per_trip": st.booleans(),
        "advise_idle": st.booleans(),
        "pickup_service_s": st.sampled_from([0, 1]),
        "overdue_s": st.just(30),
    },
)


@st.composite
def days(draw):
    orders = [
        order(f"o{number}", ts, draw(places), draw(places), int(ts) + draw(st.integers(-60, 3000)))
        for number, ts in enumerate(sorted(draw(st.lists(moments, min_size=1, max_size=12))))
    ]
    shifts = [
        shift(draw(st.sampled_from("abc")), draw(places), ts, int(ts) + draw(st.integers(1, 6000)))
        for ts in sorted(draw(st.lists(moments, max_size=5)))
    ]
    return with_noise(Day(name="", orders=orders, shifts=shifts, is_benchmark=draw(st.booleans())), draw(st.integers()))


@settings(max_examples=100)
@given(days(), rules)
def test_every_order_ends_and_the_log_replays(day, chosen):
    transcript = Transcript(day, **chosen)
    figures = transcript.figures()
    assert (figures.orders, figures.still_open) == (len(day.orders), 0)
    picked_up_at = {event.order_id: event.ts for event in transcript.of_type(OrderPickedUp)}
    ready_at = {each.created.order_id: each.ready_at for each in day.orders}
    for event in transcript.of_type(OrderDelivered):
        assert ready_at[event.order_id] <= picked_up_at[event.order_id] <= event.ts

    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log"
        Session(day, None).run(config_for(day, Sources.read(chosen, environ={})), log_out=log)
        assert replayed_assignments(log, **chosen) == transcript.of_type(Assignment)
