"""Protobuf sends nothing for a default, so a 0 that is meant looks like a field that was never set."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Layout(NamedTuple):
    # All of a message's fields, and those that are a 0 when they are not sent.
    names: frozenset[str]
    zeros: Mapping[str, float]


class Sparse(dict[str, Any]):
    """The fields that a message was sent with."""

    __slots__ = ("layout",)
    layout: Layout


def with_zeros(value: Any) -> Any:
    """For a reader to whom 0 means something."""
    if isinstance(value, list):
        return list(map(with_zeros, value))
    if not isinstance(value, dict):
        return value
    zeros = value.layout.zeros if isinstance(value, Sparse) else {}
    return {**zeros, **{name: with_zeros(inner) for name, inner in value.items()}}


def extended(row: Mapping[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    return shaped_like(row, {**row, **more})


def shaped_like(row: Mapping[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
    """The fields, as sparse as the row."""
    if not isinstance(row, Sparse):
        return fields
    copy = Sparse(fields)
    copy.layout = row.layout
    return copy
