"""The decorators that compile the engine. Python calls entries only; the others are for compiled callers."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher

from dispatcher.engine.code_cache import CodeCache

Function = TypeVar("Function", bound=Callable[..., Any])


def entry(function: Function) -> Function:
    """Callable from Python, cached on disk, and run without the GIL. It may allocate."""
    return _entry(function, nogil=True)


def brief_entry(function: Function) -> Function:
    """An entry that keeps the GIL, since to hand it over would usually take longer than the call."""
    return _entry(function, nogil=False)


def _entry(function: Function, nogil: bool) -> Function:
    compiled = numba.njit(nogil=nogil, error_model="numpy", no_cfunc_wrapper=True, _nrt=True)(function)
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
    return cast(Function, _Inner(function, targetoptions={"forceinline": False} | shared | options))


class _Inner(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # Numba would compile one more copy for each constant argument.
        return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)

    def __call__(self, *_arguments: Any) -> NoReturn:
        raise TypeError(f"only compiled code can call {self.__name__}")


@contextlib.contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once if anything in the block has to be compiled. Loading from the cache does not count."""
    with event.install_listener("numba:compile", _FirstCompile(notify)):
        yield


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, notify: Callable[[], None]) -> None:
        self._pending = [notify]

    def on_start(self, _event: Any) -> None:
        if self._pending:
            self._pending.pop()()

    def on_end(self, _event: Any) -> None:
        pass
