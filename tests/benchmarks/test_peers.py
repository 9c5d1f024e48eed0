"""The comparison is fair only if the peers solve our problem. It needs the `bench` extra."""

import pytest

from benchmarks.peers_li_lim import load_instance
from benchmarks.peers_problem import PeerProblem
from benchmarks.windows import restaurant_window
from dispatcher.errors import UsageError

peers = pytest.importorskip("benchmarks.peers", reason="install the bench extra: pip install -e '.[bench]'")

# In Li and Lim's format: a depot, a tight request, one whose drop-off takes no time, and one with time to spare.
INSTANCE = """\
25 200 1
0 0 0 0 0 1000 0 0 0
1 3 4 10 20 25 10 0 2
2 3 44 -10 0 70 10 1 0
3 9 9 10 0 900 10 0 4
4 9 9 -10 0 900 0 3 0
5 6 8 10 200 900 10 0 6
6 6 18 -10 500 900 10 5 0
"""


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


def test_the_search_assigns_as_many_as_pyvrp_which_beats_the_heuristic():
    results = measure({"improved", "50 iterations", "MRI"}, 8)
    assert results["improved"].assigned >= results["50 iterations"].assigned > results["MRI"].assigned


def test_a_match_is_the_first_result_within_the_margin():
    peer, *ours = (peers.Result("", "", 0, share, 0, 1, 1) for share in (99.9, 99.7, 99.85, 99.88))
    assert peers.match(peer, ours, within=0.1) is ours[1]
    assert peers.match(peer, ours) is None


def instance(folder, text=INSTANCE, routes="Route 1 : 1 2\n"):
    (folder / "tiny.txt").write_text(text)
    (folder / "tiny.sol").write_text(routes)
    return load_instance(folder / "tiny.txt", peers.SHARED_RULES)


@pytest.mark.parametrize("name", [("Dispatcher", "improved"), ("PyVRP", "5 iterations"), ("VROOM", "level 0")])
@pytest.mark.parametrize(("latest", "served"), [(70, ["o0001"]), (69, [])])
def test_each_solver_keeps_an_instances_times_to_the_unit(tmp_path, name, latest, served):
    # Service starts at 20 and ends at 30, and the door is 40 further.
    problem = instance(tmp_path, INSTANCE.replace("70", str(latest)))
    assert [order.order_id for order in problem.window.orders] == ["o0001", "o0005"]
    decision = peers.checked_answer(peers.SMALL_SOLVERS[name], problem).decision
    assert sorted(placement.order_id for placement in decision.assignments) == [*served, "o0005"]


def test_an_instance_reads_alike_with_a_bom_and_crlf(tmp_path):
    assert instance(tmp_path, "\ufeff" + INSTANCE.replace("\n", "\r\n") + "\r\n").window == instance(tmp_path).window


@pytest.mark.parametrize("files", [{"text": ""}, {"text": INSTANCE[:-9]}, {"text": "a,b"}, {"routes": "Solution"}])
def test_a_broken_instance_is_refused_by_name(tmp_path, files):
    with pytest.raises(UsageError, match="tiny"):
        instance(tmp_path, **files)


def test_li_and_lim_are_skipped_with_a_reason_without_the_data(tmp_path, capsys):
    peers.print_li_lim(tmp_path)
    assert "holds li-lim/" in capsys.readouterr().out
