"""The ACLs of docs/security.md, read from its commands, against Kafka's own authorizer."""

import json
import re
import shlex
from collections import Counter
from typing import NamedTuple

import aiohttp
import pytest
from aiokafka.protocol.admin import CreateAclsRequest, DeleteAclsRequest

from dispatcher.settings import make_config
from dispatcher.stream.kafka import patches
from dispatcher.stream.kafka.queries import offset_ranges
from dispatcher.stream.kafka.topics import create_topics
from dispatcher.stream.preflight import check
from tests.support.deployment import QUICK, Deployment, eventually, location, order, zone_on
from tests.support.programs import ROOT, script
from tools.kafka.authorizer import PASSWORD, USER, broker_with_authorizer

RESOURCES = {"--topic": 2, "--group": 3, "--transactional-id": 5}
OPERATIONS = {"Read": 3, "Write": 4, "Create": 5, "DescribeConfigs": 10}
LITERAL, PREFIXED, ALLOW = 3, 4, 3


class Acl(NamedTuple):
    resource: str
    name: str
    pattern: int
    operation: str


def documented_acls(prefix, page="security.md", block=0):
    """The page's first block of them is for the default settings."""
    acls, blocks = [], re.findall(r"(?:^allow .*\n)+", (ROOT / "docs" / page).read_text(), re.MULTILINE)
    for command in re.findall(r"^allow (.*)$", blocks[block], re.MULTILINE):
        words = shlex.split(command)
        options = list(zip(words[::2], words[1::2], strict=True))
        pattern = PREFIXED if ("--resource-pattern-type", "prefixed") in options else LITERAL
        operations = [value for option, value in options if option == "--operation"]
        resources = [(option, prefix + name) for option, name in options if option in RESOURCES]
        acls += [Acl(*resource, pattern, operation) for resource in resources for operation in operations]
    return acls


async def change(deployment, request, *acls):
    async with deployment.cluster.admin() as admin:
        for resource, name, pattern, operation in acls:
            fields = RESOURCES[resource], name, pattern, f"User:{USER}", "*", OPERATIONS[operation], ALLOW
            await patches.send(admin, request(*fields))


@pytest.fixture(scope="module")
def broker(broker_programs):
    with broker_with_authorizer() as broker:
        yield broker


@pytest.fixture
def login(broker):
    address = broker.addresses["SASL_PLAINTEXT"]
    credentials = {"sasl_username": USER, "sasl_password": PASSWORD}
    return {"bootstrap_servers": address, "security_protocol": "SASL_PLAINTEXT", **credentials}


@pytest.fixture
async def deployment(broker, tmp_path):
    """Its own clients may do anything."""
    async with Deployment(broker.address, tmp_path, **QUICK) as deployment:
        yield deployment


@pytest.fixture
async def acls(deployment, login):
    await deployment.partitioning()
    acls = documented_acls(deployment.settings["topic_prefix"])
    await change(deployment, CreateAclsRequest, *acls)
    await eventually(lambda: is_ready(deployment, login))
    return acls


async def complaints(deployment, login):
    found = await check(make_config(**deployment.settings | login))
    return found.problems + [line for line in found.not_checked if "is missing" in line]


async def is_ready(deployment, login):
    return not await complaints(deployment, login)


async def test_the_service_runs_restarts_and_is_checked_on_exactly_the_documented_acls(deployment, login, acls):
    first = deployment.start(**login)
    await deployment.send(location("d1"), order("o1"))
    await deployment.send_raw(deployment.topics.orders, b"not json")
    await deployment.assignments(at_least=1)
    await deployment.dead_letters(at_least=1)
    await first.ready()
    checked = await deployment.command("dispatcher", "check", **login)
    assert (checked.returncode, "not checked: the brokers' limits" in checked.stdout) == (0, True), checked.stderr
    assert first.metric("restores_total") == 2, "the check fenced nobody"
    await first.terminate()

    deployment.start(**login)
    await deployment.send(order("o2"))

    assert {stop["order_id"] for stop in (await deployment.assignments(at_least=2))[1]["route"]} == {"o1", "o2"}


async def test_taking_away_any_one_acl_is_named(deployment, login, acls):
    assert len(acls) == 12
    for acl in acls:
        await change(deployment, DeleteAclsRequest, acl)
        [complaint] = await eventually(lambda: complaints(deployment, login))
        assert f"the right {acl.operation} on" in complaint
        assert acl.name in complaint
        await change(deployment, CreateAclsRequest, acl)
        await eventually(lambda: is_ready(deployment, login))


async def test_commands_and_routes_need_rights_only_when_they_are_on(deployment, login, acls):
    """`acls` has found the service ready on the twelve that it has always needed."""
    topics = deployment.change(commands_topic="dispatcher-commands", routes_topic="driver-routes").topics
    await deployment.partitioning()
    more = documented_acls(deployment.settings["topic_prefix"], block=1)
    missing = {f"the right {acl.operation} on the topic {acl.name} is missing" for acl in more}
    assert (len(acls), len(more), set(await complaints(deployment, login))) == (12, 3, missing)
    await change(deployment, CreateAclsRequest, *more)
    await eventually(lambda: is_ready(deployment, login))

    deployment.start(**login)
    await deployment.send(location("d1"))
    await deployment.send_raw(topics.commands, json.dumps(order("o1")).encode())

    await deployment.assignments(at_least=1)
    assert b'"o1"' in (await deployment.records(topics.routes))[-1].value


@pytest.mark.parametrize("command", ["check", "run"])
async def test_all_that_is_missing_is_listed_at_once(deployment, login, command):
    await change(deployment, CreateAclsRequest, Acl("--topic", deployment.topics.orders, LITERAL, "Read"))

    result = await deployment.command("dispatcher", command, **login)

    assert result.returncode == 2
    for name in (*deployment.topics, "the group", "transactional ids", "the right Create"):
        assert name in result.stderr


async def test_check_creates_nothing(deployment):
    result = await deployment.command("dispatcher", "check")

    assert (result.returncode, result.stdout.count("will create")) == (0, len(list(deployment.topics)))
    async with deployment.cluster.admin() as admin:
        assert not set(deployment.topics) & set(await admin.list_topics())


async def test_read_only_inputs_of_12_and_48_partitions_are_dispatched_once_through_kills(deployment, login):
    topics, zones = deployment.topics, [f"zone-{index}" for index in range(4)]
    deployment.settings |= {"partitions": 3, "broker_timeout_s": 15}
    await deployment.create_topic(topics.orders, 12)
    await deployment.create_topic(topics.locations, 48)
    inputs = (await deployment.partitioning()).every_partition(*topics.inputs)
    await change(deployment, CreateAclsRequest, *documented_acls(deployment.settings["topic_prefix"]))
    await eventually(lambda: is_ready(deployment, login))
    placed, sent = [], 0

    async def send_round():
        nonlocal sent
        for zone in zones:
            for _ in range(5):
                name = str(len(placed))
                placed.append(f"o{name}")
                for topic, key, event in (
                    (topics.locations, f"d{name}", location(f"d{name}", zone)),
                    (topics.orders, f"o{name}", order(f"o{name}", zone)),
                ):
                    await deployment.send_raw(topic, json.dumps(event).encode(), None, key.encode())
                    sent += 1

    for _ in range(2):
        instance = deployment.start(**login)
        await send_round()
        await deployment.assignments(at_least=len(placed))
        # These are being forwarded as it dies.
        await send_round()
        instance.kill()
    last = deployment.start(**login)
    await deployment.assignments(at_least=len(placed))
    await eventually(deployment.is_drained)
    assert await last.terminate() == 0

    assert Counter(event["order_id"] for event in await deployment.assignments()) == Counter(placed)
    journal = [record.value for record in await deployment.records(topics.journal) if record.key == b"events"]
    assert sum(lines.count(b"\n") for lines in journal) == sent, "each event was applied once"
    assert sent / 2 < len(await deployment.records(topics.forwarded)) < sent
    assert sum(kept.stop for kept in (await offset_ranges(deployment.cluster, inputs)).values()) == sent
    assert await deployment.dead_letters() == []


async def test_a_deployment_with_the_released_rights_forwards_within_its_inputs_and_warns(deployment, login):
    topics, zone = deployment.topics, zone_on(0, 2)
    deployment.partitioning = lambda: create_topics(deployment.cluster, forwarded=False)
    await deployment.partitioning()
    acls = [acl for acl in documented_acls(deployment.settings["topic_prefix"]) if acl.name != topics.forwarded]
    await change(
        deployment, CreateAclsRequest, *(Acl("--topic", name, LITERAL, "Write") for name in topics.inputs), *acls
    )
    await eventually(lambda: is_ready(deployment, login))

    instance = deployment.start(**login)
    await deployment.send(location("d1", zone), order("o1", zone), partition=1)

    assert [event["order_id"] for event in await deployment.assignments(at_least=1)] == ["o1"]
    assert topics.forwarded in instance.logged("check_warning")[0]["detail"]
    assert sorted(record.partition for record in await deployment.records(topics.orders)) == [0, 1]


async def test_a_shadow_needs_no_right_on_anything_that_the_live_service_writes(deployment, login, tmp_path):
    await deployment.send(location("d1"), order("o1"))
    await change(deployment, CreateAclsRequest, *documented_acls(deployment.settings["topic_prefix"], "shadow.md"))
    login |= {"shadow": "trial"}
    await eventually(lambda: is_ready(deployment, login))

    await deployment.start(**login).ready()

    async with Deployment(
        deployment.service.bootstrap_servers, tmp_path, **deployment.settings, shadow="trial"
    ) as shadow:
        assert [event["order_id"] for event in await shadow.assignments(at_least=1)] == ["o1"]


async def test_a_shadows_board_acts_with_only_the_boards_rights_and_on_its_own_topic(deployment, login, tmp_path):
    (operators := tmp_path / "operators").write_text("ana:sesame")
    await deployment.change(commands_topic="commands").partitioning()
    live, topics = deployment.topics, deployment.change(shadow="trial").topics
    await deployment.start().ready()
    await deployment.send(order("o1"))
    readable = (topics.state, topics.assignments, topics.commands)
    await change(deployment, CreateAclsRequest, *(Acl("--topic", name, LITERAL, "Read") for name in readable))
    settings = {"board_port": 0, "board_actions": True, "board_operators_file": operators}
    board = deployment.start([script("dispatcher"), "board"], **settings, **login)
    await eventually(lambda: board.get("/api/zones/default/orders/o1")[0] == 200)

    async def answer_has(text):
        address, action = f"{board.logged('listening')[0]['url']}api/actions", {"action": "fail", "order_id": "o1"}
        options = {"params": {"zone": "default"}, "json": action, "headers": {"Authorization": "Bearer sesame"}}
        async with aiohttp.request("POST", address, **options) as answer:
            return text in await answer.text()

    await eventually(lambda: answer_has("Nothing was sent. The board has no right to write"))
    await change(deployment, CreateAclsRequest, Acl("--topic", topics.commands, LITERAL, "Write"))
    await eventually(lambda: answer_has("pending"))
    await eventually(lambda: '"ended_by":"ana"' in board.get("/api/zones/default/orders/o1")[1])
    assert len(await deployment.records(topics.commands)) == 1
    assert await deployment.change(shadow="").records(live.commands) == []
