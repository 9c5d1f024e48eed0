import json
import os
import signal
import subprocess
import sys
from importlib.metadata import version

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.programs import FIXTURES, ROOT, run_command, script

CLEAN = FIXTURES / "inputs" / "clean.jsonl"
BROKEN = FIXTURES / "inputs" / "broken-lines.jsonl"
COMMANDS = [
    (program, path.stem.rstrip("_"))
    for program, package in (("dispatcher", "dispatcher"), ("dispatcher-sim", "producers"))
    for path in sorted((ROOT / package / "cli" / "commands").glob("[a-z]*.py"))
]


@pytest.mark.parametrize(("program", "command"), COMMANDS)
def test_help_has_an_example_and_loads_no_engine(program, command):
    result = run_command(program, command, "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "Example" in result.stdout
    assert " typer" in result.stderr
    assert " numba" not in result.stderr


@pytest.mark.parametrize("program", ["dispatcher", "dispatcher-sim"])
def test_version(program):
    assert run_command(program, "--version").stdout.strip() == version("meal-dispatcher")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["replay", "absent.jsonl"], "cannot read absent.jsonl"),
        (["replay", ROOT / "pyproject.toml"], "no line is a usable event"),
        (["replay", CLEAN, "--set", "capasity=3"], "did you mean capacity"),
        (["replay", CLEAN, "--set", "capacity"], "NAME=VALUE"),
        (["replay", CLEAN, "--report", "absent/day.html"], "no folder absent"),
        (["solve", CLEAN], "clean.jsonl"),
        (["explain", CLEAN, "--order", "nope"], "no order 'nope'"),
        (["settings", "--set", "sasl_password=x"], "DISPATCHER_SASL_PASSWORD"),
    ],
)
def test_a_user_s_mistake_exits_2_with_a_message_and_no_traceback(arguments, message):
    result = run_command("dispatcher", *arguments)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr
    assert "Traceback" not in result.stderr


def test_bad_lines_are_reported_and_only_strict_fails():
    lenient, strict = (run_command("dispatcher", "replay", BROKEN, *flags) for flags in ([], ["--strict"]))
    assert (lenient.returncode, strict.returncode) == (0, 2)
    assert f"{BROKEN}:30: unknown_type" in lenient.stderr
    assert lenient.stdout == strict.stdout == run_command("dispatcher", "replay", "-", input=CLEAN.read_text()).stdout


def test_replay_writes_metrics_that_agree_with_its_output(tmp_path):
    result = run_command("dispatcher", "replay", BROKEN, "--metrics-file", tmp_path / "m", "--report", tmp_path / "r")
    samples = [
        each for family in text_string_to_metric_families((tmp_path / "m").read_text()) for each in family.samples
    ]

    def total(name):
        return sum(sample.value for sample in samples if sample.name == f"dispatcher_{name}_total")

    assert (total("events"), total("dead_letters")) == (78, 4)
    assert total("assignments") == result.stdout.count('"type":"assignment"') > 0
    assert "broken-lines.jsonl" in (tmp_path / "r").read_text()


@pytest.mark.parametrize("policy", ["paper", "tuned"])
def test_explain_chooses_the_driver_who_got_the_order(policy):
    result = run_command("dispatcher", "explain", CLEAN, "--order", "100001", "--policy", policy, "--json")
    *_, last = json.loads(result.stdout)["history"]
    chosen, *others = last["drivers"]
    assert (chosen["driver_id"], chosen["dropoff_at"]) == (last["event"]["driver_id"], last["event"]["dropoff_at"])
    assert others
    assert all((other["cost"] is None) != (other["rule"] is None) for other in others)


def test_settings_says_where_each_value_comes_from():
    table = run_command("dispatcher", "settings", "--set", "near_m=7", env=os.environ | {"DISPATCHER_CAPACITY": "2"})
    rows = {line.split()[0]: line.split()[1:3] for line in table.stdout.splitlines() if line.strip()}
    assert [rows[name] for name in ("near_m", "capacity", "hold")] == [
        ["7.0", "flag"],
        ["2", "environment"],
        ["true", "policy"],
    ]


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    result = run_command("dispatcher", "replay", CLEAN, capture_output=False, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert [line for line in result.stderr.splitlines() if "Compiling" not in line] == []


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_quietly():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    # A shell starts background jobs with SIGINT ignored, and children inherit that.
    listen = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen([script("dispatcher"), "replay", "-"], **pipes, **listen) as process:
        process.stdin.write(CLEAN.read_bytes())
        process.stdin.flush()
        assert process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert b"Traceback" not in process.stderr.read()


@pytest.mark.parametrize("words", [[], ["replay"]])
def test_help_shows_switches_bare(words):
    shown = run_command("dispatcher", *words, "--help").stdout
    assert "--help" in shown
    assert "<bool>" not in shown


def test_the_replay_of_an_empty_log_says_so(tmp_path):
    (tmp_path / "log").touch()
    assert "holds no event" in run_command("dispatcher", "replay", tmp_path / "log").stderr
