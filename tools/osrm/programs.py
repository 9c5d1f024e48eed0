"""OSRM's executables, taken from the `osrm-bindings` wheel and kept in the user's cache folder."""

import platform
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

VERSION = "26.10.0"
# The wheel is built for this Python, but the executables in it run without any.
_WHEEL_PYTHON = "3.12"


class OsrmError(Exception):
    """OSRM could not be installed or started."""


def osrm_home() -> Path:
    """The folder that holds `bin` and `share`. The first call downloads it."""
    folder = user_cache_path("meal-dispatcher", ensure_exists=True) / f"osrm-{VERSION}"
    if not folder.exists():
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            _install(Path(scratch) / "wheel")
            # Another run may have got there first.
            with suppress(OSError):
                (Path(scratch) / "wheel").rename(folder)
    return folder / "osrm"


def _install(target: Path) -> None:
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--only-binary=:all:"]
    command += [f"--python-version={_WHEEL_PYTHON}", f"--target={target}", f"osrm-bindings=={VERSION}"]
    if sys.platform == "linux":
        command += [f"--platform=manylinux_{libc}_{platform.machine()}" for libc in ("2_28", "2_34")]
    run(command)


def run(command: list[str]) -> None:
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode:
        raise OsrmError(f"{' '.join(command)} failed: {(result.stderr or result.stdout)[-1000:]}")
