"""Passwords, tokens and certificates in files, which are replaced while the program runs."""

import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from dispatcher.errors import UsageError

_MOST_BYTES = 16 << 20

_Value = TypeVar("_Value")
_log = logging.getLogger(__name__)


class Rotating(Generic[_Value]):
    """What `load` makes of some files, made again whenever they have changed. Any thread may ask.

    Only the first load may fail. Later, a file that is missing or half-written leaves the last value in force.
    """

    def __init__(self, load: Callable[[], _Value], *paths: str) -> None:
        self._load, self._paths = load, [path for path in paths if path]
        self._lock = threading.Lock()
        self._contents = self._read()
        self._value = load()
        # Why the files cannot be used as they are now.
        self.problem: str | None = None

    def current(self) -> _Value:
        """The same object for as long as the files stay the same."""
        with self._lock:
            if (contents := self._read()) != self._contents:
                self._contents = contents
                self._reload()
            return self._value

    def _reload(self) -> None:
        try:
            self._value, self.problem = self._load(), None
        except UsageError as error:
            if str(error) != self.problem:
                _log.warning("%s; what was read before stays in use", error)
            self.problem = str(error)
        else:
            _log.info("read again: %s", ", ".join(self._paths))

    def _read(self) -> list[bytes | None]:
        return [_content_of(Path(path)) for path in self._paths]


def _content_of(path: Path) -> bytes | None:
    try:
        # A pipe can be read only once.
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_MOST_BYTES)
    except (OSError, ValueError):
        pass
    return None
