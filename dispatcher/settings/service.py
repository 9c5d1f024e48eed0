"""The settings of the Kafka service."""

import re
from datetime import UTC, datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

from dispatcher.settings.roads import check_url

Clock = Literal["wall", "event"]
SecurityProtocol = Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]
SaslMechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"]
Compression = Literal["snappy", "gzip", "lz4", "zstd", "none"]

TOPIC_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")
_SHADOW_NAME = re.compile(r"[A-Za-z0-9_-]*")
# As RFC 7628 spells a name and a value.
_EXTENSION = re.compile(r"(?!auth=)[A-Za-z]+=[ -~]+")


def _duration(description: str, least: float, most: float = 86_400) -> Meta:
    return Meta(ge=least, le=most, description=description)


def _retention(topics: str) -> Meta:
    return Meta(ge=60, le=10**10, description=f"The retention of {topics}, when the service creates it")


class ServiceSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    bootstrap_servers: Annotated[str, Meta(description="Kafka brokers, as host:port separated by commas")] = ""
    group: Annotated[str, Meta(description="The consumer group; empty means topic_prefix and `dispatcher`")] = ""
    take_over: Annotated[
        bool, Meta(description="Adopt the changelog or group of a stopped deployment with another group or topics")
    ] = False
    clock: Annotated[Clock, Meta(description="What closes a window: the wall clock, or the events' own times")] = "wall"
    shadow: Annotated[str, Meta(description="Run as the shadow of this name, with its own group, state and output")] = (
        ""
    )
    start_from: Annotated[
        str,
        Meta(description="Where to read from if there is no state: `earliest`, `latest`, or a Unix or ISO 8601 time"),
    ] = "earliest"
    metrics_host: Annotated[str, Meta(min_length=1, description="The address of the HTTP port")] = "127.0.0.1"
    metrics_port: Annotated[int, Meta(ge=0, le=65_535, description="The HTTP port; 0 takes any free one")] = 9464
    metrics_max_zones: Annotated[
        int, Meta(ge=0, le=10_000, description="Zones with metrics of their own, also in a replay; the rest share one")
    ] = 200
    threads: Annotated[
        int, Meta(ge=0, le=1024, description="Threads that solve slow zones, also in a replay; 0 is one a core")
    ] = 0

    topic_prefix: Annotated[str, Meta(description="Goes before every topic name")] = ""
    orders_topic: Annotated[str, Meta(description="The topic of order events")] = "orders"
    locations_topic: Annotated[str, Meta(description="The topic of driver events")] = "driver-locations"
    assignments_topic: Annotated[str, Meta(description="The topic of output events")] = "assignments"
    dead_letters_topic: Annotated[str, Meta(description="The topic of unusable records")] = "dead-letters"
    state_topic: Annotated[str, Meta(description="The compacted changelog")] = "dispatcher-state"
    journal_topic: Annotated[str, Meta(description="The topic that `record` reads")] = "dispatcher-journal"
    commands_topic: Annotated[str, Meta(description="The service's own input, for operators' events; empty is off")] = (
        ""
    )
    routes_topic: Annotated[str, Meta(description="The compacted topic of each driver's route; empty is off")] = ""
    partitions: Annotated[int, Meta(ge=1, le=10_000, description="Partitions of the state, if there is none yet")] = 6
    replication: Annotated[
        int,
        Meta(ge=0, le=100, description="Copies of a new topic; 0 is one a broker up to 3, or the cluster's default"),
    ] = 0
    retention_s: Annotated[int, _retention("any topic that is not compacted")] = 7 * 86_400
    compaction_lag_s: Annotated[
        int, Meta(ge=1, le=10**9, description="What is forgotten leaves the compacted topics within this time")
    ] = 6 * 3600
    dead_letter_values: Annotated[
        bool, Meta(description="Dead letters, logged exceptions and `check` may quote what a record holds")
    ] = True
    compression: Annotated[Compression, Meta(description="How the records that are written are compressed")] = "snappy"

    commit_interval_s: Annotated[float, _duration("The longest that consumed input stays uncommitted", 0.01)] = 5.0
    forward_grace_s: Annotated[float, _duration("A close waits this long for forwarded events", 0, 60)] = 1.0
    snapshot_interval_s: Annotated[float, _duration("How often the journal gets the whole state", 1)] = 3600.0
    idle_timeout_s: Annotated[float, _duration("The event clock stops waiting for an input this quiet", 0.1)] = 10.0
    session_timeout_s: Annotated[float, _duration("A silent instance loses its partitions after this", 1, 1800)] = 10.0
    broker_timeout_s: Annotated[float, _duration("A request or transaction that takes longer has failed", 1, 900)] = (
        30.0
    )
    broker_silence_s: Annotated[float, _duration("A broker with no sign of life for this long is dropped", 1)] = 4.0
    shutdown_timeout_s: Annotated[float, _duration("SIGTERM ends the service within this time", 1)] = 10.0
    stuck_after_s: Annotated[float, _duration("/healthz fails when a partition is stuck for this long", 1)] = 300.0

    security_protocol: Annotated[SecurityProtocol, Meta(description="How to reach the brokers")] = "PLAINTEXT"
    ssl_ca_file: Annotated[str, Meta(description="PEM authorities to trust; empty means the system's")] = ""
    ssl_cert_file: Annotated[str, Meta(description="The PEM client certificate, for mutual TLS")] = ""
    ssl_key_file: Annotated[str, Meta(description="Its PEM key, unless ssl_cert_file holds it")] = ""
    ssl_key_password: Annotated[str, Meta(description="The key's password", extra={"secret": True})] = ""
    sasl_mechanism: Annotated[SaslMechanism, Meta(description="How to log in by SASL")] = "PLAIN"
    sasl_username: Annotated[str, Meta(description="The SASL user, or the OAuth client's id")] = ""
    sasl_password: Annotated[str, Meta(description="Its password or client secret", extra={"secret": True})] = ""
    sasl_password_file: Annotated[str, Meta(description="A file that holds that password or secret")] = ""
    sasl_token_file: Annotated[str, Meta(description="For OAUTHBEARER: a file that holds the token")] = ""
    sasl_token_url: Annotated[str, Meta(description="For OAUTHBEARER: an OAuth issuer's token endpoint")] = ""
    sasl_scope: Annotated[str, Meta(description="The scope to ask that issuer for")] = ""
    sasl_aws_region: Annotated[str, Meta(description="For OAUTHBEARER: log in to MSK in this region by IAM")] = ""
    sasl_extensions: Annotated[dict[str, str], Meta(description="Sent with the token: NAME=VALUE,...")] = {}

    def __post_init__(self) -> None:
        if not _SHADOW_NAME.fullmatch(self.shadow):
            raise ValueError(f"{self.shadow!r} is no name for a shadow: use letters, digits, '_' and '-'")
        self.start_time()
        if self.sasl_token_url:
            check_url("sasl_token_url", self.sasl_token_url)
        if not re.fullmatch(r"[a-z0-9-]*", self.sasl_aws_region):
            raise ValueError(f"sasl_aws_region takes a name such as eu-west-1, not {self.sasl_aws_region!r}")
        for name, value in self.sasl_extensions.items():
            if not _EXTENSION.fullmatch(f"{name}={value}"):
                raise ValueError(f"sasl_extensions: {name!r} must be letters other than `auth`, with a value in ASCII")
        roles = [name.removesuffix("_topic") for name in self.__struct_fields__ if name.endswith("_topic")]
        names = [self.topic_name(role) for role in (*roles, "forwarded") if not self._is_off(role)]
        for name in names:
            if not TOPIC_NAME.fullmatch(name):
                raise ValueError(f"{name!r} is no topic name: use 1 to 249 letters, digits, '.', '_' and '-'")
            if names.count(name) > 1:
                raise ValueError(f"the topic {name!r} is named twice: each topic needs a name of its own")

    @property
    def own_prefix(self) -> str:
        """Goes before the names of all topics that are the service's own."""
        return f"{self.topic_prefix}shadow.{self.shadow}." if self.shadow else self.topic_prefix

    def _is_off(self, role: str) -> bool:
        return role in ("commands", "routes") and not getattr(self, f"{role}_topic")

    def topic_name(self, role: str) -> str:
        """Empty for a topic that is off."""
        if self._is_off(role):
            return ""
        if role == "forwarded":
            # Named after the changelog, so that two deployments can never share it.
            return f"{self.topic_name('state')}-forwarded"
        prefix = self.topic_prefix if role in ("orders", "locations") else self.own_prefix
        return f"{prefix}{getattr(self, f'{role}_topic')}"

    def start_time(self) -> float | None:
        """In Unix seconds, if `start_from` is a time. One with no offset is UTC."""
        text = self.start_from
        if text in ("earliest", "latest"):
            return None
        if re.fullmatch(r"\d{9,10}(\.\d+)?", text):
            return float(text)
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError(f"start_from takes earliest, latest, Unix seconds or ISO 8601, not {text!r}") from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

    def __repr__(self) -> str:
        """Leaves the passwords out of tracebacks and logs."""
        return f"ServiceSettings(bootstrap_servers={self.bootstrap_servers!r}, group={self.group!r}, ...)"
