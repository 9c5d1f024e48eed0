"""A real Apache Kafka on this machine, from Maven Central's jars."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from tools.kafka.broker import Broker

VARIABLE = "KAFKA_BOOTSTRAP_SERVERS"


@contextmanager
def any_broker() -> Iterator[str]:
    """Yields the address in KAFKA_BOOTSTRAP_SERVERS, or else that of a broker which lives as long as the block."""
    if address := os.environ.get(VARIABLE):
        yield address
        return
    with Broker() as broker:
        yield broker.address
