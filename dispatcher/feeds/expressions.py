"""JMESPath expressions as functions. A plain path, or its comparison with a text, is a direct look-up.

Unlike in JMESPath, a path also leads into a text that holds JSON, as a `json` or `jsonb` column does.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jmespath
from jmespath.exceptions import JMESPathError
from jmespath.functions import Functions
from jmespath.visitor import TreeInterpreter

from dispatcher.errors import BadRecord, Cause, UsageError
from dispatcher.events.parsing import opened

# What a path gives when the record lacks it. A null that the record states is None.
ABSENT: Any = object()

_CONTAINERS: dict[type, Any] = {int: list, str: dict}
# The nodes that look inside the value they are given, and those that look inside their first child's.
_STEPS = ("field", "index", "slice")
_PROJECTIONS = ("projection", "filter_projection", "value_projection", "flatten")
# Their other children start where the first one ends.
_CHAINS = ("subexpression", "index_expression", "pipe", *_PROJECTIONS)

Search = Callable[[Any], Any]
Path = tuple[str | int, ...]


class Expression(NamedTuple):
    search: Search
    # Every name that it mentions.
    names: frozenset[str]
    # The plain paths with which it starts at the record. Those of one group stand in for each other.
    paths: tuple[tuple[Path, ...], ...]
    has_number: bool

    @property
    def columns(self) -> set[str]:
        return {path[0] for group in self.paths for path in group if isinstance(path[0], str)}


class _Interpreter(TreeInterpreter):
    def visit_opened(self, _node: Any, value: Any) -> Any:
        return opened(value)


_INTERPRETER = _Interpreter()
_OPENED = {"type": "opened", "children": []}


def compile_expression(text: object, what: str) -> Expression:
    if not isinstance(text, str):
        raise UsageError(f"{what} needs a JMESPath expression in quotes; a fixed value goes under constants")
    try:
        tree: Any = jmespath.compile(text).parsed
        opening = _opening(tree)
    except (JMESPathError, RecursionError) as error:
        raise UsageError(f"{what}: {text!r} is no JMESPath expression ({str(error).splitlines()[0]})") from None
    nodes = list(_nodes(tree))
    for node in nodes:
        if node["type"] == "function_expression" and node["value"] not in Functions.FUNCTION_TABLE:
            raise UsageError(f"{what}: JMESPath has no function {node['value']}()")

    def interpret(record: Any) -> Any:
        try:
            value = _INTERPRETER.visit(opening, record)
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            raise BadRecord(Cause.INVALID_FIELD, f"{what}: {str(error)[:200]}") from None
        return ABSENT if value is None else value

    path = _path_of(tree)
    return Expression(
        search=look_up(path) if path else _comparison(tree) or interpret,
        names=frozenset(node["value"] for node in nodes if node["type"] == "field"),
        paths=tuple(_starts(tree)),
        has_number=any(node["type"] == "literal" and type(node["value"]) in (int, float) for node in nodes),
    )


def is_true(value: object) -> bool:
    """In JMESPath, 0 is true."""
    return value is not ABSENT and (bool(value) or type(value) in (int, float))


def _nodes(node: Any) -> Iterator[Any]:
    if isinstance(node, dict):
        yield node
        for child in node["children"]:
            yield from _nodes(child)


def _opening(node: Any) -> Any:
    """The same tree, which opens each value before it looks inside."""
    if node["type"] in _STEPS:
        return {"type": "pipe", "children": [_OPENED, node]}
    children = list(map(_opening, node["children"]))
    if node["type"] in _PROJECTIONS:
        children[0] = {"type": "pipe", "children": [children[0], _OPENED]}
    return node | {"children": children}


def _path_of(node: Any) -> Path | None:
    if node["type"] in ("field", "index"):
        return (node["value"],)
    if node["type"] not in ("subexpression", "index_expression"):
        return None
    parts = list(map(_path_of, node["children"]))
    return tuple(key for part in parts for key in part or ()) if all(parts) else None


def _starts(node: Any) -> list[tuple[Path, ...]]:
    if path := _path_of(node):
        return [(path,)]
    if node["type"] in ("expref", "slice"):
        return []
    children = node["children"][:1] if node["type"] in _CHAINS else node["children"]
    groups = [group for child in children for group in _starts(child)]
    is_choice = node["type"] == "or_expression" or (node["type"], node.get("value")) == (
        "function_expression",
        "not_null",
    )
    return [sum(groups, ())] if is_choice and groups else groups


def spelt(path: Path) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path).removeprefix(".")


def step(value: Any, key: str | int) -> Any:
    """What a value has under one key of a path."""
    if not isinstance(value := opened(value), _CONTAINERS[type(key)]):
        return ABSENT
    try:
        return value[key]
    except LookupError:
        return ABSENT


def look_up(path: Path) -> Search:
    def by_steps(value: Any) -> Any:
        for key in path:
            value = step(value, key)
        return value

    def directly(record: Any) -> Any:
        value = record
        try:
            for key in path:
                value = value[key]
        except LookupError:
            return ABSENT
        except TypeError:
            return by_steps(record)
        return value

    # Python would also index a string.
    return by_steps if int in map(type, path) else directly


def _comparison(node: Any) -> Search | None:
    if node["type"] != "comparator" or node["value"] not in ("eq", "ne"):
        return None
    left, right = node["children"]
    if not (path := _path_of(left)) or right["type"] != "literal" or not isinstance(text := right["value"], str):
        return None
    find, wants_equal = look_up(path), node["value"] == "eq"
    return lambda record: (find(record) == text) == wants_equal
