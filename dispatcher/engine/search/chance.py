"""A linear congruential generator, so that a seed gives the same search on every machine and thread."""

from dispatcher.engine.compiling import inlined
from dispatcher.engine.layout import Indices, Record


@inlined
def below(state: Record, bound: int) -> int:
    state.random = (state.random * 1_664_525 + 1_013_904_223) & 0xFFFF_FFFF
    drawn: int = (state.random * bound) >> 32
    return drawn


@inlined
def shuffle(state: Record, items: Indices, begin: int, end: int) -> None:
    for index in range(begin + 1, end):
        other = begin + below(state, index - begin + 1)
        items[index], items[other] = items[other], items[index]
