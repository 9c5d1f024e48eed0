from msgspec import to_builtins

from tests.support.town import open_town, river_case


def test_a_quote_goes_by_road(osrm_url):
    *drivers, order = river_case()
    times = []
    for url in ("", osrm_url):
        with open_town(osrm_url=url) as town:
            for driver in drivers:
                town.dispatcher.apply(driver)
            times.append(town.dispatcher.quote(to_builtins(order))["dropoff_at"])
            assert times[-1] == town.outputs([order])[0].dropoff_at
    assert times[0] != times[1]
