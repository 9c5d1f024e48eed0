"""The manual's examples work, and its links and tables are current."""

import importlib.util
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import jsonschema
import pytest

from dispatcher import Dispatcher, as_dict
from dispatcher.events.schemas import event_schema
from dispatcher.settings import Sources
from tests.support.programs import FIXTURES, ROOT, run_command
from tools import settings_page

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pytest.fixture
def run_in_a_checkout(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copytree(FIXTURES, tmp_path / "tests" / "fixtures")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def run(*command):
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
        assert result.returncode == 0, result.stderr

    return run


@pages_with("sh")
def test_shell_examples_run(page, run_in_a_checkout):
    run_in_a_checkout("bash", "-euo", "pipefail", "-c", "".join(blocks(page, "sh")))


@pages_with("python")
def test_python_examples_run(page, run_in_a_checkout):
    run_in_a_checkout(sys.executable, "-c", "".join(blocks(page, "python")))


@pages_with("toml")
def test_toml_examples_load(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "settings.toml").write_text(block)
        assert Sources.read(file=tmp_path / "settings.toml").config() != Sources().config()


@pages_with("json")
def test_json_examples_fit_the_schemas(page):
    validators = [jsonschema.Draft202012Validator(event_schema(direction)) for direction in ("input", "output")]
    for event in (event for block in blocks(page, "json") for event in objects_in(block)):
        assert any(validator.is_valid(event) for validator in validators), event


def objects_in(text):
    while text := text.lstrip():
        value, end = json.JSONDecoder().raw_decode(text)
        yield value
        text = text[end:]


def test_the_readme_s_events_give_its_assignment():
    inputs, outputs = (list(objects_in(block)) for block in blocks(ROOT / "README.md", "json"))
    dispatcher = Dispatcher()
    for event in inputs:
        dispatcher.submit(event)
    assert list(map(as_dict, dispatcher.close(outputs[0]["window_end"]))) == outputs


@cache
def help_of(program, command):
    result = run_command(program, command, "--help", env=os.environ | {"COLUMNS": "200"})
    assert result.returncode == 0
    return result.stdout


@pages_with("console")
def test_prompted_commands_exist_with_their_flags(page):
    text = "".join(blocks(page, "console")).replace("\\\n", " ")
    for line in re.findall(r"^\$ (.*)", text, re.MULTILINE):
        match shlex.split(line, comments=True):
            case ["dispatcher" | "dispatcher-sim" as program, command, *words]:
                assert all(word in help_of(program, command) for word in words if word.startswith("--")), line
            case ["make", target, *_]:
                assert f"\n{target}:" in (ROOT / "Makefile").read_text()
            case ["python", "-m", module, *_]:
                assert importlib.util.find_spec(module)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], anchor


def test_the_settings_page_is_current():
    assert settings_page.PAGE.read_text() == settings_page.current_page(), "run: python -m tools.settings_page"
