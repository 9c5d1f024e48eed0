"""JMESPath expressions as functions. A plain path, or its comparison with a text, is a direct look-up."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jmespath
from jmespath.exceptions import JMESPathError
from jmespath.functions import Functions

from dispatcher.errors import BadRecord, Cause, UsageError

# What a path gives when the record lacks it. A null that the record states is None.
ABSENT: Any = object()

_CONTAINERS: dict[type, Any] = {int: list, str: dict}

Search = Callable[[Any], Any]


class Expression(NamedTuple):
    search: Search
    # Every name that it mentions.
    names: frozenset[str]
    # The record's field at which a plain path, or its comparison, starts.
    root: str | None


def compile_expression(text: object, what: str) -> Expression:
    if not isinstance(text, str):
        raise UsageError(f"{what} needs a JMESPath expression in quotes; a fixed value goes under constants")
    try:
        parsed = jmespath.compile(text)
    except (JMESPathError, RecursionError) as error:
        raise UsageError(f"{what}: {text!r} is no JMESPath expression ({str(error).splitlines()[0]})") from None
    tree: Any = parsed.parsed
    for node in _nodes(tree):
        if node["type"] == "function_expression" and node["value"] not in Functions.FUNCTION_TABLE:
            raise UsageError(f"{what}: JMESPath has no function {node['value']}()")

    def interpret(record: Any) -> Any:
        try:
            value = parsed.search(record)
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            raise BadRecord(Cause.INVALID_FIELD, f"{what}: {str(error)[:200]}") from None
        return ABSENT if value is None else value

    path = _path_of(tree)
    names = frozenset(node["value"] for node in _nodes(tree) if node["type"] == "field")
    start = _path_of(tree["children"][0]) if tree["type"] == "comparator" else path
    search = _look_up(path) if path else _comparison(tree) or interpret
    return Expression(search, names, str(start[0]) if start else None)


def is_true(value: object) -> bool:
    """In JMESPath, 0 is true."""
    return value is not ABSENT and (bool(value) or type(value) in (int, float))


def _nodes(node: Any) -> Iterator[Any]:
    if isinstance(node, dict):
        yield node
        for child in node["children"]:
            yield from _nodes(child)


def _path_of(node: Any) -> tuple[str | int, ...] | None:
    if node["type"] in ("field", "index"):
        return (node["value"],)
    if node["type"] not in ("subexpression", "index_expression"):
        return None
    parts = list(map(_path_of, node["children"]))
    return tuple(key for part in parts for key in part or ()) if all(parts) else None


def _look_up(path: tuple[str | int, ...]) -> Search:
    def look_up(value: Any) -> Any:
        try:
            for key in path:
                value = value[key]
        except (LookupError, TypeError):
            return ABSENT
        return value

    def look_up_with_indexes(value: Any) -> Any:
        for key in path:
            if not isinstance(value, _CONTAINERS[type(key)]):
                return ABSENT
            try:
                value = value[key]
            except LookupError:
                return ABSENT
        return value

    # Python would also index a string.
    return look_up_with_indexes if int in map(type, path) else look_up


def _comparison(node: Any) -> Search | None:
    if node["type"] != "comparator" or node["value"] not in ("eq", "ne"):
        return None
    left, right = node["children"]
    if not (path := _path_of(left)) or right["type"] != "literal" or not isinstance(text := right["value"], str):
        return None
    look_up, wants_equal = _look_up(path), node["value"] == "eq"
    return lambda record: (look_up(record) == text) == wants_equal
