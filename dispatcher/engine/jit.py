"""Compiling the engine, and keeping the result. Python calls entries only, and compiled code calls the rest.

Numba's own cache misses an edit to a callee in another file, and cannot read from a folder that it cannot write.
This one is named after a hash of the sources, so it is never stale, and it is only written where that is possible.
"""

import contextlib
import functools
import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
import platformdirs
from llvmlite.binding import Linkage
from numba.core import caching, codegen, compiler, event
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])
_ENGINE = Path(__file__).parent
# Compiled code bakes in what it takes from these. The engine imports no other module of the dispatcher.
CONSTANTS = (_ENGINE.parent / "geometry.py", _ENGINE.parent / "values.py")


def entry(function: Function) -> Function:
    """Callable from Python, cached on disk, and run without the GIL. It may allocate."""
    return _entry(function, nogil=True)


def brief_entry(function: Function) -> Function:
    """An entry that keeps the GIL, since to hand it over would usually take longer than the call."""
    return _entry(function, nogil=False)


def _entry(function: Function, nogil: bool) -> Function:
    options = {"nogil": nogil, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": True}
    compiled = numba.njit(**options, pipeline_class=_EntryCompiler)(function)
    compiled._cache = CodeCache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Cannot allocate, and so counts no references, which would cost more than the arithmetic."""
    return _inner(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A kernel that is merged into its callers."""
    return _inner(function, _nrt=False, forceinline=True)


def allocating(function: Function) -> Function:
    """A kernel that may create and return arrays."""
    return _inner(function, _nrt=True)


def _inner(function: Function, **options: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    shared = {"nopython": True, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    chosen = {"forceinline": False, "no_rewrites": True} | shared | options
    return cast(Function, _Inner(function, targetoptions=chosen, pipeline_class=_InnerCompiler))


class _EntryCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _WholeProgram(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _WholeProgram(codegen.JITCodeLibrary):  # type: ignore[misc]
    """An entry, with its own private copy of all that it calls.

    A `Problem` is passed as some forty words. LLVM drops the unused ones only if it knows every caller.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                # An internal one would keep its symbol, and later code would bind to it with all the words.
                function.linkage = Linkage.private
        # Numba would run the passes twice and vectorise, for reference counts and loops that kernels do not have.
        passes, builder = self._codegen._module_pass_manager(opt=2, loop_vectorize=False)
        passes.run(self._final_module, builder)


class _InnerCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _LinkOnly(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into entries, which optimise it and turn it into machine code.

    Numba would do both for each inner function too, with all that it calls, and never run the result.
    """

    def _optimize_functions(self, module: Any) -> None:
        """Just enough to keep the module small."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager(opt=1)
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, _name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        # There is no machine code in which to note the function's environment.
        return SimpleNamespace(set_env=lambda _name, _environment: None)


class _Inner(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # Numba would compile one more copy for each constant argument.
        return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)

    def __call__(self, *_arguments: Any) -> NoReturn:
        raise TypeError(f"only compiled code can call {self.__name__}")


@contextlib.contextmanager
def on_compile(notify: Callable[[int], None]) -> Iterator[None]:
    """Call `notify` before each of our functions that the block compiles, with the number of those before it."""
    with event.install_listener("numba:compile", _Compiles(notify)):
        yield


def count_functions() -> int:
    """How many there are to compile, in the modules that are loaded and in those that are not."""
    marks = tuple(f"@{each.__name__}" for each in (entry, brief_entry, kernel, inlined, allocating))
    return sum(line in marks for path in _ENGINE.rglob("*.py") for line in path.read_text("utf-8").splitlines())


class _Compiles(event.Listener):  # type: ignore[misc]
    def __init__(self, notify: Callable[[int], None]) -> None:
        self._notify, self._begun = notify, set[object]()

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"]
        if function not in self._begun and (isinstance(function, _Inner) or isinstance(function._cache, CodeCache)):
            self._notify(len(self._begun))
            self._begun.add(function)

    def on_end(self, _event: Any) -> None:
        pass


@functools.cache
def source_digest(package: Path) -> str:
    """A hash of all that code in `package` is compiled from: that package, the engine's core and its constants."""
    digest = hashlib.sha256(f"{sys.implementation.cache_tag} {numba.__version__} {np.__version__}".encode())
    for path in sorted({*_ENGINE.glob("*.py"), *package.glob("*.py"), *CONSTANTS}):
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
