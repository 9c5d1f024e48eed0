"""The cache, tried in fresh processes on a package of two tiny functions."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import dispatcher
from dispatcher.engine import jit

CALLEE = "from dispatcher.engine.jit import kernel\n\n@kernel\ndef inner():\n    return {}\n"
CALLER = """
from callee import inner
from dispatcher.engine.jit import entry, on_compile

@entry
def outer():
    return inner()

with on_compile(lambda done: done or print("compiling")):
    print(outer())
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    (tmp_path / "caller.py").write_text(CALLER)

    def run(cache=tmp_path / "cache"):
        root = str(Path(dispatcher.__file__).parents[1])
        variables = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": root, "PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.check_output([sys.executable, tmp_path / "caller.py"], env=variables, text=True).split()

    return run


def test_code_is_compiled_once_and_again_when_a_callee_in_another_file_changes(run, tmp_path):
    assert run() == ["compiling", "1"]
    assert run() == ["1"]
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    assert run() == ["compiling", "2"]


def test_code_is_compiled_in_memory_when_no_folder_can_be_written(run, tmp_path):
    assert run(cache=tmp_path / "caller.py" / "not a folder") == ["compiling", "1"]


def test_a_damaged_cache_is_replaced(run, tmp_path):
    run()
    for path in (tmp_path / "cache").glob("*/*"):
        path.write_bytes(path.read_bytes()[:40])
    assert run() == ["compiling", "1"]
    assert run() == ["1"]


def test_other_numba_code_in_the_process_never_gets_an_entrys_private_copy(run, tmp_path):
    # Too long to be inlined, and with an argument that LLVM drops from a private copy.
    steps = "".join(f"    x = (x * {number} + 1) % 1000003\n" for number in range(2, 200))
    header = "from dispatcher.engine.jit import kernel\n\n@kernel\ndef inner(unused, x):\n"
    (tmp_path / "callee.py").write_text(f"{header}{steps}    return x\n")
    (tmp_path / "caller.py").write_text(
        "import numba\nfrom callee import inner\nfrom dispatcher.engine.jit import entry\n\n"
        "def twice(a, b):\n    return inner(a, b) + inner(b, a + b)\n\n"
        "print(entry(twice)(3, 4), numba.njit(twice)(3, 4), inner.py_func(3, 4) + inner.py_func(4, 7))\n"
    )
    ours, theirs, expected = run()
    assert ours == theirs == expected


def test_the_key_covers_every_module_that_the_engine_imports():
    engine = Path(jit.__file__).parent
    sources = "".join(path.read_text() for path in engine.rglob("*.py"))
    outside = set(re.findall(r"^from dispatcher\.(\w+)", sources, re.MULTILINE)) - {"engine"}
    assert outside == {path.stem for path in jit.CONSTANTS}
