"""A window closes on straight lines when the server fails."""

import pytest

from dispatcher.planning.model import Window
from dispatcher.settings import make_config
from dispatcher.travel.roads import open_roads
from tests.support.town import NOW, driver, on_a_route, open_town, river_case


def _hang(_request, ended):
    ended.wait()


def _drip(request, ended):
    request.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 1000000\r\n\r\n")
    while not ended.wait(0.02):
        request.wfile.write(b" ")


def _flood(request, ended):
    request.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
    while not ended.is_set():
        request.wfile.write(b" " * 65536)


def _reply(status, body):
    return lambda request, _: request.reply(status, body)


def _in_new_zone(town, minute):
    """The river case once more, with points that no cache has seen."""
    now, zone = NOW + 60 * minute, f"zone-{minute}"
    return town.outcomes([driver("far", (minute, 1), now, zone=zone), *river_case(now, zone)], now)["o1"]


def test_a_server_killed_in_mid_run_is_missed_and_then_used_again(start_osrm, caplog):
    server = start_osrm()
    with open_town(osrm_url=server.url) as town:
        assert _in_new_zone(town, 0) == "same-bank"
        server.kill()
        assert [_in_new_zone(town, minute) for minute in (1, 2)] == ["across", "across"]
        server.start()
        assert _in_new_zone(town, 3) == "same-bank"
    assert town.fallbacks == ["no_connection"] * 2
    assert caplog.text.count("using straight-line times") == 1


@pytest.mark.parametrize("respond", [_hang, _drip])
def test_the_deadline_holds_against_a_server_that_never_finishes(start_http, respond):
    with open_town(osrm_url=start_http(respond).url, osrm_timeout_s=0.3) as town:
        assert town.outcomes(river_case()) == {"o1": "across"}
    assert town.fallbacks == ["timeout"]


@pytest.mark.parametrize(("retry_s", "asks_again"), [(3600, False), (0, True)])
def test_a_silent_server_is_left_alone_for_a_while(start_http, retry_s, asks_again):
    server = start_http(_hang)
    with open_town(osrm_url=server.url, osrm_timeout_s=2, osrm_retry_s=retry_s) as town:
        _in_new_zone(town, 0)
        asked = len(server.requests)
        assert _in_new_zone(town, 1) == "across"
    assert (len(server.requests) > asked) == asks_again
    assert town.fallbacks == ["timeout"] * 2


@pytest.mark.parametrize(
    ("respond", "cause"),
    [
        (_reply(200, b"<html>Welcome</html>"), "bad_answer"),
        (_reply(200, b'{"code": "Ok", "durations": [[1]]}'), "bad_answer"),
        (_reply(200, b'{"code": "Ok", "durations": [["soon"]]}'), "bad_answer"),
        (_reply(200, b'{"code": "\xff"}'), "bad_answer"),
        (_flood, "bad_answer"),
        (_reply(503, b""), "refused"),
        (_reply(400, b'{"code": "InvalidQuery"}'), "refused"),
        (_reply(400, b'{"code": "TooBig"}'), "refused"),
        (lambda request, _: None, "no_connection"),
    ],
)
def test_an_unusable_answer_gives_straight_lines_and_its_cause(start_http, respond, cause):
    with open_town(osrm_url=start_http(respond).url) as town:
        assert town.outcomes(river_case()) == {"o1": "across"}
    assert town.fallbacks == [cause]


def test_one_vehicles_failed_server_leaves_the_others_their_road_times(osrm_url, start_http):
    broken = {"bicycle": start_http(_reply(503, b"")).url}
    with open_town(osrm_url=osrm_url, osrm_vehicle_urls=broken) as town:
        assert town.outcomes([driver("cyclist", (1, 1), vehicle="bicycle"), *river_case()]) == {"o1": "same-bank"}
        later = [driver("cyclist", (19, 29), NOW + 60, zone="b", vehicle="bicycle"), *river_case(NOW + 60, "b")]
        assert town.outcomes(later, NOW + 60) == {"o1": "cyclist"}
    assert town.fallbacks == ["refused"] * 2


def test_a_hanging_server_is_waited_for_once_in_a_close(start_http):
    server, fallbacks = start_http(_hang), []
    config = make_config(osrm_url=server.url, osrm_timeout_s=2, osrm_retry_s=0)
    windows = {"z": (Window(now=NOW, orders=[], drivers=[on_a_route()]), config.dispatch)}
    with open_roads(config.roads, fallbacks.append) as source:
        assert [source.fetch(windows) for _ in range(3)] == [{}] * 3
    assert (len(server.requests), fallbacks) == (1, ["timeout"])
