"""A k-d tree over drivers' positions. It has no pointers: a stretch of `nodes` is split at its middle."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dispatcher.engine.constraints import is_on_team, may_serve
from dispatcher.engine.jit import allocating, inlined, kernel
from dispatcher.engine.problem import NONE, Indices, Problem, Row, Rows

_NODE = np.dtype([("key", "f8"), ("member", "i8"), ("axis", "i8")], align=True)
_STRETCH = np.dtype([("begin", "i8"), ("end", "i8"), ("gap_m2", "f8")], align=True)
_LEAF_SIZE = 24
_MAX_DEPTH = 64
# For fewer queries than this, scanning every driver is quicker than sorting them.
_FEW_QUERIES = 12
_BUILDING_WORK = 50


class Tree(NamedTuple):
    drivers: Indices  # a member's driver
    points: NDArray[np.float64]  # a member's position
    nodes: Rows
    leaf_size: int
    best_pace: float
    team: int  # the first member's
    uniform: bool  # all are on that team, and none is restricted
    pending: Rows  # a stack
    nearby: Rows  # members by squared distance, during a query
    found: Indices  # the drivers that the last query found


@allocating
def build_tree(problem: Problem, drivers: Indices, queries: int) -> Tree:
    count = len(drivers)
    points, nodes = np.empty((count, 3), np.float64), np.empty(count, _NODE)
    best_pace, team, uniform = np.inf, problem.drivers[drivers[0]].team if count else NONE, True
    for member in range(count):
        driver = problem.drivers[drivers[member]]
        start = problem.stops[driver.start]
        points[member, 0], points[member, 1], points[member, 2] = start.x, start.y, start.z
        nodes[member].member = member
        best_pace = min(best_pace, driver.pace)
        uniform &= driver.team == team and not driver.restricted
    leaf_size = count if queries < _FEW_QUERIES else _LEAF_SIZE
    pending, nearby, found = np.empty(_MAX_DEPTH, _STRETCH), np.empty(count, _NODE), np.empty(count, np.int64)
    tree = Tree(drivers, points, nodes, leaf_size, best_pace, team, uniform, pending, nearby, found)
    _split_all(tree)
    problem.rules[0].work += count * (_BUILDING_WORK if leaf_size < count else 1)
    return tree


@kernel
def _split_all(tree: Tree) -> None:
    depth = _push(tree.pending, 0, 0, len(tree.nodes), 0.0)
    while depth:
        depth -= 1
        begin, end = tree.pending[depth].begin, tree.pending[depth].end
        if end - begin > tree.leaf_size:
            axis, middle = _widest_axis(tree, begin, end), (begin + end) // 2
            for index in range(begin, end):
                tree.nodes[index].key = tree.points[tree.nodes[index].member, axis]
            _select(tree.nodes, begin, end, middle)
            tree.nodes[middle].axis = axis
            depth = _push(tree.pending, depth, begin, middle, 0.0)
            depth = _push(tree.pending, depth, middle + 1, end, 0.0)


@inlined
def _widest_axis(tree: Tree, begin: int, end: int) -> int:
    widest, widest_m = 0, 0.0
    for axis in range(3):
        low, high = np.inf, -np.inf
        for index in range(begin, end):
            value = tree.points[tree.nodes[index].member, axis]
            low, high = min(low, value), max(high, value)
        if high - low > widest_m:
            widest, widest_m = axis, high - low
    return widest


@kernel
def nearest(problem: Problem, tree: Tree, order: Row, radius_m: float, limit: int) -> int:
    """Fill `tree.found` with the `limit` nearest drivers in the radius who may serve the order, and count them."""
    pickup = problem.stops[order.pickup]
    target = (pickup.x, pickup.y, pickup.z)
    count, radius_m2 = 0, radius_m * radius_m
    all_may = tree.uniform and is_on_team(order, tree.team) and not order.restricted
    depth = _push(tree.pending, 0, 0, len(tree.nodes), 0.0)
    while depth:
        depth -= 1
        begin, end, gap_m2 = tree.pending[depth].begin, tree.pending[depth].end, tree.pending[depth].gap_m2
        if gap_m2 > radius_m2:
            continue
        if end - begin > tree.leaf_size:
            depth = _push_halves(tree, depth, begin, end, gap_m2, target)
            begin = (begin + end) // 2
            end = begin + 1
        problem.rules[0].work += end - begin
        for index in range(begin, end):
            member = tree.nodes[index].member
            distance_m2 = _distance_m2(tree.points, member, target)
            tree.nearby[count].key, tree.nearby[count].member = distance_m2, member
            count += (distance_m2 <= radius_m2) & (all_may or may_serve(problem, order, tree.drivers[member]))
            if count == 2 * limit:
                count, radius_m2 = limit, _select(tree.nearby, 0, count, limit - 1)
    if count > limit:
        _select(tree.nearby, 0, count, limit - 1)
        count = limit
    for index in range(count):
        tree.found[index] = tree.drivers[tree.nearby[index].member]
    return count


@inlined
def _distance_m2(points: NDArray[np.float64], member: int, target: tuple[float, float, float]) -> float:
    x, y, z = points[member, 0] - target[0], points[member, 1] - target[1], points[member, 2] - target[2]
    return float(x * x + y * y + z * z)


@inlined
def _push_halves(tree: Tree, depth: int, begin: int, end: int, gap_m2: float, target: tuple[float, ...]) -> int:
    """Stack both halves, with the one that holds the target on top."""
    middle = (begin + end) // 2
    beyond_m = target[tree.nodes[middle].axis] - tree.nodes[middle].key
    far_m2 = max(gap_m2, beyond_m * beyond_m)
    if beyond_m < 0:
        return _push(tree.pending, _push(tree.pending, depth, middle + 1, end, far_m2), begin, middle, gap_m2)
    return _push(tree.pending, _push(tree.pending, depth, begin, middle, far_m2), middle + 1, end, gap_m2)


@inlined
def _push(pending: Rows, depth: int, begin: int, end: int, gap_m2: float) -> int:
    pending[depth].begin, pending[depth].end, pending[depth].gap_m2 = begin, end, gap_m2
    return depth + 1


@kernel
def _select(nodes: Rows, begin: int, end: int, nth: int) -> float:
    """Quickselect: put the node of that rank at `nth`, with the smaller ones before it, and return its key."""
    while end - begin > 1:
        _swap(nodes[(begin + end) // 2], nodes[end - 1])
        key, member, split = nodes[end - 1].key, nodes[end - 1].member, np.uint64(begin)
        # Every node is swapped, so that the processor has no branch to guess.
        for index in range(np.uint64(begin), np.uint64(end - 1)):
            node = nodes[index]
            is_smaller = (node.key < key) | ((node.key == key) & (node.member < member))
            _swap(node, nodes[split])
            split += np.uint64(is_smaller)
        middle = int(np.int64(split))
        _swap(nodes[middle], nodes[end - 1])
        begin, end = (begin, middle) if nth < middle else (middle + 1, end) if nth > middle else (nth, nth)
    return float(nodes[nth].key)


@inlined
def _swap(a: Row, b: Row) -> None:
    a.key, a.member, b.key, b.member = b.key, b.member, a.key, a.member
