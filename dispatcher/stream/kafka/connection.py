"""aiokafka's connections, patched to report to a `BrokerWatch` and never to have a topic created."""

import asyncio
import random
from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from aiokafka import conn
from aiokafka.client import AIOKafkaClient
from aiokafka.conn import AIOKafkaConnection, CloseReason
from aiokafka.errors import KafkaConnectionError
from aiokafka.protocol.metadata import MetadataRequest

from dispatcher.stream.kafka.liveness import BrokerWatch

# aiokafka tries a broker again as soon as it has failed.
_REFUSAL_PAUSE_S = 0.1


class Brokers:
    """The brokers that the clients with one client id talk to. A host program's own clients are left as they are."""

    def __init__(self, silence_s: float, options: dict[str, Any]) -> None:
        self._silence_s, self._options = silence_s, options
        self._watches: dict[tuple[str, int], BrokerWatch] = {}
        _BY_CLIENT_ID[options["client_id"]] = self

    def watch(self, host: str, port: int) -> BrokerWatch:
        if (host, port) not in self._watches:
            self._watches[host, port] = BrokerWatch(f"{host}:{port}", self._silence_s, partial(self._probe, host, port))
        return self._watches[host, port]

    @property
    def silent(self) -> list[str]:
        return sorted(watch.address for watch in self._watches.values() if watch.is_silent)

    async def _probe(self, host: str, port: int) -> None:
        connection = AIOKafkaConnection(host, port, **self._options)
        await connection.connect()
        connection.close()


_BY_CLIENT_ID: WeakValueDictionary[str, Brokers] = WeakValueDictionary()
_any_node: Callable[[AIOKafkaClient], int | None] = AIOKafkaClient.get_random_node


def install() -> None:
    conn.AIOKafkaConnection = _new_connection
    AIOKafkaClient.get_random_node = _answering_node


def _new_connection(host: str, port: int, **options: Any) -> AIOKafkaConnection:
    if brokers := _BY_CLIENT_ID.get(options["client_id"]):
        return _WatchedConnection(brokers.watch(host, port), host, port, **options)
    return AIOKafkaConnection(host, port, **options)


def _answering_node(client: AIOKafkaClient) -> int | None:
    if brokers := _BY_CLIENT_ID.get(client._client_id):
        nodes = [node for node in client.cluster.brokers() if not brokers.watch(node.host, node.port).is_silent]
        if nodes:
            return int(random.choice(nodes).nodeId)
    return _any_node(client)


class _WatchedConnection(AIOKafkaConnection):  # type: ignore[misc]
    def __init__(self, watch: BrokerWatch, host: str, port: int, **options: Any) -> None:
        super().__init__(host, port, **options)
        self._watch = watch
        self._connecting: asyncio.Timeout | None = None
        watch.connections.add(self)

    @property
    def is_waiting(self) -> bool:
        return bool(self._connecting or self._requests)

    def drop(self) -> None:
        if self._connecting is None:
            transport = self._writer and self._writer.transport
            self.close(CloseReason.CONNECTION_TIMEOUT)
            if transport:
                # A polite close would wait for the broker to take what is still unsent.
                transport.abort()
        elif not self._connecting.expired():
            self._connecting.reschedule(0)

    async def connect(self) -> None:
        self._watch.expect_answer()
        if self._watch.is_silent:
            await asyncio.sleep(_REFUSAL_PAUSE_S)
            raise KafkaConnectionError(f"{self._watch.address} is silent")
        try:
            async with asyncio.timeout(None) as self._connecting:
                await super().connect()
        except TimeoutError:
            raise KafkaConnectionError(f"{self._watch.address} is silent") from None
        finally:
            self._connecting = None

    def send(self, request: Any, expect_response: bool = True) -> Any:
        if isinstance(request, MetadataRequest):
            # A topic that a broker creates has the broker's defaults, and a changelog would not be compacted.
            request._allow_auto_topic_creation = False
        self._watch.expect_answer()
        return super().send(request, expect_response)

    def _handle_frame(self, frame: bytes) -> None:
        self._watch.note_answer()
        super()._handle_frame(frame)
