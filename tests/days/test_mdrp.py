import math

import pytest

from dispatcher.errors import UsageError
from producers.days.mdrp import read_mdrp
from tests.support.mdrp import write_instance


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize("speed", [100, 314, 320, 427, 499])
def test_a_way_of_exactly_whole_minutes_is_not_rounded_up(tmp_path, speed):
    edit(write_instance(tmp_path) / "instance_parameters.txt", "320", str(speed))
    speed_mps = read_mdrp(tmp_path).settings["speed_mps"]
    for minutes in range(1, 120):
        assert math.ceil(minutes * speed / speed_mps / 60) == minutes
        assert math.ceil(math.hypot(minutes * speed, 1) / speed_mps / 60) == minutes + 1


def test_a_table_saved_by_a_spreadsheet_gives_the_same_day(tmp_path):
    day, path = read_mdrp(write_instance(tmp_path)), tmp_path / "orders.txt"
    path.write_bytes(
        ("Orders\n\n" + path.read_text().replace("\t", " \t") + "\t\t\n").replace("\n", "\r\n").encode("utf-16")
    )
    assert read_mdrp(tmp_path) == day


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("orders", "ready_time", "ready", "needs a tab-separated header"),
        ("orders", "o1\t", "o0\t", "line 3: order 'o0' appears twice"),
        ("orders", "o1\t", "o 1\t", "line 3: order 'o 1' must be one word"),
        ("restaurants", "r0\t", "r9\t", "restaurant 'r0' is not in restaurants.txt"),
        ("couriers", "c0\t", "c0\tx", "line 2: x 'x.*' is not a number"),
        ("instance_parameters", "320", "nan", "meters_per_minute 'nan' is not between"),
        ("instance_parameters", "\t40", "\t40.5", "is not whole minutes"),
    ],
)
def test_a_broken_table_is_refused_with_its_place_and_cause(tmp_path, name, old, new, message):
    edit(write_instance(tmp_path) / f"{name}.txt", old, new)
    with pytest.raises(UsageError, match=message):
        read_mdrp(tmp_path)
