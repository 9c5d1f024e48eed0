"""Finding what tests need from outside, and running our own commands."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"


def missing(what):
    """Skips the test, or fails it where everything must be installed."""
    if os.environ.get("CI") == "true":
        pytest.fail(what)
    pytest.skip(what)


def require_program(name, package):
    return shutil.which(name) or missing(f"{name} is not on PATH: install {package}")


def public_data(name):
    """A folder of other people's data, which the repository cannot hold."""
    root = os.environ.get("DELIVERY_DATA")
    if not root or not (Path(root) / name).exists():
        pytest.skip(f"set DELIVERY_DATA to a folder that holds {name}")
    return Path(root) / name


def script(name):
    return str(Path(sys.executable).with_name(name))


def run_command(name, *arguments, **options):
    """Runs `dispatcher` or `dispatcher-sim` to its end."""
    options = {"capture_output": True, "text": True, "timeout": 600, **options}
    return subprocess.run([script(name), *map(str, arguments)], check=False, **options)
