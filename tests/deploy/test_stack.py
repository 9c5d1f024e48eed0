"""The compose stack as plain processes: its own commands, variables and files, with loopback addresses put in."""

import json
import math
import os
import re
import subprocess
from collections import Counter
from contextlib import ExitStack

import pytest

from tests.support.deployment import Deployment, Instance, eventually
from tests.support.programs import require_program, script
from tests.support.prometheus import Prometheus
from tools.kafka.broker import HOST, Broker, free_ports


class ComposeBroker(Broker):
    """Has the compose file's settings alone, turned into properties as Kafka's image does."""

    def __init__(self, environment):
        super().__init__(protocols=["HOST"])
        self._environment = environment

    def _all_properties(self):
        local = super()._all_properties()
        given = {name[len("KAFKA_") :].lower().replace("_", "."): text for name, text in self._environment.items()}
        for name in ("listeners", "advertised.listeners"):
            listeners = [listener.partition(":")[0] for listener in given[name].split(",")]
            given[name] = ",".join(f"{listener}://{self.addresses[listener]}" for listener in listeners)
        return given | {name: local[name] for name in ("controller.quorum.voters", "log.dirs")}


class Stack(ExitStack):
    def __init__(self, services, broker, folder):
        super().__init__()
        self._services, self._broker, self._folder = services, broker, folder

    def start(self, service, port=0):
        (program, *arguments), given = self._services[service]["command"], self._services[service]["environment"]
        loopback = {
            "DISPATCHER_BOOTSTRAP_SERVERS": self._broker.address,
            "DISPATCHER_METRICS_HOST": HOST,
            "DISPATCHER_METRICS_PORT": str(port),
        }
        environment = os.environ | {name: loopback.get(name, text) for name, text in given.items()}
        instance = Instance([script(program), *arguments], environment, self._folder / f"{service}-{port}.log")
        self.callback(lambda: print(instance.log_text[-3000:]))
        self.callback(instance.kill)
        return instance

    def is_healthy(self, service, port):
        given = self._services[service]
        _, program, *arguments = given["healthcheck"]["test"]
        arguments = [text.replace(given["environment"]["DISPATCHER_METRICS_PORT"], str(port)) for text in arguments]
        environment = os.environ | {"no_proxy": HOST}
        return subprocess.run([script(program), *arguments], env=environment, capture_output=True).returncode == 0


def has_data(prometheus, expression):
    # No order ends in so short a run, and the rules record once a minute. test_outcomes.py and promtool have those.
    needs_time = re.search("eta_error|click_to_door|late_deliveries|burn_rate", expression)
    values = [value for _, value in prometheus.query(expression)]
    return needs_time or any(map(math.isfinite, values))


@pytest.fixture
def broker(services, broker_programs):
    require_program("prometheus", "prometheus")
    with ComposeBroker(services["kafka"]["environment"]) as broker:
        yield broker


async def test_the_stack_dispatches_and_prometheus_has_every_query_and_true_counts(
    services, broker, prometheus_config, dashboard_queries, tmp_path
):
    prometheus_port, *ports = free_ports(4)
    # The test looks at the topics through the listener that compose publishes to the host.
    async with Deployment(broker.addresses["HOST"], tmp_path, topic_prefix="") as kafka:
        with Stack(services, broker, tmp_path) as stack:
            prometheus = stack.enter_context(Prometheus(prometheus_port).running(prometheus_config, ports, tmp_path))
            assert not stack.is_healthy("dispatcher", ports[0])
            dispatchers = [stack.start("dispatcher", port) for port in ports]
            await eventually(lambda: len(prometheus.query("dispatcher_owned_partitions == 2")) == 3)
            await eventually(lambda: all(stack.is_healthy("dispatcher", port) for port in ports))

            simulator = stack.start("simulator")
            await kafka.send_raw(kafka.topics.orders, b"{cut off")
            await eventually(lambda: len(+prometheus.totals("assignments_total", "tier")) == 2)
            assert await simulator.terminate() == 0

            await eventually(lambda: all(has_data(prometheus, query) for query in dashboard_queries))
            await eventually(lambda: counters_agree(prometheus, kafka))
            await eventually(lambda: prometheus.firing_alerts() == ["DeadLetters"])
            assert [await dispatcher.terminate() for dispatcher in dispatchers] == [0, 0, 0]


async def counters_agree(prometheus, kafka):
    outputs = await kafka.events(kafka.topics.assignments)
    inputs = [record for topic in kafka.topics.inputs for record in await kafka.records(topic)]
    assignments = [event for event in outputs if event["type"] == "assignment"]
    in_topics = {
        ("events_total", "type"): [
            json.loads(record.value)["type"] for record in inputs if record.value != b"{cut off"
        ],
        ("dead_letters_total", "cause"): [letter["cause"] for letter in await kafka.dead_letters()],
        ("outputs_total", "type"): [event["type"] for event in outputs],
        ("assignments_total", "tier"): [event["tier"] for event in assignments],
        ("unassigned_total", "reason"): [event["reason"] for event in outputs if event["type"] == "unassigned"],
        ("order_wait_seconds_count", "job"): ["dispatcher" for _ in assignments],
        ("late_assignments_total", "job"): ["dispatcher" for event in assignments if event["late_s"]],
    }
    counted = {key: +prometheus.totals(*key) for key in in_topics}
    print("Prometheus has", counted)
    return counted == {key: Counter(values) for key, values in in_topics.items()}
