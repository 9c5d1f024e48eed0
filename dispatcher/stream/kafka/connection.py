"""aiokafka's connections, patched to report to a `BrokerWatch`, to shape fetches and never to have a topic created.

Each also logs in with the secrets of the moment, and ends before its session does. aiokafka has a way for neither: a
client keeps the password and the TLS context that it was made with, and ignores a session's lifetime (KIP-368).
"""

import asyncio
import random
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from aiokafka import conn
from aiokafka.client import AIOKafkaClient
from aiokafka.conn import AIOKafkaConnection, CloseReason
from aiokafka.errors import KafkaConnectionError, KafkaError
from aiokafka.protocol.admin import SaslAuthenticateRequest
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.produce import ProduceRequest

from dispatcher.stream.kafka.fetch_wait import FetchWait
from dispatcher.stream.kafka.liveness import BrokerWatch
from dispatcher.stream.kafka.logins import LoginRefusedError, Logins
from dispatcher.stream.kafka.oauthbearer import Authenticator, NoTokenError
from dispatcher.stream.kafka.quota import Quota

# aiokafka tries a broker again as soon as it has failed.
_REFUSAL_PAUSE_S = 0.1
# The rest of a session is for the answers that are still owed.
_SHARE_OF_SESSION = 0.8


class Brokers:
    """The brokers that the clients with one client id talk to. A host program's own clients are left as they are."""

    def __init__(self, silence_s: float, options: dict[str, Any], logins: Logins) -> None:
        self._silence_s, self._options, self.logins = silence_s, options, logins
        self._watches: dict[tuple[str, int], BrokerWatch] = {}
        self.quota = Quota()
        _BY_CLIENT_ID[options["client_id"]] = self

    def watch(self, host: str, port: int) -> BrokerWatch:
        if (host, port) not in self._watches:
            self._watches[host, port] = BrokerWatch(f"{host}:{port}", self._silence_s, partial(self._probe, host, port))
        return self._watches[host, port]

    @property
    def silent(self) -> list[str]:
        return sorted(watch.address for watch in self._watches.values() if watch.is_silent)

    async def _probe(self, host: str, port: int) -> None:
        connection = AIOKafkaConnection(host, port, **self._options | self.logins.options())
        try:
            await connection.connect()
        except (KafkaError, OSError) as error:
            # A refusal is a sign of life too.
            with suppress(LoginRefusedError, NoTokenError):
                self.logins.raise_if_refused(f"{host}:{port}", error)
                raise
        connection.close()


_BY_CLIENT_ID: WeakValueDictionary[str, Brokers] = WeakValueDictionary()
_any_node: Callable[[AIOKafkaClient], int | None] = AIOKafkaClient.get_random_node


def install() -> None:
    conn.AIOKafkaConnection = _new_connection
    AIOKafkaClient.get_random_node = _answering_node


def _new_connection(host: str, port: int, **options: Any) -> AIOKafkaConnection:
    if brokers := _BY_CLIENT_ID.get(options["client_id"]):
        return _WatchedConnection(brokers, host, port, **options)
    return AIOKafkaConnection(host, port, **options)


def _answering_node(client: AIOKafkaClient) -> int | None:
    if brokers := _BY_CLIENT_ID.get(client._client_id):
        nodes = [node for node in client.cluster.brokers() if not brokers.watch(node.host, node.port).is_silent]
        if nodes:
            return int(random.choice(nodes).nodeId)
    return _any_node(client)


class _WatchedConnection(AIOKafkaConnection):  # type: ignore[misc]
    def __init__(self, brokers: Brokers, host: str, port: int, **options: Any) -> None:
        super().__init__(host, port, **options | brokers.logins.options())
        self._watch, self._logins, self._quota = brokers.watch(host, port), brokers.logins, brokers.quota
        self._fetch_wait = FetchWait(options["request_timeout_ms"])
        self._connecting: asyncio.Timeout | None = None
        self._session_timer: asyncio.TimerHandle | None = None
        self._is_retiring = False
        self._watch.connections.add(self)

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

    def authenticator_oauth(self) -> Authenticator:
        return Authenticator(sasl_oauth_token_provider=self._sasl_oauth_token_provider)

    async def connect(self) -> None:
        try:
            await self._logins.prepare(self._watch.address)
        except KafkaError:
            await asyncio.sleep(_REFUSAL_PAUSE_S)
            raise
        self._watch.expect_answer()
        if self._watch.is_silent:
            await asyncio.sleep(_REFUSAL_PAUSE_S)
            raise KafkaConnectionError(f"{self._watch.address} is silent")
        if refusal := self._logins.fresh_refusal(self._watch.address):
            await asyncio.sleep(_REFUSAL_PAUSE_S)
            raise LoginRefusedError(refusal.cause)
        try:
            async with asyncio.timeout(None) as self._connecting:
                await super().connect()
        except TimeoutError:
            raise KafkaConnectionError(f"{self._watch.address} is silent") from None
        except (KafkaError, OSError) as error:
            self._logins.raise_if_refused(self._watch.address, error)
            raise
        finally:
            self._connecting = None
        self._logins.note_success(self._watch.address)

    def close(self, reason: CloseReason | None = None, exc: BaseException | None = None) -> Any:
        if self._session_timer:
            self._session_timer.cancel()
        return super().close(reason, exc)

    def send(self, request: Any, expect_response: bool = True) -> Any:
        if isinstance(request, MetadataRequest):
            # A topic that a broker creates has the broker's defaults, and a changelog would not be compacted.
            request._allow_auto_topic_creation = False
        elif is_fetch := isinstance(request, FetchRequest):
            request._max_bytes = self._quota.fetch_bytes(request._max_bytes)
            request._max_wait_ms = self._fetch_wait.wait_ms(request._max_wait_ms, request.topics)
        self._logins.keep_fresh()
        self._watch.expect_answer()
        answer = super().send(request, expect_response)
        if expect_response and isinstance(request, FetchRequest | ProduceRequest):
            return self._note_transfer(answer, is_fetch=is_fetch)
        return self._note_session(answer) if isinstance(request, SaslAuthenticateRequest) else answer

    async def _note_transfer(self, answering: Awaitable[Any], *, is_fetch: bool) -> Any:
        answer = await answering
        if is_fetch:
            self._fetch_wait.note_answer(answer)
        if throttle_ms := getattr(answer, "throttle_time_ms", 0):
            self._quota.note_throttle(self._watch.address, throttle_ms / 1000, is_fetch=is_fetch)
        return answer

    async def _note_session(self, answering: Awaitable[Any]) -> Any:
        answer = await answering
        if lifetime_ms := getattr(answer, "session_lifetime_ms", 0):
            loop = asyncio.get_running_loop()
            self._session_timer = loop.call_later(_SHARE_OF_SESSION * lifetime_ms / 1000, self._retire)
        return answer

    def _retire(self) -> None:
        """The broker would cut it at its first request after the session. The client replaces an idle one unnoticed."""
        self._is_retiring = True
        if not self.is_waiting:
            self.close(CloseReason.IDLE_DROP)

    def _handle_frame(self, frame: bytes) -> None:
        self._watch.note_answer()
        super()._handle_frame(frame)
        if self._is_retiring:
            self._retire()
