from msgspec.structs import replace

from dispatcher.geometry import Point
from dispatcher.travel.survey import shortlists
from tests.support.scenes import driver, order, window


def test_a_shortlist_holds_the_nearest_drivers_who_are_eligible():
    def north(steps):
        return Point(lat=48 + steps / 1000, lon=11.0)

    able = driver("able", north(9), skills=("car",))
    drivers = [
        *(driver(f"unskilled{number}", north(0)) for number in range(20)),
        replace(able, driver_id="paused", position=north(1), paused=True),
        replace(able, driver_id="short-range", position=north(2), max_trip_m=100),
        replace(able, driver_id="other-chain", position=north(3), restaurant_ids=("a", "b")),
        replace(able, driver_id="own-chain", restaurant_ids=("a", "r")),
        able,
    ]
    lists = shortlists(window([order("o", north(0), north(20), skills=("car",))], drivers), 1)
    assert [[each.driver_id for each in shortlist.drivers] for shortlist in lists] == [["own-chain"], ["able"]]
