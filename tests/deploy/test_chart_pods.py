"""The chart's pods as local processes, with their own commands, variables, files and probes, on a real Kafka."""

import uuid

import pytest
import trustme

from tests.support.deployment import eventually, order
from tests.support.local_pod import LocalPod
from tools.kafka.broker import HOST, free_ports

PROBES = ("startup", "liveness", "readiness")
PROTO = 'syntax = "proto3"; message Fix { string rider = 1; }'
# A Fix of the rider d1.
FIX = b"\n\x02d1"


@pytest.fixture
def new_pod(helm, deployment, tmp_path):
    def new_pod(kind, part, secrets=None, **values):
        service_port, board_port = free_ports(2)
        settings = {name: value for name, value in deployment.settings.items() if name != "metrics_port"}
        local = {"bootstrapServers": settings.pop("bootstrap_servers"), "listenAddress": HOST}
        values["settings"] = settings | values.get("settings", {})
        values["dispatcher"] = {"port": service_port, **values.get("dispatcher", {})}
        values["board"] = {"port": board_port, **values.get("board", {})}
        objects = helm.render(**local | values)
        return LocalPod(objects, objects.one(kind, part), tmp_path / uuid.uuid4().hex[:8], secrets)

    return new_pod


@pytest.fixture
def start(deployment):
    def start(pod):
        deployment.instances.append(pod.start())
        return deployment.instances[-1]

    return start


async def until_ready(pod, instance):
    await eventually(lambda: instance.process.poll() is not None or all(map(pod.passes, PROBES)))
    assert instance.process.poll() is None, instance.log_text


async def test_the_service_dispatches_the_board_shows_it_and_the_job_repartitions(deployment, new_pod, start):
    constants = {"type": "driver_location", "position": {"x": 0, "y": 0}}
    feed = {"kind": "drivers", "schema_file": "fix.proto", "fields": {"driver_id": "rider"}, "constants": constants}
    secrets = {"board": {"token": "first\n"}, "tuning": {"capacity": "4"}}
    capacity = {"name": "DISPATCHER_CAPACITY", "valueFrom": {"secretKeyRef": {"name": "tuning", "key": "capacity"}}}
    values = {
        "settings": {"feeds": [{"topic": "driver-locations", **feed}]},
        "files": {"fix.proto": PROTO},
        "secretFiles": {"board_token_file": {"secret": "board", "key": "token"}},
        "dispatcher": {"env": [capacity]},
        "board": {"ingress": {"enabled": True, "host": "board.example.com"}},
    }
    await deployment.partitioning()
    service_pod, board_pod = (new_pod("Deployment", part, secrets, **values) for part in ("dispatcher", "board"))
    assert not any(pod.passes(probe) for pod in (service_pod, board_pod) for probe in PROBES)
    service, board = start(service_pod), start(board_pod)
    await until_ready(service_pod, service)
    await until_ready(board_pod, board)

    await deployment.send_raw(deployment.topics.locations, FIX)
    await deployment.send(order("o1"))
    [assignment] = await deployment.assignments(at_least=1)
    assert (assignment["order_id"], assignment["driver_id"]) == ("o1", "d1")
    assert service.logged("settings")[0]["dispatch"]["capacity"] == 4
    assert service.logged("compiling") == []
    assert service_pod.status("metrics", "/metrics") == 200

    def status(token, host="board.example.com"):
        return board_pod.status("http", "/api/zones/default/orders/o1", Host=host, Authorization=f"Bearer {token}")

    await eventually(lambda: status("first") == 200)
    assert [status("first", "dispatcher-board.default.svc"), status("first", "other.example.com")] == [200, 403]
    secrets["board"]["token"] = "second\n"
    board_pod.mount_volumes()
    assert [status("first"), status("second")] == [401, 200]

    values["settings"]["partitions"] = 3
    job = new_pod("Job", "repartition", secrets, **values, repartition={"enabled": True})
    assert "stop every instance first" in job.run().stderr
    assert [await service.terminate(), await board.terminate()] == [0, 0]
    done = job.run()
    assert done.returncode == 0, done.stderr
    assert "The state has 3 partitions" in done.stdout


async def test_with_no_broker_the_default_pods_live_and_the_service_is_not_ready(new_pod, start):
    nowhere = f"{HOST}:{free_ports(1)[0]}"
    service_pod, board_pod = (new_pod("Deployment", part, bootstrapServers=nowhere) for part in ("dispatcher", "board"))
    assert not board_pod.passes("liveness")
    service, board = start(service_pod), start(board_pod)
    await until_ready(board_pod, board)
    await eventually(lambda: service.logged("broker_unavailable"))
    assert [service_pod.passes(probe) for probe in PROBES] == [True, True, False]
    assert board_pod.status("http", "/") == 200


async def test_a_board_that_acts_finds_its_operators_in_a_secret_and_its_authority_among_the_files(new_pod, start):
    pod = new_pod(
        "Deployment",
        "board",
        {"board": {"operators": "ann:0123456789abcdef\n", "token": "viewers"}},
        bootstrapServers=f"{HOST}:{free_ports(1)[0]}",
        settings={"security_protocol": "SSL", "ssl_ca_file": "ca.pem", "commands_topic": "told", "board_actions": True},
        files={"ca.pem": trustme.CA().cert_pem.bytes().decode()},
        secretFiles={f"board_{key}_file": {"secret": "board", "key": key} for key in ("operators", "token")},
        board={"service": {"enabled": True}},
    )
    await until_ready(pod, start(pod))
    logins = ("wrong", "0123456789abcdef")
    assert [pod.status("http", "/", Authorization=f"Bearer {token}") for token in logins] == [401, 200]


def test_a_local_pod_can_write_to_its_scratch_volume_alone(new_pod):
    pod = new_pod("Deployment", "dispatcher")
    assert pod.run(["python", "-c", "import tempfile; tempfile.TemporaryDirectory().cleanup()"]).returncode == 0
    assert "Read-only file system" in pod.run(["python", "-c", "open('cache', 'w')"]).stderr


def test_a_misspelt_secret_file_ends_the_start_with_the_likely_name(new_pod):
    files = {"sasl_pasword_file": {"secret": "kafka", "key": "password"}}
    refusal = new_pod("Deployment", "dispatcher", {"kafka": {"password": "x"}}, secretFiles=files).run()
    assert refusal.returncode == 2
    assert "did you mean sasl_password_file?" in refusal.stderr
