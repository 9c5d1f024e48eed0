"""SASL/OAUTHBEARER: where the settings say that tokens come from, and the exchange with a broker."""

from collections.abc import Callable, Mapping

from aiokafka.abc import AbstractTokenProvider
from aiokafka.conn import OAuthAuthenticator
from aiokafka.errors import KafkaConnectionError

from dispatcher.errors import UsageError
from dispatcher.settings.service import ServiceSettings
from dispatcher.tokens import Issuer, RenewedTokens, TokenFile, Tokens, msk_signer

_SOURCES = ("sasl_token_file", "sasl_token_url", "sasl_aws_region")


def broker_tokens(settings: ServiceSettings, secret: Callable[[], str]) -> Tokens | None:
    """None under any other login. `secret` gives the SASL password of the moment."""
    given = [name for name in (*_SOURCES, "sasl_scope", "sasl_extensions") if getattr(settings, name)]
    if settings.sasl_mechanism != "OAUTHBEARER":
        if given:
            raise UsageError(f"{given[0]} is set, but has no use unless sasl_mechanism is OAUTHBEARER")
        return None
    if not settings.security_protocol.startswith("SASL"):
        raise UsageError(f"{settings.security_protocol} has no login by OAUTHBEARER: set security_protocol to SASL_SSL")
    if len(set(given).intersection(_SOURCES)) != 1:
        raise UsageError(f"OAUTHBEARER needs exactly one of {', '.join(_SOURCES)}")
    if url := settings.sasl_token_url:
        return RenewedTokens(Issuer(url, settings.sasl_username, secret, settings.sasl_scope, settings.ssl_ca_file))
    for name in ("sasl_username", "sasl_password", "sasl_password_file", "sasl_scope"):
        if getattr(settings, name):
            raise UsageError(f"{name} is set, but OAUTHBEARER uses it only with sasl_token_url")
    if settings.sasl_aws_region:
        return RenewedTokens(msk_signer(settings.sasl_aws_region))
    return TokenFile("sasl_token_file", settings.sasl_token_file)


class NoTokenError(KafkaConnectionError):  # type: ignore[misc]
    def __str__(self) -> str:
        return str(self.args[0])


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """It never waits, since a handshake that stands still looks like a silent broker. `Logins.prepare` waits."""

    def __init__(self, tokens: Tokens, extensions: Mapping[str, str]) -> None:
        self._tokens, self._extensions = tokens, extensions

    async def token(self) -> str:
        if not (token := self._tokens.at_hand()):
            raise NoTokenError(self._tokens.problem or "the token has expired")
        return token

    def extensions(self) -> Mapping[str, str]:
        return self._extensions


class Authenticator(OAuthAuthenticator):  # type: ignore[misc]
    """aiokafka takes any answer for a success. By RFC 7628, one that is not empty is a refusal.

    Once the client has acknowledged it, the broker fails the login in the usual way.
    """

    async def step(self, payload: bytes | None) -> tuple[bytes, bool] | None:
        return (b"\x01", True) if payload else await super().step(payload)
