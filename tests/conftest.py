import os

import pytest
from hypothesis import HealthCheck, settings

from dispatcher.planning.planner import warm_up

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

pytest_plugins = ["tests.support.kafka", "tests.support.osrm"]


@pytest.fixture(autouse=True)
def _no_settings_from_the_environment(monkeypatch):
    for name in list(os.environ):
        if name.startswith("DISPATCHER_"):
            monkeypatch.delenv(name)


@pytest.fixture(scope="session", autouse=True)
def _compiled_engine():
    """Fills the cache first, so that no test waits for a process that is compiling."""
    warm_up()
