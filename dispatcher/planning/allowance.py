"""The bound on a decision's work. The engine counts that work, in the units of `engine/work.py`."""

from collections.abc import Iterator
from contextlib import contextmanager

from dispatcher.engine.problem import NEVER, Problem

# What Python spends on packing an order or a stop, and on reading it back.
_PACKING_WORK = 300


class OutOfWorkError(Exception):
    """The plan is unfinished."""


class Allowance:
    """The work that is left to the passes of one decision. Between decisions there is no bound."""

    def __init__(self) -> None:
        self.left = NEVER

    @contextmanager
    def of(self, work: int) -> Iterator[None]:
        self.left = work
        try:
            yield
        finally:
            self.left = NEVER

    def charge(self, solved: Problem) -> None:
        self.left -= solved.rules["work"].item() + _PACKING_WORK * len(solved.stops)
        if self.left < 0:
            raise OutOfWorkError
