"""The garbage collector, set for a process that handles events by the million."""

import gc

# Events are freed by their reference counts. At Python's 700, every batch would set off passes over all the state.
_THRESHOLD = 50_000


def collect_rarely() -> None:
    """For a command's own process, once its modules are loaded. The library never calls it."""
    gc.freeze()
    gc.set_threshold(_THRESHOLD)
