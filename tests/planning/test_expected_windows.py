import pytest

from dispatcher.planning.planner import Planner
from tests.support.window_files import ALGORITHMS, EXPECTED, as_expected, load_window


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("name", EXPECTED)
def test_the_paper_policy_gives_the_expected_drivers_routes_and_times(name, algorithm):
    window, settings = load_window(name, algorithm=algorithm)
    assert as_expected(Planner(settings).decide(window)) == EXPECTED[name][algorithm]
