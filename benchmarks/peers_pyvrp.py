"""PyVRP's iterated local search, with optional shipments. Only its solve call is timed."""

from time import process_time

import numpy as np
import pyvrp
from pyvrp.stop import MaxIterations

from benchmarks.peers_problem import Answer, PeerProblem

# More than an order adds to any route's legs, so that serving it pays. Less than PyVRP's first penalty for one second
# of lateness, so that being late does not: with a larger prize its best answer can be illegal.
_PRIZE = 45_000


def solve_with_pyvrp(problem: PeerProblem, iterations: int) -> Answer:
    model = _model(problem)
    started = process_time()
    result = pyvrp.solve(model, MaxIterations(iterations), seed=1, collect_stats=False)
    seconds = process_time() - started
    tours = {
        route.vehicle_type(): [2 * visit.idx + visit.is_delivery() for visit in route if visit.is_shipment()]
        for route in result.best.routes()
    }
    return Answer(problem.decision(tours), seconds)


def _model(problem: PeerProblem) -> pyvrp.ProblemData:
    """The depots are the drivers' starts, then one end that is free to reach."""
    matrices = [np.pad(legs, (0, 1)) for legs in problem.legs_by_speed.values()]
    speeds, end = list(problem.legs_by_speed), len(matrices[0]) - 1
    depots = [pyvrp.Depot(place) for place in (*problem.start_places, end)]
    vehicles = [
        pyvrp.VehicleType(
            capacity=[problem.rules.capacity(driver)],
            start_depot=number,
            end_depot=len(depots) - 1,
            profile=speeds.index(driver.speed_mps),
        )
        for number, driver in enumerate(problem.window.drivers)
    ]
    shipments = [_shipment(problem, number) for number in range(len(problem.window.orders))]
    # It reads coordinates only to draw them.
    places = [pyvrp.Location(0, 0) for _ in range(end + 1)]
    return pyvrp.ProblemData(places, [], depots, vehicles, matrices, matrices, shipments=shipments)


def _shipment(problem: PeerProblem, number: int) -> pyvrp.Shipment:
    pickup, dropoff = 2 * number, 2 * number + 1
    (ready, last_pickup), (earliest, due) = problem.time_window(pickup), problem.time_window(dropoff)
    return pyvrp.Shipment(
        problem.stop_places[pickup],
        problem.stop_places[dropoff],
        pickup_tw_early=ready,
        pickup_tw_late=last_pickup,
        delivery_tw_early=earliest,
        delivery_tw_late=due,
        amount=[problem.window.orders[number].size],
        prize=_PRIZE,
        required=False,
    )
