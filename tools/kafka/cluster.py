"""Three KRaft nodes on loopback, each a broker and a controller."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from tools.kafka.broker import Broker, new_cluster_id

_REPLICATED = {
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "transaction.state.log.num.partitions": 3,
    # A commit marker on its way to a broker that freezes holds its transaction up for this long.
    "request.timeout.ms": 6000,
    # A node that comes back gets its share of the leaders again soon.
    "leader.imbalance.check.interval.seconds": 5,
}


class ThreeBrokers:
    """Starts on entering a `with` block. `brokers` has them by node id."""

    def __init__(self, properties: Mapping[str, object] | None = None) -> None:
        self.brokers = {node_id: Broker() for node_id in (1, 2, 3)}
        self.address = ",".join(broker.address for broker in self.brokers.values())
        voters = ",".join(f"{node_id}@{broker.addresses['CONTROLLER']}" for node_id, broker in self.brokers.items())
        cluster_id = new_cluster_id()
        for node_id, broker in self.brokers.items():
            broker.cluster_id = cluster_id
            broker.properties = {**_REPLICATED, "node.id": node_id, "controller.quorum.voters": voters}
            broker.properties |= properties or {}

    def __enter__(self) -> Self:
        try:
            # No node is ready before a second one has joined it.
            with ThreadPoolExecutor() as pool:
                list(pool.map(Broker.__enter__, self.brokers.values()))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for broker in self.brokers.values():
            broker.__exit__()
