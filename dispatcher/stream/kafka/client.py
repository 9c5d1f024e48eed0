"""Clients of one Kafka cluster, with safe defaults, and with a deadline on starting and stopping."""

import asyncio
import hashlib
import logging
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import InvalidTransactionTimeout, KafkaConnectionError, KafkaError, for_code

from dispatcher.errors import DispatcherError, UsageError
from dispatcher.settings.feeds import FeedKind
from dispatcher.settings.service import ServiceSettings
from dispatcher.stream.kafka import connection, patches
from dispatcher.stream.kafka.logins import LoginRefusedError, Logins

# What a broker that is down, slow or in the middle of an election looks like. OSError includes TimeoutError.
BROKER_FAILURES = (KafkaError, OSError)

# The group, topic or transactional id is not authorized, or the session or transaction timeout is not allowed.
_LASTING_REFUSALS = tuple(for_code(code) for code in (26, 29, 30, 31, 50, 53))
_BATCH_BYTES = 256 << 10
_ASK_AGAIN_S = 0.1

_Answer = TypeVar("_Answer")


class Cluster:
    def __init__(
        self, settings: ServiceSettings, inputs: Mapping[str, FeedKind] | None = None, client_id_suffix: str = ""
    ) -> None:
        """`inputs` are the topics to read, where feeds may have replaced the two of the settings."""
        patches.install()
        connection.install()
        self.settings, self.inputs = settings, inputs
        self.deployment_id = _deployment_id(settings)
        self.client_id = f"{self.deployment_id}-{uuid.uuid4().hex[:12]}{client_id_suffix}"
        self._hosts = _read_hosts(settings.bootstrap_servers)
        self._timeout_ms = round(settings.broker_timeout_s * 1000)
        self._connection = {"client_id": self.client_id, "request_timeout_ms": self._timeout_ms}
        self.logins = Logins(settings)
        self._connection |= self.logins.options()
        self.brokers = connection.Brokers(settings.broker_silence_s, self._connection, self.logins)
        self._options = {"bootstrap_servers": settings.bootstrap_servers, "retry_backoff_ms": 50, **self._connection}

    def deadline(self) -> asyncio.Timeout:
        """aiokafka retries many requests for ever, so each wait on a broker goes under this."""
        return asyncio.timeout(self.settings.broker_timeout_s)

    @asynccontextmanager
    async def transaction_deadline(self, timeout_s: float | None = None) -> AsyncIterator[None]:
        """Half the usual one if a broker falls silent meanwhile.

        A leader that is checking our write with a frozen coordinator waits out its own request timeout. By half-time
        Kafka has moved the coordinator, and a new transaction gets through. To give up sooner would send the abort
        to the frozen broker.
        """
        silent_before = set(self.brokers.silent)

        def at_half_time() -> None:
            if not silent_before.issuperset(self.brokers.silent) and not deadline.expired():
                deadline.reschedule(0)

        async with asyncio.timeout(timeout_s or self.settings.broker_timeout_s) as deadline:
            timer = asyncio.get_running_loop().call_later(self.settings.broker_timeout_s / 2, at_half_time)
            try:
                yield
            finally:
                timer.cancel()

    async def ask(self, question: Callable[[], Awaitable[_Answer]]) -> _Answer:
        """Asks again, until the deadline, while a leader or coordinator moves or one broker is away."""
        failure: KafkaError | None = None
        try:
            async with self.deadline():
                while True:
                    try:
                        return await question()
                    except KafkaError as error:
                        if not error.retriable:
                            raise
                        failure = error
                    await asyncio.sleep(_ASK_AGAIN_S)
        except TimeoutError as error:
            raise failure or error from None

    def explain(self, error: BaseException) -> str:
        """`describe`, with the brokers that may be to blame."""
        text, silent, obstacle = describe(error), self.brokers.silent, self.logins.obstacle
        if obstacle and obstacle not in text:
            text += f" ({obstacle})"
        if self.brokers.quota.throttles:
            text += " (throttled by a quota)"
        return text + (f" (silent: {', '.join(silent)})" if silent else "")

    def admin(self) -> AbstractAsyncContextManager[AIOKafkaAdminClient]:
        return self._running(AIOKafkaAdminClient(**self._options))

    def consumer(self, **options: Any) -> AbstractAsyncContextManager[AIOKafkaConsumer]:
        safe = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "enable_auto_commit": False}
        return self._running(AIOKafkaConsumer(**self._options, **(safe | options)))

    def producer(
        self, transactional_id: str | None = None, timeout_s: float | None = None
    ) -> AbstractAsyncContextManager[AIOKafkaProducer]:
        """Entering the block fences every earlier producer with this id, and aborts what it left open."""
        producer = AIOKafkaProducer(
            **self._options,
            enable_idempotence=True,
            transactional_id=transactional_id,
            transaction_timeout_ms=round(1000 * timeout_s) if timeout_s else self._timeout_ms,
            compression_type=None if self.settings.compression == "none" else self.settings.compression,
            max_batch_size=_BATCH_BYTES,
        )
        return self._running(producer)

    async def check_access(self) -> None:
        """A refused login or certificate is the user's mistake, unless one has succeeded before."""
        problems = []
        for host, port in self._hosts:
            try:
                (await create_conn(host, port, **self._connection)).close()
            except BROKER_FAILURES as error:
                if isinstance(error, LoginRefusedError) and not self.logins.has_succeeded:
                    raise UsageError(str(error)) from None
                problems.append(f"{host}:{port} over {self.settings.security_protocol}: {describe(error)}")
            else:
                return
        raise KafkaConnectionError("; ".join(problems))

    async def is_whole(self, topics: Iterable[str]) -> bool:
        """Whether the brokers answer, with every copy of these topics in sync. Then no outage explains a failure."""
        if self.brokers.silent:
            return False
        try:
            async with asyncio.timeout(self.settings.broker_silence_s), self.admin() as admin:
                described = await admin.describe_topics(list(topics))
        except BROKER_FAILURES:
            return False
        partitions = [partition for topic in described for partition in topic["partitions"]]
        return all(each["leader"] >= 0 and len(each["isr"]) >= len(each["replicas"]) for each in partitions)

    @asynccontextmanager
    async def _running(self, client: Any) -> AsyncIterator[Any]:
        try:
            async with self.deadline():
                await client.start()
            yield client
        finally:
            await patches.stop_client(client)


@asynccontextmanager
async def connect(settings: ServiceSettings, inputs: Mapping[str, FeedKind] | None = None) -> AsyncIterator[Cluster]:
    """For a command that ends: where the service would wait for the broker, this fails with a message."""
    cluster = Cluster(settings, inputs)
    try:
        await cluster.check_access()
        yield cluster
    except (KafkaError, TimeoutError) as error:
        raise DispatcherError(f"Kafka at {settings.bootstrap_servers} failed: {cluster.explain(error)}") from None


def silence_client_logs() -> None:
    """While a broker is down, each of aiokafka's clients reports it many times a second. Our commands say it once."""
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)


def raise_if_forbidden(error: BaseException) -> None:
    """No retry mends these. aiokafka wraps some of them in a plain KafkaError."""
    for cause in (error, error.__cause__):
        if isinstance(cause, _LASTING_REFUSALS):
            raise DispatcherError(f"Kafka refused the service: {cause}; run `dispatcher check`") from None


def is_timeout_refused(error: BaseException) -> bool:
    return any(isinstance(cause, InvalidTransactionTimeout) for cause in (error, error.__cause__))


def describe(error: BaseException) -> str:
    return str(error) or ("no answer in time" if isinstance(error, TimeoutError) else type(error).__name__)


def _deployment_id(settings: ServiceSettings) -> str:
    """The same for all instances that may share a group."""
    names = map(settings.topic_name, ("state", "assignments", "orders", "locations"))
    digest = hashlib.sha256(" ".join(names).encode())
    return f"dispatcher-{digest.hexdigest()[:8]}-instance"


def _read_hosts(addresses: str) -> list[tuple[str, int]]:
    if not addresses.strip():
        raise UsageError("no broker is named: give --bootstrap-servers HOST:PORT or DISPATCHER_BOOTSTRAP_SERVERS")
    try:
        hosts = [(host, port) for host, port, _ in collect_hosts(addresses, randomize=False)]
        if all(host.encode("idna") and "/" not in host and 0 < port < 65_536 for host, port in hosts):
            return hosts
    except ValueError:
        pass
    raise UsageError(f"bootstrap_servers must be host:port, separated by commas, not {addresses!r}")
