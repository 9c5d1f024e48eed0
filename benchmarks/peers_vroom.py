"""VROOM on one thread. Only its solve call is timed."""

from time import process_time

import vroom

from benchmarks.peers_problem import Answer, PeerProblem


def solve_with_vroom(problem: PeerProblem, level: int) -> Answer:
    model = _model(problem)
    started = process_time()
    solution = model.solve(exploration_level=level, nb_threads=1)
    seconds = process_time() - started
    visits = solution.routes[solution.routes["type"].isin(["pickup", "delivery"])]
    tours = {int(number): [int(stop) for stop in tour["id"]] for number, tour in visits.groupby("vehicle_id")}
    return Answer(problem.decision(tours), seconds)


def _model(problem: PeerProblem) -> vroom.Input:
    model = vroom.Input()
    for speed_mps, legs in problem.legs_by_speed.items():
        model.set_durations_matrix(str(speed_mps), legs)
    for number, driver in enumerate(problem.window.drivers):
        start, capacity = problem.start_places[number], [problem.rules.capacity(driver)]
        profile, skills = str(driver.speed_mps), problem.skill_numbers(driver.skills or ())
        model.add_vehicle(vroom.Vehicle(number, start=start, profile=profile, capacity=capacity, skills=skills))
    for number, order in enumerate(problem.window.orders):
        steps, skills = (
            (_step(problem, 2 * number), _step(problem, 2 * number + 1)),
            problem.skill_numbers(order.skills),
        )
        model.add_shipment(*steps, vroom.Amount([order.size]), skills=skills, priority=order.priority)
    return model


def _step(problem: PeerProblem, stop: int) -> vroom.ShipmentStep:
    allowed = vroom.TimeWindow(*problem.time_window(stop))
    return vroom.ShipmentStep(stop, location=problem.stop_places[stop], time_windows=[allowed])
