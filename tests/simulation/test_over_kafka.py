import asyncio
import json
import signal
import subprocess
from contextlib import contextmanager

from dispatcher.events.inputs import OrderCreated
from dispatcher.events.outputs import Assignment
from dispatcher.settings import make_config
from producers.player import Player
from producers.simulation.live import endless_world
from tests.support.programs import run_command, script


def test_the_demo_gives_the_same_figures_through_kafka(bootstrap_servers):
    def figures(*flags):
        result = run_command(
            "dispatcher-sim", "demo", "--orders", 60, "--noise", "--set", "window_s=300", "--json", *flags
        )
        assert result.returncode == 0, result.stderr
        document = json.loads(result.stdout)
        assert document["delivered"] > 50
        assert document["solve_p50_ms"] > 0
        return {name: value for name, value in document.items() if not name.startswith("solve_")}

    assert figures("--bootstrap-servers", bootstrap_servers) == figures()


def test_a_restarted_feed_uses_no_order_id_again():
    def order_ids(now):
        world = endless_world(make_config(), now, seed=1, orders=600, fleet=None, noise=True)
        return {event.order_id for event in world.advance(now + 86_400) if isinstance(event, OrderCreated)}

    first, second = order_ids(10_000), order_ids(10_001)
    assert len(first) > 3000
    assert not first & second


@contextmanager
def running(program, *arguments):
    with subprocess.Popen([script(program), *arguments]) as process:
        try:
            yield process
        finally:
            process.kill()


async def assignments_until(player, is_enough):
    found = []
    async with asyncio.timeout(180):
        while not is_enough(found):
            found += [event for event in await player.outputs_so_far() if isinstance(event, Assignment)]
            await asyncio.sleep(0.5)
    return found


async def test_the_live_feed_starts_before_the_service_and_outlasts_its_restart(bootstrap_servers, topic_prefix):
    shared = ["--bootstrap-servers", bootstrap_servers, "--topic-prefix", topic_prefix, "--set", "window_s=2"]
    shared += ["--set", "partitions=1"]
    service_command = ["dispatcher", "run", *shared, "--metrics-port", "0", "--policy", "paper"]
    settings = make_config(bootstrap_servers=bootstrap_servers, topic_prefix=topic_prefix, partitions=1).service
    with running("dispatcher-sim", "demo", "--live", "--orders", "6000", *shared) as feed:
        async with Player(settings) as player:
            with running(*service_command) as service:
                before = await assignments_until(player, lambda found: len({event.tier for event in found}) == 2)
                service.terminate()
                service.wait()
            stopped_at = max(event.window_end for event in before + await player.outputs_so_far())
            with running(*service_command):
                # An order placed after the stop can only have come from a feed that went on.
                await assignments_until(
                    player, lambda found: any(e.window_end - e.wait_s > stopped_at + 4 for e in found)
                )
        feed.send_signal(signal.SIGTERM)
        assert feed.wait(60) == 0
