import asyncio
import json
import ssl
import subprocess
from contextlib import suppress
from datetime import datetime

import pytest
import trustme
from aiokafka.admin import NewPartitions
from confluent_kafka.admin import AdminClient, ScramCredentialInfo, ScramMechanism, UserScramCredentialUpsertion
from cryptography.hazmat.primitives import serialization

from dispatcher.errors import UsageError
from dispatcher.settings import make_config
from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.security import security_options
from tests.support.deployment import QUICK, Deployment, eventually, location, order
from tests.support.programs import require_program, script
from tools.kafka.broker import HOST, Broker

PASSWORD = "correct-horse-battery"
MECHANISMS = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]
SESSION_S = 3


def key_and_chain(certificate, encryption):
    """Java reads PKCS #8 keys only."""
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption)
    return pem + b"".join(link.bytes() for link in certificate.cert_chain_pems)


@pytest.fixture(scope="module")
def secrets(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("secrets"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    (folder / "broker.pem").write_bytes(key_and_chain(authority.issue_cert(HOST), serialization.NoEncryption()))
    encryption = serialization.BestAvailableEncryption(PASSWORD.encode())
    (folder / "client.pem").write_bytes(key_and_chain(authority.issue_cert("dispatcher"), encryption))
    expired = authority.issue_cert("dispatcher", not_before=datetime(2001, 1, 1), not_after=datetime(2002, 1, 1))
    (folder / "expired.pem").write_bytes(key_and_chain(expired, encryption))
    (folder / "renewed.pem").write_bytes(key_and_chain(authority.issue_cert("dispatcher"), encryption))
    (folder / "password").write_bytes(PASSWORD.encode() + b"\r\n  \r\n")
    return folder


@pytest.fixture(scope="module")
def broker(secrets, broker_programs):
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": secrets / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": secrets / "ca.pem",
        "listener.name.ssl.ssl.client.auth": "required",
        "transaction.max.timeout.ms": 40_000,
        "sasl.enabled.mechanisms": ",".join(MECHANISMS),
        "listener.name.sasl_plaintext.scram-sha-512.connections.max.reauth.ms": 1000 * SESSION_S,
    }
    for listener in ("sasl_ssl", "sasl_plaintext"):
        for mechanism in MECHANISMS:
            module = (
                f'plain.PlainLoginModule required user_ada="{PASSWORD}"'
                if mechanism == "PLAIN"
                else "scram.ScramLoginModule required"
            )
            properties[f"listener.name.{listener}.{mechanism.lower()}.sasl.jaas.config"] = (
                f"org.apache.kafka.common.security.{module};"
            )
    users = [f"--add-scram={mechanism}=[name=ada,password={PASSWORD}]" for mechanism in MECHANISMS[1:]]
    with Broker(["SSL", "SASL_SSL", "SASL_PLAINTEXT"], properties, users) as broker:
        yield broker


def shake_hands(client_context, server_context):
    """In memory. Returns the certificate that the client has accepted."""
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = client_context.wrap_bio(down, up, server_hostname=HOST)
    for side in [client, server_context.wrap_bio(up, down, server_side=True)] * 3:
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
    return client.getpeercert()


def login(secrets, protocol, mechanism, **overrides):
    settings = {"security_protocol": protocol}
    if protocol.endswith("SSL"):
        settings["ssl_ca_file"] = str(secrets / "ca.pem")
    if mechanism:
        settings |= {"sasl_mechanism": mechanism, "sasl_username": "ada", "sasl_password": PASSWORD}
    else:
        settings |= {"ssl_cert_file": str(secrets / "client.pem"), "ssl_key_password": PASSWORD}
    return settings | overrides


@pytest.mark.parametrize(
    ("protocol", "mechanism"),
    [("SSL", None), ("SASL_SSL", "PLAIN"), ("SASL_SSL", "SCRAM-SHA-512"), ("SASL_PLAINTEXT", "SCRAM-SHA-256")],
)
async def test_the_service_dispatches_over_tls_and_sasl_and_tells_no_secret(
    broker, secrets, tmp_path, protocol, mechanism
):
    async with Deployment(
        broker.addresses[protocol], tmp_path, **QUICK, **login(secrets, protocol, mechanism)
    ) as deployment:
        instance = deployment.start()
        await deployment.send(location("d1"), order("o1"))

        assert [event["order_id"] for event in await deployment.assignments(at_least=1)] == ["o1"]
        stored = [await deployment.records(topic) for topic in (deployment.topics.journal, deployment.topics.state)]
        assert PASSWORD not in instance.log_text + instance.get("/metrics")[1] + repr(deployment.service) + repr(stored)


async def test_a_refusal_that_no_retry_mends_ends_the_service(broker, tmp_path):
    async with Deployment(broker.address, tmp_path, **QUICK, broker_timeout_s=60) as deployment:
        instance = deployment.start()

        assert await instance.exit_code() == 2
        assert "transaction.max.timeout.ms" in instance.log_text.splitlines()[-1]


async def test_the_password_may_come_from_a_file(broker, secrets):
    settings = login(secrets, "SASL_SSL", "PLAIN", sasl_password="", sasl_password_file=str(secrets / "password"))
    cluster = Cluster(make_config(bootstrap_servers=broker.addresses["SASL_SSL"], **settings).service)

    async with cluster.admin() as admin:
        assert len((await admin.describe_cluster())["brokers"]) == 1


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [({"sasl_password": f"not-{PASSWORD}"}, "refused the SCRAM-SHA-512 login"), ({"ssl_ca_file": ""}, "not trusted")],
)
async def test_a_refused_login_or_certificate_ends_the_service_with_the_cause(
    broker, secrets, tmp_path, mistake, complaint
):
    settings = login(secrets, "SASL_SSL", "SCRAM-SHA-512", **mistake)
    async with Deployment(broker.addresses["SASL_SSL"], tmp_path, **QUICK, **settings) as deployment:
        instance = deployment.start()

        assert await instance.exit_code() == 2
        assert complaint in instance.log_text
        assert PASSWORD not in instance.log_text


async def test_a_client_certificate_that_is_refused_at_the_start_is_named(broker, secrets):
    settings = login(secrets, "SSL", None, ssl_cert_file=str(secrets / "expired.pem"))
    cluster = Cluster(make_config(bootstrap_servers=broker.addresses["SSL"], **settings).service)

    with pytest.raises(UsageError, match="refused the login by client certificate"):
        await cluster.check_access()


async def set_password(broker, user, password):
    admin = AdminClient({"bootstrap.servers": broker.address})
    change = UserScramCredentialUpsertion(
        user, ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096), password.encode()
    )
    await asyncio.to_thread(admin.alter_user_scram_credentials([change])[user].result)


async def closes_more(instance, windows):
    """On each of two partitions."""
    closed = len(instance.logged("window_closed"))
    await eventually(lambda: len(instance.logged("window_closed")) >= closed + 2 * windows)


async def assert_stuck(instance, cause):
    await eventually(lambda: cause in instance.get("/healthz")[1] and instance.metric("stuck_partitions") == 2)
    for status, text in map(instance.get, ("/healthz", "/readyz")):
        assert (status, cause in text) == (503, True)
    [refusal] = instance.logged("login_refused")
    assert cause in refusal["error"]


async def assert_recovers(deployment, instance):
    """o1 was assigned before the rotation, and o2 sent during it."""
    await instance.ready()
    await deployment.assignments(at_least=2)
    await eventually(lambda: instance.metric("stuck_partitions") == 0)
    restores = instance.metric("restores_total")
    await closes_more(instance, SESSION_S + 1)

    assert [(event["order_id"], event["attempt"]) for event in await deployment.assignments()] == [("o1", 1), ("o2", 1)]
    assert await deployment.events(deployment.topics.assignments, kind="alert") == []
    assert (instance.get("/healthz")[0], instance.metric("restores_total")) == (200, restores)
    assert len(instance.logged("login_refused")) == len(instance.logged("login_accepted")) == 1
    assert len(instance.logged("partition_failed")) < 10
    assert not instance.logged("broker_unavailable")
    assert "Traceback" not in instance.log_text


async def test_sessions_expire_unnoticed_and_a_rotated_password_is_missed_aloud_and_then_taken_up(broker, tmp_path):
    (file := tmp_path / "password").write_text("old-secret")
    await set_password(broker, "bea", "old-secret")
    settings = login(None, "SASL_PLAINTEXT", "SCRAM-SHA-512", sasl_username="bea", sasl_password="")
    settings |= {"sasl_password_file": file, "bootstrap_servers": broker.addresses["SASL_PLAINTEXT"]}
    async with Deployment(broker.address, tmp_path, **QUICK, stuck_after_s=4, broker_timeout_s=6) as deployment:
        await deployment.send(location("d1"), order("o1"))
        instance = await deployment.start(**settings).ready()
        board = deployment.start([script("dispatcher"), "board", "--port", "0"], **settings)
        await eventually(lambda: board.logged("board_current"))
        await closes_more(instance, 2 * SESSION_S)
        assert (instance.metric("restores_total"), instance.metric("rebalances_total")) == (2, 1)
        assert not board.logged("board_stale")

        await set_password(broker, "bea", "new-secret")
        await assert_stuck(instance, "refused the SCRAM-SHA-512 login of bea")
        await deployment.send(order("o2"))
        await eventually(lambda: "cannot log in" in json.loads(board.get("/api/zones")[1])["stale"])
        file.unlink()
        await eventually(lambda: f"cannot read {file}" in instance.get("/healthz")[1])
        file.write_text("new-se")
        await eventually(lambda: "read again" in instance.log_text)
        file.write_text("new-secret")

        await assert_recovers(deployment, instance)
        await eventually(lambda: board.get("/api/zones/default/orders/o2")[0] == 200)
        assert "-secret" not in instance.log_text + board.log_text


async def test_outside_its_group_with_an_expired_certificate_it_is_stuck_until_the_file_is_renewed(
    broker, secrets, tmp_path
):
    (file := tmp_path / "client.pem").write_bytes((secrets / "client.pem").read_bytes())
    settings = login(secrets, "SSL", None, ssl_cert_file=file, bootstrap_servers=broker.addresses["SSL"])
    async with Deployment(broker.address, tmp_path, **QUICK, stuck_after_s=4, broker_timeout_s=6) as deployment:
        await deployment.send(location("d1"), order("o1"))
        instance = await deployment.start(**settings).ready()
        await deployment.assignments(at_least=1)

        file.write_bytes((secrets / "expired.pem").read_bytes())
        # A TLS connection outlives its certificate. New input partitions make the instance leave and connect again.
        async with deployment.cluster.admin() as admin:
            await admin.create_partitions({deployment.topics.orders: NewPartitions(3)})
        await eventually(lambda: instance.logged("partitions_changed") and instance.metric("owned_partitions") == 0)
        await assert_stuck(instance, "refused the login by client certificate")
        await deployment.send(order("o2"))
        renewed = (secrets / "renewed.pem").read_bytes()
        file.write_bytes(renewed[:100])
        await eventually(lambda: "cannot load ssl_cert_file" in instance.get("/healthz")[1])
        file.write_bytes(renewed)

        await assert_recovers(deployment, instance)


def test_a_ca_from_a_plain_openssl_command_is_trusted_also_under_python_3_13s_defaults(tmp_path, monkeypatch):
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    (tmp_path / "names").write_text(f"subjectAltName=IP:{HOST}")
    for command in (
        f"req -new -x509 {key} -keyout ca.key -out ca.pem -subj /CN=ca",
        f"req -new {key} -keyout broker.key -out broker.csr -subj /CN=broker",
        "x509 -req -in broker.csr -CA ca.pem -CAkey ca.key -set_serial 1 -extfile names -out broker.pem",
    ):
        subprocess.run([require_program("openssl", "openssl"), *command.split()], cwd=tmp_path, check=True)
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(tmp_path / "broker.pem", tmp_path / "broker.key")
    strict = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    strict.verify_flags |= ssl.VERIFY_X509_STRICT
    with pytest.raises(ssl.SSLCertVerificationError):
        shake_hands(strict, server)
    monkeypatch.setattr(ssl, "create_default_context", lambda cafile: strict)

    settings = make_config(security_protocol="SSL", ssl_ca_file=str(tmp_path / "ca.pem")).service

    assert shake_hands(security_options(settings)["ssl_context"], server)["subjectAltName"] == (("IP Address", HOST),)


@pytest.mark.parametrize(
    ("protocol", "mechanism", "mistake", "complaint"),
    [
        ("SASL_SSL", "PLAIN", {"sasl_password": ""}, "DISPATCHER_SASL_PASSWORD"),
        ("SASL_SSL", "PLAIN", {"ssl_ca_file": "absent.pem"}, "ssl_ca_file"),
        ("SASL_SSL", "PLAIN", {"security_protocol": "SASL_PLAINTEXT"}, "not encrypted"),
        ("SASL_SSL", "PLAIN", {"security_protocol": "SSL"}, "no login"),
        ("SSL", None, {"ssl_key_password": ""}, "ssl_key_password"),
    ],
)
def test_security_settings_that_cannot_work_are_refused(secrets, protocol, mechanism, mistake, complaint):
    with pytest.raises(UsageError, match=complaint):
        security_options(make_config(**login(secrets, protocol, mechanism, **mistake)).service)
