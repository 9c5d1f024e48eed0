"""The package works away from the checkout. Its dependencies are borrowed from this environment, to save a download."""

import json
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.support.programs import FIXTURES, ROOT, require_program


def run(*command, cwd):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return result.stdout


def wheel(folder):
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    return next(folder.glob("*.whl"))


def git_url(folder):
    require_program("git", "git")
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_package_replays_and_shows_its_demo(source, tmp_path):
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    scripts = tmp_path / "venv" / "bin"
    run(scripts / "pip", "install", "--no-deps", source(tmp_path), cwd=tmp_path)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": tmp_path / "venv"}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    assert str(packages) in run(scripts / "python", "-c", "import dispatcher; print(dispatcher.__file__)", cwd=tmp_path)
    assert '"type":"assignment"' in run(scripts / "dispatcher", "replay", FIXTURES / "inputs/clean.jsonl", cwd=tmp_path)
    figures = json.loads(run(scripts / "dispatcher-sim", "demo", "--json", "--report", "demo.html", cwd=tmp_path))
    assert figures["delivered"] == figures["orders"] > 0
    assert (tmp_path / "demo.html").stat().st_size > 0
