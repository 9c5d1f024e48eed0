from collections import Counter

from dispatcher.events.codec import decode
from dispatcher.events.encoding import encode
from producers.days.city import lunch_peak
from producers.days.noise import with_noise


def test_a_seed_fixes_the_day_and_its_noise():
    assert with_noise(lunch_peak(1), 1) == with_noise(lunch_peak(1), 1)
    assert with_noise(lunch_peak(1), 1).orders != with_noise(lunch_peak(1), 2).orders
    assert lunch_peak(1).orders != lunch_peak(2).orders


def test_the_city_has_valid_orders_with_a_peak():
    orders = [order.created for order in lunch_peak(1).orders]
    assert [decode(encode(order)) for order in orders] == orders
    half_hours = Counter(order.ts // 1800 for order in orders).values()
    assert max(half_hours) > 3 * min(half_hours)


def test_the_fleet_size_changes_the_common_drivers_and_nothing_else():
    usual, small = lunch_peak(1), lunch_peak(1, common_drivers=3)
    specialized = [shift for shift in usual.shifts if shift.restaurant_id]
    assert specialized
    assert small.orders == usual.orders
    assert small.shifts[:-3] == specialized
