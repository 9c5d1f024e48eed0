"""The window fixtures and their right answers, read with no help from the code under test."""

import json

import msgspec

from dispatcher.planning.model import Window
from dispatcher.settings.dispatch import Settings
from tests.support.programs import FIXTURES

EXPECTED = json.loads((FIXTURES / "windows" / "expected.json").read_text())
ALGORITHMS = ("gi", "ri", "mgi", "mri")


def load_window(name, **settings):
    fields = json.loads((FIXTURES / "windows" / name).read_text())
    return msgspec.convert(fields, Window), Settings(**{**fields["settings"], **settings})


def as_expected(decision):
    """A decision in the shape of expected.json."""
    return {
        "drivers": {placement.order_id: placement.driver_id for placement in decision.assignments},
        "routes": {
            driver_id: [[stop.kind, stop.order_id, stop.at] for stop in route]
            for driver_id, route in decision.routes.items()
        },
    }
