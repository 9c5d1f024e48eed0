from random import Random

import numba
import numpy as np

from dispatcher.engine.kd_tree import build_tree, nearest
from dispatcher.geometry import metres
from dispatcher.planning.arrays import Packer
from dispatcher.settings.dispatch import Settings
from tests.support.scenes import NOW, driver, order


@numba.njit
def nearest_drivers(problem, drivers, radius_m, limit):
    tree = build_tree(problem, drivers, 1000)
    return tree.found[: nearest(problem, tree, problem.orders[0], radius_m, limit)]


def test_the_tree_finds_what_a_full_scan_finds():
    for seed in range(100):
        random = Random(seed)
        spread = random.choice((0, 3, 1000))  # Small grids are full of ties.
        spots = [(random.randint(-spread, spread), random.randint(0, spread)) for _ in range(random.randint(2, 400))]
        wanted = order("o", spots.pop(), 0)
        drivers = [driver(f"d{number:03}", spot) for number, spot in enumerate(spots)]
        radius_m, limit = random.uniform(0, 2 * spread), random.choice((1, 5, 24, 1000))
        scan = sorted((metres(each.position, wanted.pickup), number) for number, each in enumerate(drivers))
        expected = [number for distance_m, number in scan if distance_m <= radius_m][:limit]
        problem = Packer(Settings()).pack(NOW, [wanted], drivers, None)
        assert sorted(nearest_drivers(problem, np.arange(len(drivers)), radius_m, limit)) == sorted(expected), seed
