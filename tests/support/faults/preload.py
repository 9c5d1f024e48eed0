"""What the fork server does once, for all its instances."""

import tests.support.faults.launcher  # noqa: F401
from dispatcher.stream.warming import warm_up_service

warm_up_service()
