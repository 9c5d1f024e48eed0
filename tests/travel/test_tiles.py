from hypothesis import given
from hypothesis import strategies as st

from dispatcher.travel.tiles import pack
from tools.osrm.town import place

points = st.builds(place, st.integers(0, 5), st.integers(0, 30))
wants = st.dictionaries(points, st.sets(points, min_size=1, max_size=12), max_size=12)


def _pairs(*groups):
    return sorted((a.east_north, b.east_north) for wanted in groups for a, needs in wanted.items() for b in needs)


@given(wants, st.integers(1, 150))
def test_tiles_cover_each_pair_once_within_the_limit(wanted, max_cells):
    tiles = list(pack(wanted, max_cells))
    assert _pairs(*(tile.wanted for tile in tiles)) == _pairs(wanted)
    assert all(0 < tile.cells <= max_cells for tile in tiles)
    assert all(set(tile.destinations) == set().union(*tile.wanted.values()) for tile in tiles)


@given(wants)
def test_halves_are_smaller_and_lose_nothing(wanted):
    for tile in pack(wanted, 10_000):
        if tile.cells > 1:
            assert _pairs(*(half.wanted for half in tile.halves())) == _pairs(tile.wanted)
            assert all(half.cells < tile.cells for half in tile.halves())
