"""Where compiled code is kept between runs.

Numba's own cache misses an edit to a callee in another file, and cannot read from a folder that it cannot write.
This one is named after a hash of the sources, so it is never stale, and it is only written where that is possible.
"""

import contextlib
import functools
import hashlib
import os
import sys
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from numba.core import caching
from numba.core.runtime import rtsys

_ENGINE = Path(__file__).parent


@functools.cache
def source_digest(package: Path) -> str:
    """A hash of all that code in `package` is compiled from: that package and the engine's core."""
    digest = hashlib.sha256(f"{sys.implementation.cache_tag} {numba.__version__} {np.__version__}".encode())
    for path in sorted({*_ENGINE.glob("*.py"), *package.glob("*.py")}):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:20]


@functools.cache
def cache_folder(package: Path) -> Path:
    """The first folder that has this code already, else the first that could take it."""
    name = f"engine-{source_digest(package)}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen) / name
    folders = [platformdirs.user_cache_path("meal-dispatcher") / name, _ENGINE / "__pycache__" / name]
    filled = (folder for folder in folders if os.access(folder, os.R_OK))
    return next(filled, None) or next(filter(_can_create, folders), folders[0])


def _can_create(folder: Path) -> bool:
    return os.access(next((parent for parent in folder.parents if os.access(parent, os.F_OK)), folder), os.W_OK)


class _Locator:
    def __init__(self, source: str) -> None:
        self._py_file = source
        self._package = Path(source).parent

    @classmethod
    def from_function(cls, _function: Any, source: str) -> "_Locator":
        return cls(source)

    def get_cache_path(self) -> str:
        return str(cache_folder(self._package))

    def ensure_cache_path(self) -> None:
        cache_folder(self._package).mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        return source_digest(self._package)

    def get_disambiguator(self) -> str:
        return "0"


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class CodeCache(caching.FunctionCache):  # type: ignore[misc]
    """One function's cache. When it cannot be read or written, the function is compiled in memory."""

    _impl_class = _Storage

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its whole compiler, which is a third of a warm start. Loading needs only this.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)
