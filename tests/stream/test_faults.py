import asyncio
import time

import pytest

from tests.support.deployment import QUICK, Deployment, eventually, location, order
from tests.support.faults.trial import Trial


async def test_no_fault_loses_or_doubles_an_order_or_makes_a_route_forget_one(own_broker, tmp_path):
    trial = Trial(own_broker, tmp_path, seed=1)

    await trial.run(list(trial.faults))

    assert trial.audit.violations == []
    assert len(trial.audit.latest) == trial.feed.orders > 50
    assert {"rejected", "driver_gone", "better_plan"} <= trial.audit.reassignments.keys()


@pytest.mark.parametrize(("safeguard", "symptom"), [("transactions", "doubled"), ("restore", "forgotten")])
async def test_the_trial_fails_without_a_safeguard(own_broker, tmp_path, safeguard, symptom):
    trial = Trial(own_broker, tmp_path, seed=2, without=[safeguard])

    await trial.run(["kill -9 between outputs and state"] * 3)

    assert any(violation.startswith(symptom) for violation in trial.audit.violations), trial.audit.violations


async def test_with_the_broker_down_the_service_says_so_stops_on_time_and_recovers_by_itself(own_broker, tmp_path):
    settings = QUICK | {"broker_timeout_s": 8}
    async with Deployment(own_broker.address, tmp_path, **settings) as deployment:
        survivor, leaver = deployment.start(), deployment.start()
        await eventually(lambda: survivor.partitions and leaver.partitions)
        await deployment.send(location("d1"), order("o1"))
        await deployment.assignments(at_least=1)

        own_broker.stop(kill=True)
        latecomer = deployment.start()
        for instance in (survivor, leaver, latecomer):
            await eventually(lambda instance=instance: "broker is unavailable" in instance.get("/readyz")[1])
            assert (instance.get("/readyz")[0], instance.get("/healthz")[0]) == (503, 200)
        signalled_at = time.monotonic()
        assert await leaver.terminate() == 0
        assert time.monotonic() - signalled_at < deployment.service.shutdown_timeout_s
        assert leaver.logged("stopped"), "it closed its clients, and did not need the last resort"
        # In a transaction, a read or a restore: whichever the kill happened to interrupt.
        await eventually(lambda: survivor.logged("partition_failed"))

        await asyncio.to_thread(own_broker.start)
        await asyncio.gather(survivor.ready(), latecomer.ready())
        await deployment.send(location("d1"), order("o2"))
        assert [event["order_id"] for event in await deployment.assignments(at_least=2)] == ["o1", "o2"]
        assert "Traceback" not in "".join(instance.log_text for instance in deployment.instances)
