"""TLS and SASL settings as aiokafka's options."""

import ssl
from typing import Any

from dispatcher.errors import UsageError
from dispatcher.settings.service import ServiceSettings
from dispatcher.textfiles import read_text


def security_options(settings: ServiceSettings) -> dict[str, Any]:
    protocol = settings.security_protocol
    options: dict[str, Any] = {"security_protocol": protocol}
    if protocol.endswith("SSL"):
        options["ssl_context"] = _tls_context(settings)
    elif settings.ssl_ca_file or settings.ssl_cert_file or settings.ssl_key_file:
        raise UsageError(
            f"TLS files are set, but {protocol} is not encrypted: set security_protocol to SSL or SASL_SSL"
        )
    if protocol.startswith("SASL"):
        options |= _sasl_options(settings)
    elif settings.sasl_username:
        raise UsageError(f"sasl_username is set, but {protocol} has no login: set security_protocol to SASL_SSL")
    return options


def security_files(settings: ServiceSettings) -> tuple[str, ...]:
    """All that `security_options` may read."""
    return settings.ssl_ca_file, settings.ssl_cert_file, settings.ssl_key_file, settings.sasl_password_file


def _tls_context(settings: ServiceSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ssl_ca_file or None)
    except OSError as error:
        raise UsageError(f"cannot load ssl_ca_file {settings.ssl_ca_file}: {error.strerror}") from None
    # Python 3.13 turns this on, and then refuses a CA from a plain `openssl req -x509`, which Kafka's clients accept.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.ssl_key_file and not settings.ssl_cert_file:
        raise UsageError("ssl_key_file needs ssl_cert_file")
    if settings.ssl_cert_file:
        try:
            # With no password at all, OpenSSL would prompt for one.
            password = settings.ssl_key_password
            context.load_cert_chain(settings.ssl_cert_file, settings.ssl_key_file or None, lambda: password)
        except OSError as error:
            problem = f"cannot load ssl_cert_file {settings.ssl_cert_file} and its key: {error.strerror}"
            raise UsageError(f"{problem}; check ssl_key_file and ssl_key_password") from None
    return context


def _sasl_options(settings: ServiceSettings) -> dict[str, Any]:
    if settings.sasl_mechanism == "OAUTHBEARER" and not settings.sasl_token_url:
        return {"sasl_mechanism": settings.sasl_mechanism}
    # For an issuer of tokens, these are the client's id and secret.
    password = settings.sasl_password
    if not password and settings.sasl_password_file:
        # Spaces within its line may be part of a password. Blank lines never are.
        password = next((line for line in read_text(settings.sasl_password_file).split("\n") if line.strip()), "")
    if not settings.sasl_username or not password:
        raise UsageError("SASL needs sasl_username, and a password in DISPATCHER_SASL_PASSWORD or sasl_password_file")
    return {
        "sasl_mechanism": settings.sasl_mechanism,
        "sasl_plain_username": settings.sasl_username,
        "sasl_plain_password": password,
    }
