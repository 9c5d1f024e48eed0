"""A pytest plugin: a real Apache Kafka, shared by the whole session."""

import os
import uuid

import pytest

from tests.support.deployment import QUICK, Deployment
from tests.support.programs import require_program
from tools.kafka import VARIABLE, any_broker
from tools.kafka.broker import Broker


@pytest.fixture(scope="session")
def broker_programs(compiled_engine):
    """For a test that starts a broker, and services on it."""
    require_program("java", "default-jre-headless (Java 17 or later)")
    require_program("mvn", "maven")


@pytest.fixture(scope="session")
def bootstrap_servers(request, compiled_engine):
    if not os.environ.get(VARIABLE):
        request.getfixturevalue("broker_programs")
    with any_broker() as address:
        yield address


@pytest.fixture
def topic_prefix():
    """Keeps a test's topics apart from those of other tests and earlier runs."""
    return f"test-{uuid.uuid4().hex[:8]}-"


@pytest.fixture
async def deployment(bootstrap_servers, tmp_path):
    """Two partitions and one-second windows."""
    async with Deployment(bootstrap_servers, tmp_path, **QUICK) as deployment:
        yield deployment
        for instance in deployment.instances:
            print(instance.log_text[-5000:])


@pytest.fixture(scope="module")
def own_broker(broker_programs):
    """A broker that a test may stop, whatever KAFKA_BOOTSTRAP_SERVERS says. It creates any topic that is asked for."""
    with Broker(properties={"auto.create.topics.enable": "true"}) as broker:
        yield broker
