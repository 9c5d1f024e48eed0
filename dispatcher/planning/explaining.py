"""Why an order went where it did."""

from collections.abc import Sequence

from dispatcher.engine.layout import NONE, Problem
from dispatcher.engine.verdicts import judge
from dispatcher.planning.model import Driver, Order
from dispatcher.planning.unpacking import REASONS
from dispatcher.planning.verdict import Verdict


def verdicts_on(
    problem: Problem, number: int, order: Order, drivers: Sequence[Driver], improved: bool
) -> list[Verdict]:
    """Judge the order against a decided problem, rewound to when it was placed or dropped. The chosen driver is first.

    The search has no such moment, so its orders are judged against all its other choices.
    """
    orders = problem.orders
    chosen, overdue = int(orders["driver"][number]), bool(orders["overdue"][number])
    later = orders["step"] >= orders["step"][number]
    if improved and not overdue:
        later = orders["overdue"] != 0
        later[number] = True
    undone = (later & (orders["driver"] != NONE)).nonzero()[0]
    verdicts = []
    for index, (reason, cost, pickup_at, dropoff_at) in enumerate(judge(problem, number, undone, overdue).tolist()):
        driver = drivers[index]
        if driver.restaurant_id not in (None, order.restaurant_id):
            continue
        if reason == NONE:
            outcome = {"cost": cost, "pickup_at": pickup_at, "dropoff_at": dropoff_at}
        else:
            outcome = {"rule": "rejected" if driver.driver_id in order.rejected_by else REASONS[reason]}
        verdicts.append(
            Verdict(driver_id=driver.driver_id, tier=driver.tier, chosen=index == chosen, late=overdue, **outcome)
        )
    return sorted(verdicts, key=lambda verdict: (not verdict.chosen, verdict.cost is None, verdict.cost or 0))
