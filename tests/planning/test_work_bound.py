from random import Random

import pytest
from msgspec.structs import replace

from benchmarks.windows import city_window
from dispatcher import make_config
from dispatcher.planning.allowance import Allowance
from dispatcher.planning.policy import Policy
from tests.support.event_scenes import T0, PaperScene, location, order
from tests.support.legality import assert_legal

POLICIES = pytest.mark.parametrize("policy", ["paper", "tuned"])
WINDOW = city_window(300, 200, 2500, specialized=0.2)


def settings_of(policy, **changes):
    return make_config(policy=policy, **changes).dispatch


def deferred_in(decision):
    return {name for name, reason in decision.unassigned.items() if reason == "deferred"}


@POLICIES
@pytest.mark.parametrize("work", [1, 5000, 20_000])
def test_what_is_put_off_is_deferred_and_the_rest_is_legal_in_any_sequence(policy, work):
    settings = settings_of(policy, max_work_per_s=work)
    decision = Policy(settings).decide(WINDOW)
    assert deferred_in(decision)
    assert_legal(WINDOW, settings, decision)
    shuffled = replace(WINDOW, orders=Random(1).sample(WINDOW.orders, 300), drivers=WINDOW.drivers[::-1])
    again = Policy(settings).decide(shuffled)
    assert (again.routes, again.unassigned) == (decision.routes, decision.unassigned)


@POLICIES
def test_the_most_urgent_go_first(policy):
    latest = max(WINDOW.orders, key=lambda each: each.promised_at)
    orders = [replace(each, priority=5) if each is latest else each for each in WINDOW.orders]
    decision = Policy(settings_of(policy, max_work_per_s=5000)).decide(replace(WINDOW, orders=orders))
    by_promise = sorted(orders, key=lambda each: each.promised_at)
    deferred = deferred_in(decision)
    assert latest.order_id not in deferred
    assert deferred.isdisjoint(each.order_id for each in by_promise[:20])
    assert deferred.issuperset(each.order_id for each in by_promise[100:] if not each.priority)


@POLICIES
def test_an_ordinary_window_is_planned_as_without_a_bound(policy):
    bounded, free = (Policy(settings_of(policy, **each)).decide(WINDOW) for each in ({}, {"max_work_per_s": 10**9}))
    assert (bounded.routes, bounded.unassigned) == (free.routes, free.unassigned)
    assert not deferred_in(bounded)


def test_a_deferred_order_is_explained_with_the_drivers_who_could_take_it():
    policy = Policy(settings_of("tuned", max_work_per_s=5000))
    verdicts = policy.explain(WINDOW, min(deferred_in(policy.decide(WINDOW))))
    assert any(verdict.cost is not None for verdict in verdicts)
    assert not any(verdict.chosen for verdict in verdicts)


@POLICIES
@pytest.mark.parametrize("hopeless", [0, 100])
def test_each_deferred_order_goes_out_once_even_behind_urgent_ones_that_nobody_can_take(policy, hopeless):
    scene = PaperScene(policy=policy, max_work_per_s=5000, driver_timeout_s=10_000, driver_lost_s=10_000)
    events = [location(1, f"d{number}", x=number) for number in range(200)]
    events += [order(1, f"o{number}", promised_at=T0 + 3000 + number) for number in range(100)]
    events += [order(1, f"wine{number}", promised_at=T0 + 2900, skills=["alcohol"]) for number in range(hopeless)]
    outputs = scene.close(60, *events)
    assert any(output.get("reason") == "deferred" for output in outputs)
    for minute in range(2, 40):
        outputs += scene.close(60 * minute)
    assigned = [output["order_id"] for output in outputs if output["type"] == "assignment"]
    assert sorted(assigned) == sorted(f"o{number}" for number in range(100))
    assert not any(output.get("final") for output in outputs)


def test_a_crowded_window_is_planned_from_narrow_circles():
    def routes(orders, nearest_drivers):
        settings = settings_of("paper", nearest_drivers=nearest_drivers)
        return Policy(settings).decide(city_window(orders, 120, 3000)).routes

    assert routes(1100, 96) == routes(1100, 24) != routes(1100, 0)
    assert routes(900, 96) != routes(900, 24)


def test_a_finished_plan_stands_when_no_work_is_left_for_its_rivals(monkeypatch):
    window, spent = city_window(120, 20, 2500), []
    charge = Allowance.charge
    monkeypatch.setattr(Allowance, "charge", lambda self, solved: (charge(self, solved), spent.append(self.left)))
    settings = settings_of("tuned", improve=False, hold=False)
    Policy(settings).decide(window)
    # The first two passes make one plan. Half of a window's work is for planning it whole.
    work = settings.max_work_per_s * 30 - spent[1]
    assert len(spent) > 2
    tight = replace(settings, max_work_per_s=work // 30 + 1)
    decision = Policy(tight).decide(window)
    assert len(decision.assignments) == len(window.orders)
    assert "common" in decision.stage_seconds
    assert decision.routes != Policy(replace(tight, max_work_per_s=work // 30 - 1)).decide(window).routes
