"""A broker that enforces ACLs. Its PLAINTEXT listener may do anything, and a SASL login only what ACLs allow."""

from tools.kafka.broker import Broker

USER, PASSWORD = "dispatcher", "loopback-only"

_PROPERTIES = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",
    "sasl.enabled.mechanisms": "PLAIN",
    "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
        f'org.apache.kafka.common.security.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
    ),
}


def broker_with_authorizer() -> Broker:
    """`USER` logs in at `addresses["SASL_PLAINTEXT"]`."""
    return Broker(["SASL_PLAINTEXT"], _PROPERTIES)
