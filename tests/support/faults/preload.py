"""What the fork server does once, for all its instances."""

import tests.support.faults.launcher  # noqa: F401
from dispatcher.planning.planner import warm_up

warm_up()
