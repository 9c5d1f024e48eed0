import math

from dispatcher.geometry import Point
from dispatcher.planning.matrix import RoadTimes

A, B, C = (Point(x=x, y=0) for x in (0, 100, 200))


def test_a_block_has_a_row_a_source_and_is_not_symmetric():
    roads = RoadTimes()
    roads.add([A], [B, C], [[10, 20.5]])
    assert (roads.seconds(A, B), roads.seconds(A, C), roads.seconds(B, A)) == (10, 20.5, None)


def test_a_null_cell_is_unreachable():
    roads = RoadTimes()
    roads.add([A], [B, C], [[None, math.nan]])
    assert roads.seconds(A, B) == roads.seconds(A, C) == math.inf


def test_a_later_time_replaces_an_earlier_one():
    roads = RoadTimes()
    roads.add([A], [B], [[10]])
    assert roads.seconds(A, B) == 10
    roads.add_pairs([(A, B), (B, C)], [11, 12])
    assert (roads.seconds(A, B), roads.seconds(B, C), roads.seconds(A, C)) == (11, 12, None)


def test_a_vehicle_without_times_of_its_own_takes_the_default_ones():
    roads = RoadTimes()
    roads.add([A], [B], [[10]])
    roads.add([A], [B], [[4]], vehicle="car")
    assert (roads.seconds(A, B, "car"), roads.seconds(A, B, "bicycle")) == (4, 10)


def test_a_point_off_the_map_is_unreachable_both_ways():
    roads = RoadTimes()
    roads.mark_off_map([A])
    assert (roads.seconds(A, B), roads.seconds(C, A), roads.seconds(B, C)) == (math.inf, math.inf, None)
