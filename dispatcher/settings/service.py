"""The settings of the Kafka service."""

from typing import Annotated

from msgspec import Meta, Struct


class ServiceSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    bootstrap_servers: Annotated[str, Meta(description="Kafka brokers, as host:port separated by commas")] = ""
