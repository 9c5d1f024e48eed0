"""The settings of feeds, which are topics in a company's own format, and of the registry that holds their schemas."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from dispatcher.errors import UsageError
from dispatcher.settings.roads import check_url
from dispatcher.settings.service import TOPIC_NAME

FeedKind = Literal["orders", "drivers"]
Format = Literal["auto", "json", "avro", "protobuf"]


class RegistrySettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    schema_registry_url: Annotated[str, Meta(description="A Confluent-compatible registry; empty means none")] = ""
    schema_registry_username: Annotated[str, Meta(description="The user, or the OAuth client's id")] = ""
    schema_registry_password: Annotated[str, Meta(description="Its password or secret", extra={"secret": True})] = ""
    schema_registry_password_file: Annotated[str, Meta(description="A file that holds the password")] = ""
    schema_registry_token_file: Annotated[str, Meta(description="A file that holds a bearer token")] = ""
    schema_registry_token_url: Annotated[str, Meta(description="An OAuth issuer's token endpoint")] = ""
    schema_registry_scope: Annotated[str, Meta(description="The scope to ask that issuer for")] = ""
    schema_registry_headers: Annotated[dict[str, str], Meta(description="Sent with each request: NAME=VALUE,...")] = {}
    schema_registry_ca_file: Annotated[str, Meta(description="PEM authorities to trust; empty means the system's")] = ""
    schema_registry_timeout_s: Annotated[float, Meta(ge=0.1, le=300, description="The longest wait for a reply")] = 5.0

    def __post_init__(self) -> None:
        for name in ("schema_registry_url", "schema_registry_token_url"):
            if url := getattr(self, name):
                check_url(name, url)
        for name, value in self.schema_registry_headers.items():
            if name.lower() == "authorization":
                raise ValueError("schema_registry_headers is no place for a secret: use schema_registry_token_file")
            if not re.fullmatch(r"[A-Za-z0-9_-]+:[ -~]+", f"{name}:{value}"):
                raise ValueError(f"schema_registry_headers: {name!r} must be a header's name, with a value in ASCII")

    def __repr__(self) -> str:
        """Leaves the password out of tracebacks and logs."""
        return "RegistrySettings(...)"


class FeedSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One `[[feeds]]` table of the config file. docs/feeds.md explains each key."""

    topic: str | Annotated[tuple[str, ...], Meta(min_length=1)]
    kind: FeedKind
    format: Format = "auto"
    schema_file: str = ""
    message: str = ""
    framed: bool = False
    filter: str = ""
    fields: dict[str, Any] = {}
    constants: dict[str, Any] = {}
    ignore: tuple[str, ...] = ()
    types: dict[str, str] = {}
    snapshot: bool = False
    on_delete: str = "skip"
    unavailable_value: Annotated[str, Meta(min_length=1)] = "__debezium_unavailable_value"
    time_zone: str = "UTC"
    zones_file: str = ""
    zone_property: str = "name"

    @property
    def topics(self) -> tuple[str, ...]:
        return (self.topic,) if isinstance(self.topic, str) else self.topic


def read_feeds(tables: object, file: Path) -> tuple[FeedSettings, ...]:
    """The files that a feed names are found from the config file's folder."""
    if not isinstance(tables, list):
        raise UsageError(f"{file}: each feed goes in a table of its own, headed [[feeds]]")
    feeds = []
    for number, table in enumerate(tables, 1):
        try:
            feed = msgspec.convert(table, FeedSettings)
        except msgspec.ValidationError as error:
            raise UsageError(f"{file}, feed {number}: {error}") from None
        paths = {name: str(file.parent / table[name]) for name in ("schema_file", "zones_file") if table.get(name)}
        feeds.append(msgspec.structs.replace(feed, **paths))
    topics = [topic for feed in feeds for topic in feed.topics]
    for topic in topics:
        if not TOPIC_NAME.fullmatch(topic):
            raise UsageError(f"{file}: {topic!r} is no topic name: use 1 to 249 letters, digits, '.', '_' and '-'")
        if topics.count(topic) > 1:
            raise UsageError(f"{file}: the topic {topic!r} is in two feeds")
    return tuple(feeds)
