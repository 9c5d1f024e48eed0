"""What is asked of a server, and of which."""

import base64
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest

from benchmarks.roads import town_window
from dispatcher.errors import UsageError
from dispatcher.settings import make_config
from dispatcher.travel.roads import open_roads
from tests.support.town import NOW, driver, open_town, outcomes, passing_to, river_case
from tools.osrm.town import place


def _fetch(source, window):
    return source.fetch({"town": (window, make_config().dispatch)})["town"]


def _open(**settings):
    return open_roads(make_config(osrm_timeout_s=120, **settings).roads)


def _cells(request):
    query = dict(pair.split("=") for pair in urlsplit(request.path).query.split("&"))
    return len(query["sources"].split(";")) * len(query["destinations"].split(";"))


def test_with_no_address_there_is_no_source():
    with _open() as source:
        assert source is None


def test_tables_stay_under_the_default_limits_and_far_below_all_pairs(osrm_url, start_http):
    gateway, window = start_http(passing_to(osrm_url)), town_window(40, 300, seed=0)
    with _open(osrm_url=gateway.url) as source:
        _fetch(source, window)
    points = 2 * len(window.orders) + sum(1 + len(each.route) for each in window.drivers)
    assert max(map(_cells, gateway.requests)) <= 10_000
    assert max(len(request.path) for request in gateway.requests) < 8000
    assert sum(map(_cells, gateway.requests)) < points**2 / 5


def test_drivers_who_cannot_take_the_order_are_not_asked_about(osrm_url, start_http):
    gateway = start_http(passing_to(osrm_url))
    others = [driver("elsewhere", (1, 1), restaurant_id="other"), driver("going-home", (2, 2), shift_ends_at=NOW - 1)]
    outcomes([*others, *river_case()], osrm_url=gateway.url)
    asked = "".join(request.path for request in gateway.requests)
    assert [f"{place(*spot).lon:.6f}" in asked for spot in [(14, 30), (1, 1), (2, 2)]] == [True, False, False]


@pytest.mark.parametrize(("settings", "asks_again"), [({}, False), ({"osrm_cache_pairs": 0}, True)])
def test_cached_pairs_are_not_asked_for_again(osrm_url, start_http, settings, asks_again):
    gateway, window = start_http(passing_to(osrm_url)), town_window(5, 10, seed=0)
    with _open(osrm_url=gateway.url, **settings) as source:
        first, asked = _fetch(source, window), len(gateway.requests)
        assert len(_fetch(source, window)) == len(first)
    assert (len(gateway.requests) > asked) == asks_again


def test_a_servers_limit_is_learnt_once(start_osrm, start_http):
    gateway, window = start_http(passing_to(start_osrm("--max-table-size=12").url)), town_window(10, 30, seed=0)
    with _open(osrm_url=gateway.url, osrm_cache_pairs=0) as source:
        for _ in range(3):
            gateway.requests.clear()
            _fetch(source, window)
    assert max(map(_cells, gateway.requests)) <= 144


def test_requests_run_side_by_side_up_to_the_setting(osrm_url, start_http):
    forward, lock, running, counts = passing_to(osrm_url), threading.Lock(), set(), []
    three_at_once = threading.Event()

    def respond(request, ended):
        with lock:
            running.add(request)
            counts.append(len(running))
            if len(running) == 3:
                three_at_once.set()
        three_at_once.wait(30)
        time.sleep(0.01)
        running.remove(request)
        forward(request, ended)

    with _open(osrm_url=start_http(respond).url, osrm_connections=3, osrm_table_size=20) as source:
        _fetch(source, town_window(10, 30, seed=0))
    assert max(counts) == 3


def test_threads_that_share_a_source_get_what_they_would_alone(osrm_url):
    windows = [town_window(8, 20, seed) for seed in range(6)]

    def trips(source, window):
        roads = _fetch(source, window)
        return [roads.seconds(each.pickup, each.dropoff) for each in window.orders]

    with _open(osrm_url=osrm_url) as source:
        alone = [trips(source, window) for window in windows]
    with _open(osrm_url=osrm_url, osrm_cache_pairs=500) as source, ThreadPoolExecutor(6) as pool:
        assert list(pool.map(lambda window: trips(source, window), windows)) == alone


def test_no_redirect_and_no_proxy_is_followed(start_http, monkeypatch):
    bystander = start_http(lambda request, _: request.reply(500))
    server = start_http(lambda request, _: request.reply(302, Location=bystander.url))
    for variable in ("http_proxy", "HTTP_PROXY", "ALL_PROXY"):
        monkeypatch.setenv(variable, bystander.url)
    for variable in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(variable, raising=False)
    with open_town(osrm_url=server.url) as town:
        town.outcomes(river_case())
    assert (town.fallbacks, bystander.requests) == (["refused"], [])


def test_credentials_reach_the_server_and_never_the_log(start_http, caplog):
    server = start_http(lambda request, _: request.reply(403, request.path.encode()))
    with open_town(osrm_url=server.url.replace("//", "//ann:hunter%402@") + "/maps/?key=sesame") as town:
        town.outcomes(river_case())
    request = server.requests[0]
    assert base64.b64decode(request.headers["Authorization"].split()[1]) == b"ann:hunter@2"
    assert request.path.startswith("/maps/table/v1/driving/11.") and request.path.endswith("&key=sesame")
    assert "HTTP 403" in caplog.text
    assert "hunter" not in caplog.text and "sesame" not in caplog.text


@pytest.mark.parametrize(
    "url", ["127.0.0.1:5000", "ftp://ann:hunter2@127.0.0.1", "http://", "http://127.0.0.1:hunter2"]
)
def test_a_wrong_address_is_refused_without_being_shown(url):
    with pytest.raises(UsageError, match="osrm_url needs an address") as refusal:
        make_config(osrm_url=url)
    assert "hunter2" not in str(refusal.value)
