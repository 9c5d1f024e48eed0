"""Rough days with the dispatcher in the loop."""

import json
from random import Random
from typing import get_args

import pytest

from dispatcher.events.outputs import Assignment, RouteChanged
from dispatcher.machine import Dispatcher
from dispatcher.replay.reading import Logs
from dispatcher.replay.replaying import replay_windows
from dispatcher.settings import Sources
from producers.days.choice import choose_day
from producers.days.city import lunch_peak
from producers.days.noise import with_noise
from producers.days.rough import roughened
from producers.days.troubles import Feed, Troubles
from producers.simulation.loop import window_ends
from producers.simulation.rough.rough_world import RoughWorld
from producers.simulation.run import config_for, simulate, tally_for
from tests.support.mdrp import write_instance
from tests.support.programs import run_command

FEEDS = get_args(Feed)


def sim(*arguments):
    result = run_command("dispatcher-sim", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def random_day(seed):
    """Far rougher than the default, so that a few orders meet many troubles."""
    dice = Random(seed)
    troubles = Troubles(
        fix_interval_s=dice.choice([10, 20, 60]),
        rejected_share=dice.uniform(0, 0.3),
        ignored_share=dice.uniform(0, 0.15),
        stall_share=dice.uniform(0, 0.5),
        long_delay_share=dice.uniform(0, 0.2),
        jump_share=dice.uniform(0, 0.02),
        gaps_per_hour=dice.uniform(0, 3),
    )
    day = with_noise(lunch_peak(seed, orders=40, common_drivers=dice.randint(2, 6)), seed)
    settings = {"policy": dice.choice(["paper", "tuned"]), "reassign": dice.random() < 0.7}
    day = roughened(day, seed, FEEDS[seed % len(FEEDS)], troubles)
    return day, config_for(day, Sources.read(settings, environ={}))


def closes_with_restores(world, config):
    """Each close and its output, which a dispatcher that is restored just before it must give too."""
    dispatcher, changelog = Dispatcher(config, track_changes=True, on_fault=None), {}
    for window_end in window_ends(world, config.dispatch.window_s):
        restored = Dispatcher(config)
        for key, value in changelog.items():
            restored.restore(key, value)
        for event in world.advance(window_end):
            dispatcher.apply(event)
            restored.apply(event)
        outputs = dispatcher.close(window_end)
        assert restored.close(window_end) == outputs
        changelog.update(dispatcher.drain_changes())
        world.hear(outputs)
        yield window_end, outputs


# The last three hold rarer cases: a door by the restaurant, an old driver near the food, an ignored offer en route.
@pytest.mark.parametrize("seed", [*range(12), 19, 25, 28])
def test_no_order_is_in_two_routes_none_on_board_leaves_unreported_and_a_restore_changes_nothing(seed):
    day, config = random_day(seed)
    world, routes = RoughWorld(day, day.rough, config), {}
    for window_end, outputs in closes_with_restores(world, config):
        fates = {order_id: fate for (_, order_id), fate in world.fates.by_order.items()}
        for event in outputs:
            if isinstance(event, Assignment | RouteChanged):
                routes[event.driver_id] = {stop.order_id for stop in event.route}
                others = set().union(*(route for driver, route in routes.items() if driver != event.driver_id))
                assert not routes[event.driver_id] & others
        for order_id, fate in fates.items():
            if fate.carrier and fate.is_undelivered:
                assert order_id in routes[fate.carrier] or fate.is_reported, (order_id, window_end)
    truth = world.fates.truth()
    assert truth.unreported == 0
    assert truth.undelivered < len(day.orders) / 2


class Outputs(list):
    def add_input(self, event):
        pass

    def add_outputs(self, window_end, events):
        self.extend(events)


@pytest.mark.parametrize(("feed", "progress"), [*((feed, "observed") for feed in FEEDS), ("progress", "planned")])
def test_the_written_log_replays_to_the_same_output(tmp_path, feed, progress):
    flags = ["--set", f"progress={progress}"] if progress == "planned" else []
    sim("simulate", "--rough", "--feed", feed, "--orders", 100, "--log-out", tmp_path / "log", *flags)
    day, simulated = choose_day(Sources(), orders=100, feed=feed), Outputs()
    config = config_for(day, Sources(flags={"progress": progress}))
    simulate(day, config, tally_for(day, config), listeners=[simulated])

    logs = Logs([tmp_path / "log"])
    assert logs.header.settings["progress"] == progress
    assert '"watermark"' in (tmp_path / "log").read_text()
    replayed = [event for window in replay_windows(logs, Dispatcher(logs.config)) for event in window.outputs]
    assert len(simulated) > 100
    # A replay goes on after the day's last delivery, until nothing is pending.
    assert [event for event in replayed if event.window_end <= simulated[-1].window_end] == simulated


def test_a_logs_progress_and_offer_timeout_are_not_taken_over(tmp_path):
    flags = ["--rough", "--feed", "full", "--set", "progress=planned"]
    sim("simulate", "--orders", 10, *flags, "--log-out", tmp_path / "log")
    assert Logs([tmp_path / "log"]).header.settings == {"progress": "planned", "offer_timeout_s": 90}
    settings = config_for(choose_day(Sources(), log=tmp_path / "log"), Sources()).dispatch
    assert (settings.progress, settings.offer_timeout_s) == ("observed", 0)


@pytest.mark.parametrize("source", ["flags", "environment", "file"])
def test_the_users_offer_timeout_outranks_the_full_feeds(source):
    day = roughened(lunch_peak(1, 10), 1, "full")
    assert config_for(day, Sources(**{source: {"offer_timeout_s": 0}})).dispatch.offer_timeout_s == 0


def test_a_rough_instance_leaves_the_benchmarks_rules_behind(tmp_path):
    folder = write_instance(tmp_path)
    strict, rough = (choose_day(Sources(), mdrp=folder, feed=feed) for feed in (None, "bare"))
    rules, settings = (config_for(day, Sources()).dispatch for day in (strict, rough))
    assert (rules.rescue, rules.reassign, rules.no_diversion) == (False, False, True)
    assert settings == Sources().config().dispatch
    assert rough.shifts[0].speed_mps / settings.detour == pytest.approx(rules.speed_mps, rel=1e-3)


def test_the_figures_and_the_report_show_the_dinners_that_planned_progress_loses(tmp_path):
    flags = ["--rough", "--feed", "bare", "--orders", 100, "--report", tmp_path / "day.html"]
    (run,) = sim("compare", *flags, "--policy", "paper", "--algorithm", "mri", "--set", "progress=planned")["runs"]
    assert run["unreported"] >= run["left_in_bag"] > 5
    assert run["delivered"] + run["undelivered"] == 100
    assert run["on_time_share"] <= run["delivered"] / 100
    assert f"{run['delivered']} delivered" in (tmp_path / "day.html").read_text()


@pytest.mark.parametrize(
    ("flags", "words"), [(["--feed", "bare"], "goes with --rough"), (["--rough", "--feed", "all"], "bare, progress")]
)
def test_a_wrong_feed_is_refused(flags, words):
    result = run_command("dispatcher-sim", "simulate", *flags)
    assert result.returncode == 2
    assert words in result.stderr


def test_a_rough_day_of_orders_and_locations_runs_through_kafka_to_its_end(bootstrap_servers):
    flags = ["--rough", "--habits", "none", "--feed", "bare", "--orders", 60]
    day = sim("demo", *flags, "--bootstrap-servers", bootstrap_servers)
    assert (day["delivered"], day["undelivered"], day["left_in_bag"]) == (60, 0, 0)


def test_late_fixes_arrive_through_kafka_as_they_do_without_it(bootstrap_servers):
    def figures(*flags):
        day = sim("demo", "--rough", "--feed", "bare", "--orders", 100, "--set", "window_s=120", *flags)
        return {name: value for name, value in day.items() if not name.startswith("solve_")}

    assert figures("--bootstrap-servers", bootstrap_servers) == figures()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["simulate", "--habits", "none"], "goes with --rough"),
        (["compare", "--rough", "--habits", "batches,pins"], "not 'pins'"),
        (["size", "--rough", "--habits", ""], "not ''"),
        (["demo", "--live", "--habits", "all"], "goes with --rough"),
    ],
)
def test_wrong_habits_are_refused(flags, words):
    result = run_command("dispatcher-sim", *flags)
    assert result.returncode == 2
    assert words in result.stderr


def test_the_command_runs_the_habits_that_it_is_given():
    day = roughened(choose_day(Sources(), orders=40), 1, "bare", Troubles())
    tally = tally_for(day, config := config_for(day, Sources()))
    truth = simulate(day, config, tally).fates.truth()
    flags = ["simulate", "--rough", "--feed", "bare", "--orders", 40]
    plain, usual = sim(*flags, "--habits", "none"), sim(*flags)
    assert plain["km_per_order"] == tally.figures().km_per_order != usual["km_per_order"]
    assert (plain["flagged_share"], plain["taken_with_food"]) == (truth.flagged_share, truth.taken_with_food)
