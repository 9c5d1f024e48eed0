"""Requests of Kafka's protocol that aiokafka lacks, or has only in older versions."""

from typing import Any, ClassVar

from aiokafka.errors import IncompatibleBrokerVersion
from aiokafka.protocol.api import RequestStruct, Response
from aiokafka.protocol.types import (
    Array,
    Boolean,
    CompactArray,
    CompactString,
    Int8,
    Int16,
    Int32,
    Int64,
    Schema,
    String,
    TaggedFields,
)

_TEXT, _COMPACT_TEXT, _TAGS = String("utf-8"), CompactString("utf-8"), ("tags", TaggedFields)


class Call:
    """One version of one request. The fields are in the sequence of Kafka's protocol guide."""

    key: ClassVar[int]
    version: ClassVar[int]
    request: ClassVar[Schema]
    response: ClassVar[Schema]
    _struct: ClassVar[type]

    def __init_subclass__(cls) -> None:
        api = {"API_KEY": cls.key, "API_VERSION": cls.version}
        answer = type(f"{cls.__name__}Response", (Response,), api | {"SCHEMA": cls.response})
        parts = {"SCHEMA": cls.request, "RESPONSE_TYPE": answer, "FLEXIBLE_VERSION": "tags" in cls.request.names}
        cls._struct = type(f"{cls.__name__}Request", (RequestStruct,), api | parts)

    def __init__(self, *fields: object) -> None:
        self._fields = fields

    def prepare(self, versions: dict[int, tuple[int, int]]) -> Any:
        """What aiokafka's connection asks of a request."""
        oldest, newest = versions.get(self.key, (0, -1))
        if not oldest <= self.version <= newest:
            raise IncompatibleBrokerVersion(f"the broker lacks version {self.version} of the request {self.key}")
        return self._struct(*self._fields)


def _metadata_response(text: Any, array: Any, topic_id: list[Any], tags: list[Any]) -> Schema:
    brokers = array(("node_id", Int32), ("host", text), ("port", Int32), ("rack", text), *tags)
    nodes = [(name, array(Int32)) for name in ("replicas", "isr", "offline")]
    partitions = array(("error_code", Int16), ("number", Int32), ("leader", Int32), ("epoch", Int32), *nodes, *tags)
    about = ("is_internal", Boolean), ("partitions", partitions), ("operations", Int32)
    topics = array(("error_code", Int16), ("name", text), *topic_id, *about, *tags)
    cluster = ("brokers", brokers), ("cluster_id", text), ("controller_id", Int32)
    return Schema(("throttle_ms", Int32), *cluster, ("topics", topics), ("operations", Int32), *tags)


_METADATA_FLAGS = ("auto_create", Boolean), ("with_cluster_operations", Boolean), ("with_topic_operations", Boolean)
_TOPIC_ID = [("id_high", Int64), ("id_low", Int64)]


class MetadataWithRights(Call):
    key, version = 3, 8
    request = Schema(("topics", Array(_TEXT)), *_METADATA_FLAGS)
    response = _metadata_response(_TEXT, Array, [], [])


class MetadataWithIds(Call):
    key, version = 3, 10
    request = Schema(("topics", CompactArray(*_TOPIC_ID, ("name", _COMPACT_TEXT), _TAGS)), *_METADATA_FLAGS, _TAGS)
    response = _metadata_response(_COMPACT_TEXT, CompactArray, _TOPIC_ID, [_TAGS])


class OffsetForLeaderEpoch(Call):
    key, version = 23, 3
    _asked = Array(("number", Int32), ("current_epoch", Int32), ("epoch", Int32))
    _ends = Array(("error_code", Int16), ("number", Int32), ("epoch", Int32), ("end_offset", Int64))
    request = Schema(("replica_id", Int32), ("topics", Array(("name", _TEXT), ("partitions", _asked))))
    response = Schema(("throttle_ms", Int32), ("topics", Array(("name", _TEXT), ("partitions", _ends))))


class CreateTopicsWithDefaults(Call):
    """Its answer tells what a topic gets, also when the request is only validated."""

    key, version = 19, 5
    _size = ("partitions", Int32), ("copies", Int16)
    _entry = ("name", _COMPACT_TEXT), ("value", _COMPACT_TEXT)
    _assignments = CompactArray(("number", Int32), ("brokers", CompactArray(Int32)), _TAGS)
    _wanted = CompactArray(
        ("name", _COMPACT_TEXT), *_size, ("assignments", _assignments), ("configs", CompactArray(*_entry, _TAGS)), _TAGS
    )
    _configs = CompactArray(*_entry, ("read_only", Boolean), ("source", Int8), ("is_sensitive", Boolean), _TAGS)
    _outcome = ("name", _COMPACT_TEXT), ("error_code", Int16), ("message", _COMPACT_TEXT)
    request = Schema(("topics", _wanted), ("timeout_ms", Int32), ("validate_only", Boolean), _TAGS)
    response = Schema(
        ("throttle_ms", Int32), ("topics", CompactArray(*_outcome, *_size, ("configs", _configs), _TAGS)), _TAGS
    )


class IncrementalAlterConfigs(Call):
    """aiokafka's AlterConfigs resets every setting that it does not name."""

    key, version = 44, 0
    _resource = ("kind", Int8), ("name", _TEXT)
    _changes = Array(("name", _TEXT), ("operation", Int8), ("value", _TEXT))
    request = Schema(("resources", Array(*_resource, ("changes", _changes))), ("validate_only", Boolean))
    response = Schema(
        ("throttle_ms", Int32), ("outcomes", Array(("error_code", Int16), ("message", _TEXT), *_resource))
    )
