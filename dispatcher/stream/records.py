"""A consumed record."""

from aiokafka import TopicPartition
from msgspec import Struct


class Record(Struct, gc=False):
    """The fields that the service needs. aiokafka's own record takes longer to build than an event takes to parse."""

    source: TopicPartition
    offset: int
    key: bytes | None
    value: bytes | None
    timestamp_ms: int = 0
