"""The comparison is fair only if the peers solve our problem. It needs the `bench` extra."""

import pytest

from benchmarks.peers_problem import PeerProblem
from benchmarks.windows import restaurant_window

peers = pytest.importorskip("benchmarks.peers", reason="install the bench extra: pip install -e '.[bench]'")


def measure(variants, window_count):
    solvers = {key: solver for key, solver in peers.SMALL_SOLVERS.items() if key[1] in variants}
    problems = [PeerProblem(restaurant_window(seed, idle=True), peers.SHARED_RULES) for seed in range(window_count)]
    return {result.variant: result for result in peers.measure(solvers, problems)}


def test_the_peers_give_legal_routes_that_hold_most_orders():
    results = measure({"level 0", "first solution"}, 3)
    assert [result.assigned_percent > 50 for result in results.values()] == [True, True]


def test_the_search_assigns_as_many_as_vroom_at_its_best():
    results = measure({"improved", "level 5"}, 8)
    assert results["improved"].assigned >= results["level 5"].assigned


def test_an_illegal_answer_stops_the_benchmark():
    def everything_to_one_driver(problem):
        return peers.Answer(problem.decision({0: range(len(problem.stops))}), 1.0)

    with pytest.raises(AssertionError):
        peers.checked_answer(everything_to_one_driver, PeerProblem(restaurant_window(0, idle=True), peers.SHARED_RULES))
