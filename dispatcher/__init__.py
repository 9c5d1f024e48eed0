"""A real-time dispatcher for food delivery."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dispatcher.errors import BadRecord, DispatcherError, UsageError
    from dispatcher.events.encoding import as_dict
    from dispatcher.machine import Dispatcher
    from dispatcher.replay.replaying import replay_logs
    from dispatcher.settings import Config, make_config
    from dispatcher.solving.solution import Solution, solve

__all__ = [
    "BadRecord",
    "Config",
    "Dispatcher",
    "DispatcherError",
    "Solution",
    "UsageError",
    "as_dict",
    "make_config",
    "replay_logs",
    "solve",
]

_NAMES_BY_MODULE = {
    "errors": ("BadRecord", "DispatcherError", "UsageError"),
    "events.encoding": ("as_dict",),
    "machine": ("Dispatcher",),
    "replay.replaying": ("replay_logs",),
    "settings": ("Config", "make_config"),
    "solving.solution": ("Solution", "solve"),
}


def __getattr__(name: str) -> object:
    """Imports on first use, so that `--help` does not wait for numba."""
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
