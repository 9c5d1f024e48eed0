"""One real broker that behaves as managed ones do: it takes only signed tokens, and has policies on topics."""

import json
import uuid

import pytest
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResourceType

from dispatcher.errors import DispatcherError, UsageError
from dispatcher.settings import make_config
from dispatcher.stream.kafka import patches
from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.retention import describe_retention, limit_lag
from dispatcher.stream.kafka.topics import read_configs
from tests.support.deployment import QUICK, Deployment, eventually, location, order
from tests.support.issuer import AUDIENCE, CLIENT, SECRET, LocalIssuer
from tests.support.programs import ROOT, script
from tools.kafka.broker import Broker

EXTENSIONS = "logicalCluster=lkc-1,identityPoolId=pool-1"
SHORT_LIFE_S = 4


@pytest.fixture(scope="module")
def running_issuer():
    with LocalIssuer() as issuer:
        yield issuer


@pytest.fixture
def issuer(running_issuer):
    running_issuer.life_s, running_issuer.secret, running_issuer.failure = 3600, SECRET, None
    running_issuer.tokens.clear()
    return running_issuer


@pytest.fixture(scope="module")
def broker(running_issuer, tmp_path_factory, broker_programs):
    (keys := tmp_path_factory.mktemp("issuer") / "keys.json").write_text(json.dumps(running_issuer.public_keys))
    listener = "listener.name.sasl_plaintext.oauthbearer"
    properties = {
        "create.topic.policy.class.name": "ManagedPolicy",
        "alter.config.policy.class.name": "ManagedPolicy",
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        "sasl.oauthbearer.jwks.endpoint.url": keys.as_uri(),
        "sasl.oauthbearer.expected.audience": AUDIENCE,
        "sasl.oauthbearer.expected.issuer": "local",
        "sasl.oauthbearer.clock.skew.seconds": 0,
        # With this, a session ends when its token does.
        "connections.max.reauth.ms": 3_600_000,
        f"{listener}.sasl.server.callback.handler.class": "PoolValidator",
        f"{listener}.sasl.jaas.config": "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required;",
    }
    plugins = [ROOT / "tests" / "support" / f"{name}.java" for name in ("ManagedPolicy", "PoolValidator")]
    broker = Broker(["SASL_PLAINTEXT"], properties, plugins=plugins)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JDK_JAVA_OPTIONS", f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys.as_uri()}")
        with broker:
            patch.undo()
            yield broker


def by_token(broker, **source):
    login = {"security_protocol": "SASL_PLAINTEXT", "sasl_mechanism": "OAUTHBEARER", "sasl_extensions": EXTENSIONS}
    return {"bootstrap_servers": broker.addresses["SASL_PLAINTEXT"], **login, **source}


def by_issuer(broker, issuer, **overrides):
    return by_token(broker, sasl_token_url=issuer.url, sasl_username=CLIENT, sasl_password=SECRET) | overrides


def under(policy, broker, folder, **settings):
    prefix = f"{policy}-{uuid.uuid4().hex[:8]}-"
    return Deployment(broker.address, folder, **QUICK, topic_prefix=prefix, routes_topic="routes", **settings)


async def configs_of(deployment):
    async with deployment.cluster.admin() as admin:
        return await read_configs(admin, ConfigResourceType.TOPIC, list(deployment.topics))


async def test_dispatch_goes_on_across_expiring_tokens_and_outages_of_their_issuer(broker, issuer, tmp_path):
    async def dispatch():
        sent.append(f"o{len(sent)}")
        await deployment.send(location(f"d{len(sent)}"), order(sent[-1]))
        await deployment.assignments(at_least=len(sent))

    sent, issuer.failure = [], (503, {})
    async with Deployment(broker.address, tmp_path, **QUICK, broker_timeout_s=6, stuck_after_s=4) as deployment:
        instance = deployment.start(**by_issuer(broker, issuer))
        await eventually(lambda: "the issuer" in instance.get("/readyz")[1])
        issuer.life_s, issuer.failure = SHORT_LIFE_S, None
        await instance.ready()
        restores, issued = instance.metric("restores_total"), len(issuer.tokens)
        while len(issuer.tokens) < issued + 4:
            await dispatch()

        # Tokens that outlast the outage, however slow this machine is.
        issuer.life_s, issued = 4 * SHORT_LIFE_S, len(issuer.tokens)
        await eventually(lambda: len(issuer.tokens) > issued)
        issuer.failure = (503, {})
        await eventually(lambda: instance.logged("token_renewal_failed"))
        issuer.life_s, issuer.failure = SHORT_LIFE_S, None
        await dispatch()
        await eventually(lambda: instance.logged("token_renewed"))
        assert (instance.metric("restores_total"), instance.metric("rebalances_total")) == (restores, 1)

        issuer.failure = (503, {})
        await eventually(lambda: "gave HTTP 503" in instance.get("/readyz")[1])
        assert instance.get("/healthz")[0] == 200
        issuer.life_s, issuer.failure = 3600, None
        await dispatch()

        assigned = [(event["order_id"], event["attempt"]) for event in await deployment.assignments()]
        assert assigned == [(name, 1) for name in sent]
        assert not instance.logged("login_refused") + instance.logged("broker_silent")
        assert not [text for text in ("Traceback", "s3cret", *issuer.tokens) if text in instance.log_text]


async def test_a_token_file_is_read_again_and_an_expired_token_is_named(broker, issuer, tmp_path):
    (file := tmp_path / "token").write_text(issuer.sign(-10))
    cluster = Cluster(make_config(**by_token(broker, sasl_token_file=str(file))).service)
    with pytest.raises(UsageError, match=f"refused the OAUTHBEARER login: .*invalid_token.*{file} has expired"):
        await cluster.check_access()

    file.write_text(f"\ufeff{issuer.sign(3600)}\r\n")

    async with cluster.admin() as admin:
        assert len((await admin.describe_cluster())["brokers"]) == 1


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [({"sasl_password": "wrong"}, "invalid_client"), ({"sasl_extensions": ""}, "no such cluster or pool")],
)
async def test_a_login_that_is_refused_at_the_start_is_the_users_mistake(broker, issuer, mistake, complaint):
    with pytest.raises(UsageError, match=complaint) as refusal:
        await Cluster(make_config(**by_issuer(broker, issuer, **mistake)).service).check_access()

    assert "wrong" not in str(refusal.value)


async def test_every_command_logs_in_by_token(broker, issuer, tmp_path):
    login = by_issuer(broker, issuer)
    async with Deployment(broker.address, tmp_path, **QUICK | {"window_s": 60}) as deployment:
        instance = deployment.start(**login, clock="event")
        board = deployment.start([script("dispatcher"), "board", "--port", "0"], **login)

        async def succeeds(*command):
            result = await deployment.command(*command, **login)
            assert result.returncode == 0, result.stderr
            return result.stdout

        await succeeds("dispatcher-sim", "play", ROOT / "examples" / "lunch.jsonl", "--speed", 0)
        await deployment.assignments(at_least=1)
        await eventually(lambda: board.logged("board_current"))
        await instance.terminate()
        assert "order_created" in await succeeds("dispatcher", "record")
        await succeeds("dispatcher", "repartition", "--partitions", 3)
        checked = await succeeds("dispatcher", "check")
        assert "Kafka is ready" in checked
        assert f"note: records stay for up to 8 days in {deployment.topics.orders}" in checked


async def test_a_first_start_under_a_policy_like_confluent_clouds_gets_every_setting(broker, tmp_path):
    async with under("confluent", broker, tmp_path) as deployment:
        instance = await deployment.start().ready()
        await deployment.send(location("d1"), order("o1"))

        assert [event["order_id"] for event in await deployment.assignments(at_least=1)] == ["o1"]
        assert not instance.logged("topic_settings_left_out") + instance.logged("check_warning")
        told = describe_retention(await configs_of(deployment))
        assert (
            f"replaced and deleted records stay for up to 6 hours in {', '.join(deployment.topics.compacted)}" in told
        )


async def test_a_first_start_under_a_policy_like_msk_serverlesss_says_what_it_goes_without(broker, tmp_path):
    async with under("serverless", broker, tmp_path, retention_s=3600) as deployment:
        checked = await deployment.command("dispatcher", "check")
        instance = await deployment.start().ready()
        await deployment.send(location("d1"), order("o1"))

        assert [event["order_id"] for event in await deployment.assignments(at_least=1)] == ["o1"]
        topics, configs = deployment.topics, await configs_of(deployment)
        assert [configs[name]["cleanup.policy"] for name in topics.compacted] == ["compact", "compact"]
        assert configs[topics.journal]["retention.ms"] == "3600000"
        plain, compacted = (line["detail"] for line in instance.logged("topic_settings_left_out"))
        assert f"min.insync.replicas=1, segment.ms=14400000 on {topics.orders}" in plain
        assert "max.compaction.lag.ms=21600000" in compacted
        assert (checked.returncode, f"warning: {compacted}" in checked.stdout) == (0, True)
        assert f"without a limit in {topics.state}" in instance.logged("check_warning")[0]["detail"]


async def test_one_refused_setting_costs_no_other(broker, tmp_path):
    async with under("confluent", broker, tmp_path, compaction_lag_s=60) as deployment:
        await deployment.partitioning()

        config = (await configs_of(deployment))[deployment.topics.state]
        assert (config["segment.bytes"], config["max.compaction.lag.ms"]) == (str(50 << 20), str(2**63 - 1))


async def test_a_changelog_is_never_made_without_compaction(broker, tmp_path):
    async with under("uncompacted", broker, tmp_path) as deployment:
        with pytest.raises(DispatcherError, match=r"cleanup\.policy may not be compact"):
            await deployment.partitioning()


async def test_an_older_topic_gets_a_limit_on_compaction_unless_it_has_one(broker, tmp_path):
    async with under("any", broker, tmp_path) as deployment:
        topics, older = deployment.topics, {"cleanup.policy": "compact", "segment.ms": "3600000"}
        wanted = {topics.state: older, topics.routes: older | {"max.compaction.lag.ms": "604800000"}}
        async with deployment.cluster.admin() as admin:
            await admin.create_topics([NewTopic(name, 2, 1, topic_configs=wanted[name]) for name in wanted])
        instance = await deployment.start().ready()

        configs = await configs_of(deployment)
        assert configs[topics.state].items() >= (older | {"max.compaction.lag.ms": "21600000"}).items()
        assert configs[topics.routes].items() >= wanted[topics.routes].items()
        [warning] = instance.logged("check_warning")
        assert f"for up to 7 days in {topics.routes}" in warning["detail"]


async def test_a_cluster_that_does_not_answer_the_change_of_a_lag_holds_up_no_start(broker, tmp_path, monkeypatch):
    async def send(*_):
        raise TimeoutError

    async with under("any", broker, tmp_path) as deployment:
        monkeypatch.setattr(patches, "send", send)

        assert await limit_lag(deployment.cluster, ["changelog"]) == ["changelog"]


async def test_a_forgotten_order_leaves_the_brokers_disk_though_nothing_else_happens(broker, tmp_path):
    def topics_with_the_door():
        folders = {broker.partition_folder(topic, number): topic for topic in compacted for number in (0, 1)}
        try:
            return {
                folders[file.parent] for each in folders for file in each.glob("*.log") if door in file.read_bytes()
            }
        except FileNotFoundError:
            return topics_with_the_door()

    door, brief = b"317.125", {"forget_order_s": 1, "expire_s": 1, "compaction_lag_s": 3}
    async with under("any", broker, tmp_path, compression="none", **brief) as deployment:
        compacted = deployment.topics.compacted
        await deployment.start().ready()
        created = order("o1", dropoff={"x": float(door), "y": 0})
        await deployment.send(location("d1"), created | {"promised_at": created["ts"] + 8})
        await eventually(lambda: topics_with_the_door() == set(compacted))

        await deployment.send(
            {name: created[name] for name in ("ts", "zone", "order_id")} | {"type": "order_delivered"}
        )

        await eventually(lambda: not topics_with_the_door())
        assert json.loads((await deployment.records(deployment.topics.routes))[-1].value)["route"] == []
