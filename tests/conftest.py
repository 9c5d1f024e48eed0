import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

pytest_plugins = ["tests.support.kafka", "tests.support.osrm"]

# A test that uses one of these, directly or through another fixture, gets the marker `server`.
SERVER_FIXTURES = {"broker_programs", "bootstrap_servers", "town_dataset", "browser", "helm"}


@pytest.fixture(autouse=True)
def _no_settings_from_the_environment(monkeypatch):
    for name in list(os.environ):
        if name.startswith("DISPATCHER_"):
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def compiled_engine():
    """Fills the compile cache, so that no test waits for a service that is compiling."""
    from dispatcher.planning.planner import warm_up

    warm_up()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if SERVER_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.server)
