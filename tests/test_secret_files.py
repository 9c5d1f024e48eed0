"""Secrets that are replaced under a running program. Kafka's are in stream/test_security.py."""

import os

import pytest

from dispatcher import UsageError, make_config
from dispatcher.feeds import RegistryDown
from dispatcher.feeds.registry import Registry, SchemaName
from dispatcher.secret_files import Rotating
from dispatcher.textfiles import read_text
from tests.support.registry import StandInRegistry


def test_a_file_that_is_gone_for_a_while_keeps_its_value_and_warns_once(tmp_path, caplog):
    (file := tmp_path / "secret").write_text("old")
    secret = Rotating(lambda: read_text(file), str(file))

    file.unlink()
    assert [secret.current(), secret.current()] == ["old", "old"]
    assert [record.levelname for record in caplog.records] == ["WARNING"]
    file.write_text("new")
    assert (secret.current(), secret.problem) == ("new", None)


def test_a_file_that_is_missing_at_the_start_is_an_error(tmp_path):
    with pytest.raises(UsageError, match="cannot read"):
        Rotating(lambda: read_text(tmp_path / "absent"), str(tmp_path / "absent"))


def test_a_pipe_is_read_once():
    reading, writing = os.pipe()
    os.write(writing, b"once")
    os.close(writing)
    secret = Rotating(lambda: read_text(f"/dev/fd/{reading}"), f"/dev/fd/{reading}")

    assert [secret.current(), secret.current()] == ["once", "once"]
    os.close(reading)


def test_the_registrys_password_is_read_again(tmp_path):
    (file := tmp_path / "password").write_text("old\n")
    with StandInRegistry() as server:
        schema_id, server.login = server.register("s", {"schemaType": "JSON", "schema": "{}"})["id"], "ada:new"
        login = {"schema_registry_username": "ada", "schema_registry_password_file": str(file)}
        registry = Registry(make_config(schema_registry_url=server.url, **login).registry)
        with pytest.raises(RegistryDown, match="401"):
            registry.parser(SchemaName(schema_id))

        file.write_text("new\n")

        assert registry.parser(SchemaName(schema_id))(b'{"a": 1}') == {"a": 1}

        file.write_text("")
        later_id = server.register("s", {"schemaType": "JSON", "schema": "{ }"})["id"]
        assert registry.parser(SchemaName(later_id, "s"))(b"{}") == {}
