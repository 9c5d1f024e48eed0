"""A close that compiles misses its window, so the warm-up must leave nothing over."""

import json
import subprocess
import sys

import pytest

from tests.support.programs import ROOT

# Only `explain` calls it.
NOT_IN_A_CLOSE = ["dispatcher.engine.verdicts.judge"]


@pytest.fixture(scope="module")
def found(compiled_engine):
    return json.loads(subprocess.check_output([sys.executable, "-m", "tests.support.warm_days"], cwd=ROOT))


def test_the_warm_up_reaches_every_entry_of_the_engine(found):
    assert [name for name, signatures in found["before"].items() if not signatures] == NOT_IN_A_CLOSE


def test_no_close_compiles_or_loads_more_whatever_the_settings_and_the_day(found):
    assert all(found["assignments"])
    assert found["after"] == found["before"]
