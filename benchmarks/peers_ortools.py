"""OR-Tools' routing solver, with matrices in place of Python callbacks. Only its solve call is timed."""

from time import process_time
from typing import Literal

from ortools.constraint_solver import pywrapcp, routing_enums_pb2

from benchmarks.peers_problem import Answer, PeerProblem

Search = Literal["first", "descent", "guided"]

GUIDED_MS = 500
# More than any route's legs, so that serving an order always pays.
_SKIP_PENALTY = 1_000_000


def solve_with_ortools(problem: PeerProblem, search: Search) -> Answer:
    """Nodes are the stops, then the drivers' starts, then one end that is free to reach."""
    stop_count, driver_count = len(problem.stops), len(problem.window.drivers)
    end = stop_count + driver_count
    nodes = pywrapcp.RoutingIndexManager(end + 1, driver_count, list(range(stop_count, end)), [end] * driver_count)
    model = pywrapcp.RoutingModel(nodes)
    _add_time(problem, nodes, model)
    _add_capacity(problem, model)
    _add_orders(problem, nodes, model)
    parameters = _parameters(search)
    started = process_time()
    solution = model.SolveWithParameters(parameters)
    seconds = process_time() - started
    tours = {driver: _tour(nodes, model, solution, driver) for driver in range(driver_count)}
    return Answer(problem.decision(tours), seconds)


def _add_time(problem: PeerProblem, nodes: pywrapcp.RoutingIndexManager, model: pywrapcp.RoutingModel) -> None:
    places = problem.stop_places + problem.start_places
    by_speed = {
        speed_mps: model.RegisterTransitMatrix(
            [[legs[a][b] for b in places] + [0] for a in places] + [[0] * (len(places) + 1)]
        )
        for speed_mps, legs in problem.legs_by_speed.items()
    }
    transits = [by_speed[driver.speed_mps] for driver in problem.window.drivers]
    for driver, transit in enumerate(transits):
        model.SetArcCostEvaluatorOfVehicle(transit, driver)
    model.AddDimensionWithVehicleTransits(transits, problem.horizon_s, problem.horizon_s, True, "time")
    for stop in range(len(problem.stops)):
        model.GetDimensionOrDie("time").CumulVar(nodes.NodeToIndex(stop)).SetRange(*problem.time_window(stop))


def _add_capacity(problem: PeerProblem, model: pywrapcp.RoutingModel) -> None:
    changes = [stop.size if stop.kind == "pickup" else -stop.size for stop in problem.stops]
    capacities = [problem.rules.capacity(driver) for driver in problem.window.drivers]
    transit = model.RegisterUnaryTransitVector(changes + [0] * (len(capacities) + 1))
    model.AddDimensionWithVehicleCapacity(transit, 0, capacities, True, "load")


def _add_orders(problem: PeerProblem, nodes: pywrapcp.RoutingIndexManager, model: pywrapcp.RoutingModel) -> None:
    time = model.GetDimensionOrDie("time")
    for stop in range(0, len(problem.stops), 2):
        pickup, dropoff = nodes.NodeToIndex(stop), nodes.NodeToIndex(stop + 1)
        model.AddPickupAndDelivery(pickup, dropoff)
        model.solver().Add(model.VehicleVar(pickup) == model.VehicleVar(dropoff))
        model.solver().Add(time.CumulVar(pickup) <= time.CumulVar(dropoff))
        model.AddDisjunction([pickup], _SKIP_PENALTY)
        model.AddDisjunction([dropoff], _SKIP_PENALTY)


def _parameters(search: Search) -> object:
    parameters = pywrapcp.DefaultRoutingSearchParameters()
    parameters.first_solution_strategy = routing_enums_pb2.FirstSolutionStrategy.PARALLEL_CHEAPEST_INSERTION
    if search == "first":
        parameters.solution_limit = 1
    if search == "guided":
        parameters.local_search_metaheuristic = routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
        parameters.time_limit.FromMilliseconds(GUIDED_MS)
    return parameters


def _tour(
    nodes: pywrapcp.RoutingIndexManager, model: pywrapcp.RoutingModel, solution: pywrapcp.Assignment, driver: int
) -> list[int]:
    tour, index = [], model.Start(driver)
    while not model.IsEnd(index := solution.Value(model.NextVar(index))):
        tour.append(nodes.IndexToNode(index))
    return tour
