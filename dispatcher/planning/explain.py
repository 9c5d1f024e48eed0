"""Why an order went where it did."""

from collections.abc import Sequence

from msgspec.structs import replace

from dispatcher.engine.problem import NONE, REASONS, Indices, Problem, Rows
from dispatcher.engine.verdicts import judge
from dispatcher.planning.eligibility import lacks, serves
from dispatcher.planning.matrix import RoadTimes
from dispatcher.planning.model import Driver, Order, Verdict


def verdicts_on(
    problem: Problem, number: int, order: Order, drivers: Sequence[Driver], roads: RoadTimes | None, improved: bool
) -> list[Verdict]:
    """Judge the order against a decided problem, rewound to when it was placed or dropped."""
    chosen, late = int(problem.orders["driver"][number]), bool(problem.orders["overdue"][number])
    outcomes = judge(problem, number, _placed_since(problem.orders, number, improved), late).tolist()
    verdicts = []
    for index, (driver, (reason, cost, pickup_at, dropoff_at)) in enumerate(zip(drivers, outcomes, strict=True)):
        if not serves(driver, order.restaurant_id):
            continue
        estimated = roads.seconds(driver.position, order.pickup, driver.vehicle) is None if roads else False
        verdict = Verdict(
            driver_id=driver.driver_id, tier=driver.tier, chosen=index == chosen, late=late, estimated=estimated
        )
        if reason == NONE:
            verdicts.append(replace(verdict, cost=cost, pickup_at=pickup_at, dropoff_at=dropoff_at))
        elif driver.driver_id in order.rejected_by:
            verdicts.append(replace(verdict, rule="rejected"))
        elif lacking := lacks(driver, order):
            verdicts.append(replace(verdict, rule="not_eligible", detail=lacking))
        else:
            verdicts.append(replace(verdict, rule=REASONS[reason]))
    return sorted(verdicts, key=lambda verdict: (not verdict.chosen, verdict.cost is None, verdict.cost or 0))


def _placed_since(orders: Rows, number: int, improved: bool) -> Indices:
    later = orders["step"] >= orders["step"][number]
    if improved and not orders["overdue"][number]:
        # The search keeps a sequence within each route only. The other routes are taken as it left them.
        later = (later & (orders["driver"] == orders["driver"][number])) | (orders["overdue"] != 0)
    return (later & (orders["driver"] != NONE)).nonzero()[0]  # type: ignore[no-any-return]
