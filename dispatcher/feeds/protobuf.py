"""Protobuf messages as plain values, with the schema compiled by `protoc` from grpcio-tools."""

import base64
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any

import grpc_tools
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.protobuf.message import DecodeError
from google.type import latlng_pb2

from dispatcher.errors import DispatcherError
from dispatcher.events.parsing import FRAME_BYTES
from dispatcher.events.spellings import AXES, read_decimal
from dispatcher.feeds.formats import BadSchema, Parser, misfit
from dispatcher.feeds.sparse import Layout, Sparse
from dispatcher.settings.feeds import FeedSettings

_MAIN = "dispatcher-main.proto"
_COMPILE_TIMEOUT_S = 120
# A registry takes these for granted: google/protobuf, google/type, and Confluent's own.
_INCLUDES = (Path(grpc_tools.__file__).with_name("_proto"), Path(latlng_pb2.__file__).parents[2])
_CONFLUENT = {
    "confluent/type/decimal.proto": """syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
    "confluent/types/decimal.proto": 'syntax = "proto3"; import public "confluent/type/decimal.proto";',
    "confluent/type/variant.proto": """syntax = "proto3"; package confluent.type;
        message Variant { bytes metadata = 1; bytes value = 2; }""",
    "confluent/meta.proto": """syntax = "proto3"; package confluent; import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3;
            repeated Rule rules = 4; }
        message Rule { string name = 1; string doc = 2; string expr = 3; string sql = 4; }"""
    + "".join(
        f"extend google.protobuf.{owner}Options {{ Meta {option}_meta = 1088; }}"
        for owner, option in [
            *((name, name.lower()) for name in ("File", "Message", "Field", "Enum")),
            ("EnumValue", "enum_value"),
        ]
    ),
}


def registered_parser(text: str, references: Mapping[str, str]) -> Parser:
    file = _compile({**references, _MAIN: text}, ())
    return lambda raw: _parse_indexed(file, raw)


def file_parser(text: str, feed: FeedSettings) -> Parser:
    file = _compile({_MAIN: text}, [Path(feed.schema_file).resolve().parent])
    names = list(file.message_types_by_name)
    try:
        name = feed.message or (names[0] if len(names) == 1 else "")
        chosen = file.message_types_by_name.get(name) or file.pool.FindMessageTypeByName(name)
    except KeyError:
        raise BadSchema(f"set message to one of {', '.join(names)}") from None

    def parse(raw: bytes) -> Any:
        # No message begins with a zero byte, so that is a frame.
        return _parse(chosen, _split_indexes(raw[FRAME_BYTES:])[1] if raw[:1] == b"\0" else raw)

    return parse


def _compile(sources: Mapping[str, str], folders: Sequence[Path]) -> Any:
    """A source is .proto text, or a compiled descriptor in base64, as some serializers register it."""
    files = {name: file for name, text in sources.items() if (file := _as_descriptor(name, text))}
    texts = _CONFLUENT | {name: text for name, text in sources.items() if name not in files}
    pool: Any = descriptor_pool.DescriptorPool()
    added = set()

    def add(name: str) -> None:
        if name not in added:
            added.add(name)
            if name not in files:
                files.update({file.name: file for file in _run_protoc(name, texts, folders)} | files)
            for dependency in files[name].dependency:
                add(dependency)
            pool.Add(files[name])

    try:
        add(_MAIN)
        return pool.FindFileByName(_MAIN)
    except (TypeError, KeyError) as error:
        raise BadSchema(str(error)) from None


def _as_descriptor(name: str, text: str) -> descriptor_pb2.FileDescriptorProto | None:
    try:
        file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (ValueError, DecodeError):
        return None
    file.name = name
    return file


def _run_protoc(name: str, texts: Mapping[str, str], folders: Sequence[Path]) -> list[Any]:
    for each in (name, *texts):
        if not each.endswith(".proto") or each.startswith(("/", "-", "@")) or ".." in PurePosixPath(each).parts:
            raise BadSchema(f"{each!r} is no name for an import")
    try:
        with tempfile.TemporaryDirectory() as scratch:
            for each, text in texts.items():
                (path := Path(scratch, each)).parent.mkdir(parents=True, exist_ok=True)
                path.write_text(text, encoding="utf-8", errors="replace")
            includes = [f"-I{folder}" for folder in (".", *folders, *_INCLUDES)]
            protoc = [sys.executable, "-P", "-m", "grpc_tools.protoc", "--include_imports", "--descriptor_set_out=out"]
            run = subprocess.run(
                [*protoc, *includes, name], cwd=scratch, capture_output=True, timeout=_COMPILE_TIMEOUT_S, check=False
            )
            if run.returncode == 1:
                raise BadSchema(run.stderr.decode(errors="replace").replace(f"{_MAIN}:", "line ").strip()[:500])
            return list(descriptor_pb2.FileDescriptorSet.FromString(Path(scratch, "out").read_bytes()).file)
    except (OSError, subprocess.TimeoutExpired) as error:
        # The fault is this machine's, so the records must not be refused for it.
        raise DispatcherError(f"cannot run protoc in a temporary folder: {error}") from None


def _parse_indexed(file: Any, raw: bytes) -> Any:
    indexes, payload = _split_indexes(raw)
    try:
        descriptor = list(file.message_types_by_name.values())[indexes[0]]
        for index in indexes[1:]:
            descriptor = descriptor.nested_types[index]
    except IndexError:
        raise misfit("Protobuf", f"the schema has no message at {indexes[:10]}") from None
    return _parse(descriptor, payload)


def _split_indexes(raw: bytes) -> tuple[list[int], bytes]:
    """Which message follows: a count, then that many indexes, as zigzag varints. A count of 0 means the first."""
    numbers: list[int] = []
    number = shift = 0
    for end, byte in enumerate(raw[:256], 1):
        number, shift = number | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            if number & 1:
                break
            numbers.append(number >> 1)
            number = shift = 0
            if len(numbers) > numbers[0]:
                return numbers[1:] or [0], raw[end:]
    raise misfit("Protobuf", "its frame has no message indexes")


def _parse(descriptor: Any, payload: bytes) -> Any:
    try:
        return _plain(message_factory.GetMessageClass(descriptor).FromString(payload))
    except (DecodeError, ValueError, TypeError, OverflowError, RecursionError, json_format.Error) as error:
        raise misfit("Protobuf", error) from None


def _plain(message: Any) -> Any:
    descriptor = message.DESCRIPTOR
    if descriptor.full_name in ("google.protobuf.Timestamp", "google.protobuf.Duration"):
        return message.seconds + message.nanos / 1e9
    if descriptor.full_name == "confluent.type.Decimal":
        return read_decimal(message.value, message.scale)
    if descriptor.file.name == "google/protobuf/wrappers.proto":
        return message.value
    if descriptor.file.name == "google/protobuf/struct.proto":
        return json_format.MessageToDict(message)
    defaults, layout = _unsent(descriptor)
    fields = Sparse(defaults)
    fields.layout = layout
    for field, value in message.ListFields():
        fields[field.name] = _plain_field(field, value)
    return fields


@lru_cache(1 << 12)
def _unsent(descriptor: Any) -> tuple[dict[str, Any], Layout]:
    """A first status, false and a coordinate of 0 always mean something. Of any other 0, the mapping decides."""
    defaults, zeros = {}, {}
    for field in descriptor.fields:
        if field.has_presence or field.is_repeated:
            continue
        if field.enum_type or field.type == field.TYPE_BOOL or field.name in AXES:
            defaults[field.name] = _plain_value(field, field.default_value)
        elif isinstance(field.default_value, int | float):
            zeros[field.name] = field.default_value
    return defaults, Layout(frozenset(descriptor.fields_by_name), zeros)


def _plain_field(field: Any, value: Any) -> Any:
    if not field.is_repeated:
        return _plain_value(field, value)
    if field.message_type and field.message_type.GetOptions().map_entry:
        return {str(key): _plain_value(field.message_type.fields_by_name["value"], value[key]) for key in value}
    return [_plain_value(field, each) for each in value]


def _plain_value(field: Any, value: Any) -> Any:
    if field.message_type:
        return _plain(value)
    if field.enum_type and (known := field.enum_type.values_by_number.get(value)):
        return known.name
    return value
