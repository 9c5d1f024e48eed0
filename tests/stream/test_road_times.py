import time
from itertools import count

from dispatcher import as_dict
from tests.support.deployment import eventually
from tests.support.town import river_case


async def test_the_service_goes_by_road_and_by_straight_lines_once_the_server_is_killed(deployment, start_osrm):
    server = start_osrm()
    instance = await deployment.start(osrm_url=server.url, osrm_timeout_s=20, osrm_cache_s=1).ready()

    async def driver_chosen_in(zone, assignments):
        *drivers, order = map(as_dict, river_case(int(time.time()), zone))
        await deployment.send(*drivers)
        await eventually(deployment.is_drained)
        await deployment.send(order)
        return next(each["driver_id"] for each in await deployment.assignments(assignments) if each["zone"] == zone)

    assert await driver_chosen_in("before", 1) == "same-bank"
    server.kill()
    attempts = count(2)

    async def cached_times_have_expired():
        attempt = next(attempts)
        return await driver_chosen_in(f"after-{attempt}", attempt) == "across"

    await eventually(cached_times_have_expired)
    assert instance.metric("road_fallbacks_total") >= 1
    assert "using straight-line times" in instance.log_text
