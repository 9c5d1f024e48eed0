"""The tutorial's commands are fed to a shell as they stand, but for its three ports, and print what the page says."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

from tests.support.deployment import PATIENCE_S
from tests.support.programs import ROOT, require_program
from tests.test_docs import blocks
from tools.kafka.broker import HOST, free_ports

# Its blocks are `bash`, since test_docs.py would run `sh` blocks with their fixed ports.
PAGE = ROOT / "docs" / "tutorial.md"


def on_free_ports(commands):
    ports = free_ports(3)
    commands = re.sub(r"(?<=_PORT=)\d+", lambda _: str(ports.pop()), commands)
    assert not ports
    assert not re.search(r"(127\.0\.0\.1|localhost):\d", commands), "a fixed port may be somebody else's"
    return commands


def test_the_tutorial_leads_to_a_delivered_order_and_leaves_nothing_behind(broker_programs, tmp_path):
    for program, package in {"kcat": "kcat", "curl": "curl", "prometheus": "prometheus"}.items():
        require_program(program, package)
    # This environment stands in for the one that the page's first step installs.
    clone, temporary, printed = tmp_path / "clone", tmp_path / "temporary", tmp_path / "printed"
    for folder in (clone, temporary):
        folder.mkdir()
    (clone / ".venv").symlink_to(sys.prefix)
    (clone / "tools").symlink_to(ROOT / "tools")
    commands = on_free_ports("".join(blocks(PAGE, "bash")))
    # The inner shell inherits `errexit`, and reads on from the same pipe.
    environment = os.environ | {"SHELLOPTS": "errexit", "TMPDIR": str(temporary), "no_proxy": HOST}

    options = {"cwd": clone, "env": environment, "text": True, "start_new_session": True}
    with (
        printed.open("w") as output,
        subprocess.Popen("bash", stdin=subprocess.PIPE, stdout=output, **options) as shell,
    ):
        try:
            shell.communicate(commands, timeout=PATIENCE_S)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
            print(printed.read_text(), *(log.read_text()[-2000:] for log in temporary.glob("*/*.log")), sep="\n")

    assert shell.returncode == 0
    for line, shown in zip(printed.read_text().splitlines(), blocks(PAGE, "text"), strict=True):
        assert re.fullmatch(".*".join(map(re.escape, shown.strip().split("..."))), line)
    assert list(temporary.iterdir()) == []
