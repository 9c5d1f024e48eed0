import os
import socket
import subprocess
import sys

import pytest

from tests.support.programs import ROOT
from tools.kafka import VARIABLE

CONNECT_AND_FAIL = f"""
import os, socket, sys
address = os.environ["{VARIABLE}"]
print(address)
socket.create_connection(tuple(address.split(":"))).close()
sys.exit(3)
"""


def run_tool(script, **environment):
    command = [sys.executable, "-m", "tools.kafka", sys.executable, "-c", script]
    return subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True)


def test_the_command_runs_beside_a_loopback_broker_that_ends_with_it(broker_programs):
    result = run_tool(CONNECT_AND_FAIL, **{VARIABLE: ""})

    host, port = result.stdout.strip().split(":")
    assert (result.returncode, host) == (3, "127.0.0.1")
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection((host, port))


def test_a_broker_that_is_named_is_used_and_needs_no_java():
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"
        result = run_tool(CONNECT_AND_FAIL, PATH="", **{VARIABLE: address})

    assert (result.returncode, result.stdout.strip()) == (3, address)


def test_without_java_it_says_what_to_install():
    result = run_tool("pass", PATH="", **{VARIABLE: ""})

    assert (result.returncode, "install Java" in result.stderr) == (1, True)
