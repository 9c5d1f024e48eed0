import json
import signal
import sys
import textwrap

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete
from msgspec.structs import replace

from dispatcher.stream.kafka.client import Cluster
from dispatcher.stream.kafka.queries import offset_ranges
from tests.support.deployment import eventually, location, order, zone_on

SLOW_SOLVER = """
    import time
    from dispatcher.planning.draft import Draft
    from dispatcher.settings import Sources
    from dispatcher.stream.process import run_service

    def solve_slowly(self, *arguments, solve=Draft.solve):
        time.sleep(int(self.orders[0].order_id.partition("sleep-")[2] or 0))
        return solve(self, *arguments)

    Draft.solve = solve_slowly
    run_service(Sources.read())
"""
WITH_SLOW_SOLVER = [sys.executable, "-c", textwrap.dedent(SLOW_SOLVER)]


async def test_a_fenced_owner_throws_its_memory_away_restores_and_assigns_once(deployment):
    deployment.settings["partitions"] = 1
    instance = await deployment.start().ready()
    await deployment.send(location("d1"), order("o1"))
    await deployment.assignments(at_least=1)

    instance.process.send_signal(signal.SIGSTOP)
    async with deployment.cluster.producer((await deployment.partitioning()).transactional_id(0)):
        await deployment.send(order("o2"))
    instance.process.send_signal(signal.SIGCONT)

    assignments = await deployment.assignments(at_least=2)
    assert [(event["order_id"], event["attempt"]) for event in assignments] == [("o1", 1), ("o2", 1)]
    assert instance.metric("restores_total") == 2
    await eventually(lambda: instance.metric("assignments_total") == 2)
    assert instance.metric("transactions_total", outcome="failed") >= 1


async def test_an_instance_dropped_from_its_group_fences_nobody_when_it_wakes_and_rejoins(deployment):
    deployment.settings["session_timeout_s"] = 4
    sleeper = await deployment.start().ready()
    sleeper.process.send_signal(signal.SIGSTOP)
    successor = await deployment.start().ready()
    assert successor.partitions == [0, 1]

    sleeper.process.send_signal(signal.SIGCONT)

    await eventually(lambda: len(sleeper.partitions) == len(successor.partitions) == 1)
    await sleeper.ready()
    closes = len(sleeper.logged("window_closed"))
    await eventually(lambda: len(sleeper.logged("window_closed")) > closes + 1)
    assert successor.metric("restores_total") == 2


async def test_a_stuck_solve_fails_healthz_keeps_the_heartbeats_going_and_cannot_outlast_sigterm(deployment):
    instance = await deployment.start(WITH_SLOW_SOLVER, stuck_after_s=8, shutdown_timeout_s=3).ready()
    await deployment.send(location("d1"), order("sleep-3600"))

    await eventually(lambda: instance.get("/healthz")[0] == 503)

    assert "stuck" in instance.get("/healthz")[1]
    assert instance.metric("rebalances_total") == 1
    assert await instance.terminate() == 0
    assert instance.logged("shutdown_cut_short")


async def test_a_solve_may_take_longer_than_a_transaction_may_stay_open(deployment):
    await deployment.send(location("d1"), order("sleep-7"))

    instance = deployment.start(WITH_SLOW_SOLVER, broker_timeout_s=5)

    assert [event["order_id"] for event in await deployment.assignments(at_least=1)] == ["sleep-7"]
    await eventually(lambda: instance.metric("solve_seconds_sum", stage="total") >= 7)


async def test_a_stuck_solve_does_not_stop_the_other_partitions(deployment):
    stuck, other = zone_on(0, 2), zone_on(1, 2)
    instance = await deployment.start(WITH_SLOW_SOLVER, stuck_after_s=3).ready()
    await deployment.send(order("sleep-3600", stuck))
    await eventually(lambda: "partitions [0]" in instance.get("/healthz")[1])

    await deployment.send(location("d1", other), order("o1", other))

    assert [event["order_id"] for event in await deployment.assignments(at_least=1)] == ["o1"]


async def test_closes_that_outlast_their_window_still_leave_time_to_read(deployment):
    instance = deployment.start(WITH_SLOW_SOLVER, partitions=1)
    await instance.ready()
    await deployment.send(order("sleep-2"))
    await deployment.events(deployment.topics.assignments, at_least=1, kind="unassigned")

    await deployment.send(location("d1"))

    assert [event["order_id"] for event in await deployment.assignments(at_least=1)] == ["sleep-2"]


async def test_a_partition_behind_a_hanging_transaction_shows_as_stuck_and_its_lag_counts(deployment):
    await deployment.send(location("d1", zone_on(0, 2)), *(order(f"o{number}", zone_on(0, 2)) for number in range(3)))
    async with Cluster(replace(deployment.service, broker_timeout_s=600)).producer(deployment.topics.state) as stranger:
        await stranger.begin_transaction()
        await stranger.send_and_wait(deployment.topics.state, b"{}", b"key", 0)
        instance = deployment.start(stuck_after_s=3)

        await eventually(lambda: instance.logged("window_closed") and instance.metric("stuck_partitions") == 1)
        await eventually(lambda: instance.metric("consumer_lag", topic=deployment.topics.orders) == 3)
        await deployment.send(order("o3", zone_on(0, 2)))
        await eventually(lambda: instance.metric("consumer_lag", topic=deployment.topics.orders) == 4)
        await stranger.abort_transaction()

    await eventually(lambda: instance.metric("stuck_partitions") == instance.metric("consumer_lag") == 0)


async def test_input_that_retention_deleted_is_reported_and_the_rest_is_read(deployment):
    deployment.settings["partitions"] = 1
    orders = TopicPartition(deployment.topics.orders, 0)
    await deployment.send(location("d1"), order("o1"))
    first = deployment.start()
    await deployment.assignments(at_least=1)
    await first.terminate()
    await deployment.send(order("deleted"), order("o2"))
    async with deployment.cluster.admin() as admin:
        await admin.delete_records({orders: RecordsToDelete(before_offset=2)})
    assert (await offset_ranges(deployment.cluster, [orders]))[orders] == range(2, 3)

    second = deployment.start()

    assert [event["order_id"] for event in await deployment.assignments(at_least=2)] == ["o1", "o2"]
    assert [(line["offset"], line["first"]) for line in second.logged("input_gone")] == [(1, 2)]


async def test_input_from_an_aborted_transaction_is_not_dispatched(deployment):
    deployment.settings["partitions"] = 1
    await deployment.send(location("d1"))
    async with deployment.cluster.producer(deployment.topics.orders) as producer:
        await producer.begin_transaction()
        await producer.send_and_wait(deployment.topics.orders, json.dumps(order("aborted")).encode())
        await producer.abort_transaction()
    await deployment.send(order("o1"))

    deployment.start()

    assert [event["order_id"] for event in await deployment.assignments(at_least=1)] == ["o1"]
