"""One KRaft node on loopback, with its data in a temporary folder."""

import base64
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from tools.kafka.jars import BrokerError, compile_plugins, find_program, jar_folder

HOST = "127.0.0.1"

_START_TIMEOUT_S = 240
_READY_LINE = b"Kafka Server started"
_JAVA_OPTIONS = (
    "-Xms128m",
    "-Xmx512m",
    "-XX:+UnlockDiagnosticVMOptions",
    "-XX:-BytecodeVerificationRemote",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
)
_ONE_SMALL_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "share.coordinator.state.topic.replication.factor": 1,
    "share.coordinator.state.topic.min.isr": 1,
    "num.network.threads": 2,
    "num.io.threads": 2,
    "log.index.size.max.bytes": 1 << 20,
    "log.cleaner.dedupe.buffer.size": 16 << 20,
    # Short waits, so that groups form, faults heal and changelogs compact within a test.
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    "log.cleaner.backoff.ms": 1000,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 6000,
}


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


def new_cluster_id() -> str:
    return base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")


class Broker:
    """Starts on entering a `with` block. Between `stop` and `start` it keeps its ports and its data."""

    def __init__(
        self,
        protocols: Sequence[str] = (),
        properties: Mapping[str, object] | None = None,
        format_arguments: Sequence[str] = (),
        plugins: Sequence[Path] = (),
    ) -> None:
        """Each of `protocols` (SSL, SASL_PLAINTEXT, SASL_SSL) gets a listener of that name, beside PLAINTEXT.

        `plugins` are Java sources, whose classes the `properties` may name.
        """
        names = ["CONTROLLER", "PLAINTEXT", *protocols]
        self.addresses = {name: f"{HOST}:{port}" for name, port in zip(names, free_ports(len(names)), strict=True)}
        self.address = self.addresses["PLAINTEXT"]
        self.properties = dict(properties or {})
        self.cluster_id = new_cluster_id()
        self._folder = Path(tempfile.gettempdir()) / f"kafka-{uuid.uuid4().hex}"
        class_path = os.pathsep.join([str(jar_folder() / "*"), str(self._folder / "plugins")])
        self._java = [find_program("java", "Java 17 or later"), *_JAVA_OPTIONS, "-cp", class_path]
        self._format_arguments, self._plugins = format_arguments, plugins
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self._folder.mkdir(mode=0o700)
        self._config = self._folder / "server.properties"
        try:
            self._config.write_text("".join(f"{name}={value}\n" for name, value in self._all_properties().items()))
            if self._plugins:
                compile_plugins(self._plugins, self._folder / "plugins")
            self._format_storage()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(kill=True)
        shutil.rmtree(self._folder, ignore_errors=True)

    def start(self) -> None:
        if self._process is not None:
            return
        log = self._folder / "broker.log"
        with log.open("wb") as output:
            command = [*self._java, "kafka.Kafka", str(self._config)]
            self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        deadline = time.monotonic() + _START_TIMEOUT_S
        while _READY_LINE not in log.read_bytes():
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise BrokerError(f"Kafka did not start:\n{log.read_text(errors='replace')[-3000:]}")
            time.sleep(0.2)

    def stop(self, *, kill: bool = False) -> None:
        if self._process is None:
            return
        (self._process.kill if kill else self._process.terminate)()
        self.thaw()
        self._process.wait()
        self._process = None

    def freeze(self) -> None:
        """Its sockets stay open, and it answers nothing."""
        if self._process:
            self._process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        if self._process:
            self._process.send_signal(signal.SIGCONT)

    def partition_folder(self, topic: str, partition: int) -> Path:
        return self._folder / "data" / f"{topic}-{partition}"

    def _all_properties(self) -> dict[str, object]:
        listeners = [f"{name}://{address}" for name, address in self.addresses.items()]
        protocols = {name: name for name in self.addresses} | {"CONTROLLER": "PLAINTEXT"}
        return {
            **_ONE_SMALL_NODE,
            "log.dirs": (self._folder / "data").as_posix(),
            "controller.quorum.voters": f"1@{self.addresses['CONTROLLER']}",
            "listeners": ",".join(listeners),
            "advertised.listeners": ",".join(listeners),
            "listener.security.protocol.map": ",".join(f"{name}:{value}" for name, value in protocols.items()),
            **self.properties,
        }

    def _format_storage(self) -> None:
        cluster = f"--cluster-id={self.cluster_id}"
        arguments = ["format", cluster, "--config", str(self._config), *self._format_arguments]
        command = [*self._java, "kafka.tools.StorageTool", *arguments]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode:
            raise BrokerError(f"Kafka could not format its storage:\n{result.stdout}{result.stderr[-3000:]}")
