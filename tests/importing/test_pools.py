import pytest

from dispatcher.errors import UsageError
from tests.support.importing import day_of, run_import, with_points


def export(second_id="B"):
    return with_points(
        "order_id,zone,courier,placed_at,delivered_at",
        "A,west,ann,2026-03-30 12:00,2026-03-30 12:30",
        f"{second_id},east,ann,2026-03-30 12:40,2026-03-30 13:10",
    )


def test_a_courier_in_two_zones_is_one_person_in_a_pool(tmp_path):
    imported = run_import(tmp_path, export(), pool="town")
    day = day_of(imported, tmp_path)

    assert [order.zone for order in imported.orders] == [order.zone for order in day.orders] == ["west", "east"]
    assert [(shift.zone, shift.driver_id) for shift in day.shifts] == [("town", "ann")]


def test_without_a_pool_the_user_is_told_of_one(tmp_path):
    imported = run_import(tmp_path, export())

    assert len(imported.shifts) == 2
    assert "give --pool NAME" in imported.told


def test_a_pool_refuses_an_order_id_that_two_zones_share(tmp_path):
    with pytest.raises(UsageError, match="both have 'A'"):
        run_import(tmp_path, export("A"), pool="town")
