"""What a release offered to programs is all still there. The list is never rewritten, only added to."""

import inspect
import json
from importlib import import_module

import aiohttp
import pytest
import typer

from dispatcher import Config, Dispatcher, make_config
from dispatcher.board.board import Board
from dispatcher.board.server import listening
from dispatcher.metrics import Metrics
from dispatcher.settings.catalog import CATALOG
from dispatcher.stream.health import Health
from dispatcher.stream.http_port import serve_http
from dispatcher.stream.kafka.logins import Logins
from tests.support.programs import FIXTURES
from tools.kafka.broker import free_ports

RELEASED = json.loads((FIXTURES / "released-api.json").read_text())
COMMANDS = {"dispatcher": "dispatcher.cli.commands", "dispatcher-sim": "producers.cli.commands"}


@pytest.mark.parametrize(("path", "members"), RELEASED["names"].items(), ids=RELEASED["names"])
def test_a_name_keeps_its_path_its_members_and_their_parameters(path, members):
    module, name = path.split(":")
    thing = getattr(import_module(module), name)
    for member, parameters in members.items():
        found = getattr(thing, member) if member else thing
        if parameters is not None:
            now = {name: each for name, each in inspect.signature(found).parameters.items() if name != "self"}
            assert [name for name in now if name in parameters] == parameters
            assert all(each.default is not each.empty for name, each in now.items() if name not in parameters)


@pytest.mark.parametrize(("command", "flags"), RELEASED["commands"].items(), ids=RELEASED["commands"])
def test_a_command_keeps_its_flags(command, flags):
    program, name = command.split()
    app = typer.Typer()
    app.command()(import_module(f"{COMMANDS[program]}.{name}{'_' * (name == 'import')}").command)
    parameters = typer.main.get_command(app).params
    assert set(flags) <= {flag for each in parameters for flag in (*each.opts, *each.secondary_opts)}


def test_the_settings_stay():
    assert set(RELEASED["settings"]) <= set(CATALOG)


def test_the_metrics_stay_with_their_labels():
    series = {
        f"{family.name}{{{','.join(sorted(sample.labels.keys() - {'le'}))}}}"
        for family in Metrics().registry.collect()
        for sample in family.samples
    }
    assert set(RELEASED["metrics"]) <= series


async def unknown_paths(address, paths):
    async with aiohttp.ClientSession(address) as session:
        return [path for path in paths if (await session.get(path)).status == 404]


async def test_the_service_keeps_its_http_paths():
    (port,) = free_ports(1)
    settings = make_config(metrics_host="127.0.0.1", metrics_port=port).service
    async with serve_http(settings, Metrics(), Health(60, 60, Logins(settings))):
        assert await unknown_paths(f"http://127.0.0.1:{port}", [*RELEASED["paths"], "/other"]) == ["/other"]


async def test_the_board_keeps_its_http_paths():
    """Until it has read the state, it answers 503 for any order or driver."""
    async with listening(Board(make_config(board_host="127.0.0.1", board_port=0))) as address:
        assert await unknown_paths(address, [*RELEASED["board_paths"], "/api/other"]) == ["/api/other"]


def test_each_way_to_make_a_dispatcher_keeps_its_policy():
    dispatchers = Dispatcher(), Dispatcher(make_config()), Dispatcher(Config())
    assert [each.config.dispatch.policy for each in dispatchers] == ["tuned", "tuned", "paper"]
