"""Telling a refused login from a broker that is down. aiokafka takes both for the same, and tries again at once."""

import asyncio
import ssl
import time
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import structlog
from aiokafka.errors import KafkaConnectionError, for_code

from dispatcher.secret_files import Rotating
from dispatcher.settings.service import ServiceSettings
from dispatcher.stream.kafka.oauthbearer import NoTokenError, TokenProvider, broker_tokens
from dispatcher.stream.kafka.security import security_files, security_options
from dispatcher.tokens import NoToken, TokenRefused

# UNSUPPORTED_SASL_MECHANISM, ILLEGAL_SASL_STATE and SASL_AUTHENTICATION_FAILED.
_SASL_REFUSALS = tuple(for_code(code) for code in (33, 34, 58))
# In OpenSSL's names for the TLS alerts with which a server turns a client's certificate down.
_CERTIFICATE_ALERTS = ("CERTIFICATE", "UNKNOWN_CA", "ACCESS_DENIED", "HANDSHAKE_FAILURE", "DECRYPT_ERROR")
_TRY_AGAIN_S = 1.0
# The clients keep trying a broker that they need. One that has not refused for this long is down, or not needed.
_FORGET_AFTER_S = 15.0

log = structlog.get_logger()


class LoginRefusedError(KafkaConnectionError):  # type: ignore[misc]
    def __str__(self) -> str:
        return str(self.args[0])


@dataclass
class Refusal:
    cause: str
    first_at: float
    last_at: float


class Logins:
    """How the clients of one cluster log in, and which brokers do not let them."""

    def __init__(self, settings: ServiceSettings) -> None:
        self._settings = settings
        self._tokens = broker_tokens(settings, lambda: self._options.current()["sasl_plain_password"])
        self._options: Rotating[dict[str, Any]] = Rotating(
            partial(security_options, settings), *security_files(settings)
        )
        self._refusals: dict[str, Refusal] = {}
        # Until then a refusal is a mistake in the settings, and afterwards a rotation.
        self.has_succeeded = False

    def options(self) -> dict[str, Any]:
        """For a new connection, from the files as they are now."""
        if not self._tokens:
            return self._options.current()
        provider = TokenProvider(self._tokens, self._settings.sasl_extensions)
        return self._options.current() | {"sasl_oauth_token_provider": provider}

    async def prepare(self, address: str) -> None:
        """Before a new connection: waits for a token, if it needs one. An issuer that is down has refused nothing."""
        try:
            if self._tokens and not self._tokens.at_hand():
                await asyncio.to_thread(self._tokens.get)
        except TokenRefused as error:
            self._refuse(address, str(error))
        except NoToken as error:
            raise NoTokenError(str(error)) from None

    def keep_fresh(self) -> None:
        if self._tokens:
            self._tokens.keep_fresh()

    @property
    def obstacle(self) -> str | None:
        """What keeps new connections from logging in."""
        if refusal := self.refusal:
            return refusal.cause
        return self._tokens.problem if self._tokens and not self._tokens.at_hand() else None

    @property
    def refusal(self) -> Refusal | None:
        """The one that has lasted longest."""
        recent = filter(None, (self._refusal_within(_FORGET_AFTER_S, address) for address in self._refusals))
        return min(recent, key=lambda refusal: refusal.first_at, default=None)

    def fresh_refusal(self, address: str) -> Refusal | None:
        """While there is one, no client should try. A burst of failed logins can get an account locked."""
        return self._refusal_within(_TRY_AGAIN_S, address) if self.has_succeeded else None

    def note_success(self, address: str) -> None:
        self.has_succeeded = True
        if self._refusals.pop(address, None):
            log.info("login_accepted", broker=address)

    def raise_if_refused(self, address: str, error: BaseException) -> None:
        """`error` is what a new connection has failed with."""
        if not (cause := self._cause_of(error.__cause__) or self._cause_of(error)):
            return
        if self._tokens:
            self._tokens.note_refusal()
            cause += f" ({problem})" if (problem := self._tokens.problem) else ""
        self._refuse(address, f"{address} {cause}")

    def _refuse(self, address: str, cause: str) -> NoReturn:
        cause += f" ({self._options.problem})" if self._options.problem else ""
        now, known = time.monotonic(), self._refusal_within(_FORGET_AFTER_S, address)
        # A broker's own words may differ at each try.
        if self.has_succeeded and not known:
            log.error("login_refused", broker=address, error=cause)
        self._refusals[address] = Refusal(cause, known.first_at if known else now, now)
        raise LoginRefusedError(cause) from None

    def _refusal_within(self, seconds: float, address: str) -> Refusal | None:
        refusal = self._refusals.get(address)
        return refusal if refusal and time.monotonic() - refusal.last_at < seconds else None

    def _cause_of(self, error: BaseException | None) -> str | None:
        if isinstance(error, ssl.SSLCertVerificationError):
            return f"is not trusted: {error.verify_message}; see ssl_ca_file"
        if isinstance(error, ssl.SSLError):
            reason = getattr(error, "reason", None) or ""
            if "ALERT" in reason and any(alert in reason for alert in _CERTIFICATE_ALERTS):
                return f"refused the login by client certificate: {reason}; see ssl_cert_file"
        elif isinstance(error, _SASL_REFUSALS):
            settings = self._settings
            whose = f" of {settings.sasl_username}" if settings.sasl_username else ""
            # Of a token, only the broker's own words tell what is wrong.
            reason = error.args[0] if self._tokens and error.args and isinstance(error.args[0], str) else error.message
            return f"refused the {settings.sasl_mechanism} login{whose}: {reason}"
        return None
