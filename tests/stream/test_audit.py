"""The fault run's audit allows an order to move, and nothing else."""

import pytest

from tests.support.faults.audit import Audit


def routed(driver_id, *orders):
    return {"type": "route_changed", "driver_id": driver_id, "route": [{"order_id": key} for key in orders]}


def assigned(driver_id, order_id, *others, **fields):
    return routed(driver_id, order_id, *others) | {"type": "assignment", "order_id": order_id, "attempt": 1} | fields


@pytest.mark.parametrize(
    ("events", "symptoms"),
    [
        ([routed("a"), assigned("b", "o1", attempt=2, cause="better_plan")], set()),
        ([assigned("b", "o1", attempt=2, cause="better_plan"), routed("a")], {"doubled"}),
        ([routed("a"), assigned("b", "o1")], {"doubled"}),
        ([routed("b", "o1")], {"doubled"}),
        ([assigned("a", "o2")], {"forgotten"}),
        ([routed("a")], {"lost"}),
    ],
)
def test_after_an_assignment(events, symptoms):
    audit = Audit()
    for number, event in enumerate([assigned("a", "o1"), *events], 1):
        audit.check(event | {"event_id": number, "route_version": number})
    audit.finish([] if audit.is_standing("o1") else ["o1"])
    assert {violation.partition(":")[0] for violation in audit.violations} == symptoms


@pytest.mark.parametrize(
    ("outcomes", "symptoms"),
    [(["delivered"], set()), ([], {"lost"}), (["presumed"], {"lost"}), (["delivered", "delivered"], {"doubled"})],
)
def test_after_a_delivery(outcomes, symptoms):
    audit = Audit()
    audit.deliver("o1")
    for number, outcome in enumerate(outcomes):
        audit.check({"type": "order_closed", "event_id": number, "order_id": "o1", "outcome": outcome})
    audit.finish([])
    assert {violation.partition(":")[0] for violation in audit.violations} == symptoms
