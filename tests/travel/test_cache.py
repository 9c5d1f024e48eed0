from dispatcher.travel.cache import PairCache
from tools.osrm.town import place

A, B, C = (place(east, 0) for east in range(3))


def test_a_time_holds_in_one_direction_only():
    cache = PairCache(10, 60)
    cache.put(A, {B: 5.0})
    assert (cache.get(A, {B, C}), cache.get(B, {A})) == ({B: 5.0}, {})


def test_the_least_recently_used_source_makes_room():
    cache = PairCache(3, 60)
    cache.put(A, {B: 1.0})
    cache.put(B, {A: 2.0, C: 3.0})
    cache.get(A, {B})
    cache.put(C, {A: 4.0})
    assert (len(cache), cache.get(A, {B}), cache.get(B, {A})) == (2, {B: 1.0}, {})


def test_a_time_expires_however_often_it_is_used():
    now = 0
    cache = PairCache(10, 60, lambda: now)
    cache.put(A, {B: 1.0})
    now = 59
    cache.put(A, {C: 2.0})
    assert cache.get(A, {B}) == {B: 1.0}
    now = 60
    assert (cache.get(A, {B}), len(cache)) == ({}, 0)
