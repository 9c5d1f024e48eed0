"""Bearer tokens for the brokers and the schema registry: from a file, an OAuth issuer or AWS's signer."""

import base64
import math
import re
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, Protocol
from urllib.parse import quote, urlencode

import orjson
import structlog
import urllib3

from dispatcher.errors import DispatcherError, UsageError
from dispatcher.secret_files import Rotating
from dispatcher.settings.roads import public_url
from dispatcher.textfiles import read_text

# The other half of a token's life is the outage of its issuer that nobody notices.
_SHARE_BEFORE_RENEWAL = 0.5
_TRY_AGAIN_S, _LONGEST_PAUSE_S = 1.0, 30.0
# Issuers count and limit tokens, so a server that refuses all of them must not use up one a second.
_REPLACE_REFUSED_AFTER_S = 10.0
_UNSTATED_LIFE_S = 300.0
_ISSUER_TIMEOUT_S = 5.0
_MOST_REPLY_BYTES = 1 << 20
# Wider than RFC 6750, which some issuers exceed, but no JSON and nothing in quotes.
_TOKEN = re.compile(r"(?![{\"'])[!-~]+")

log = structlog.get_logger()


class NoToken(DispatcherError):
    """None can be had for now."""


class TokenRefused(NoToken):
    """Waiting will not mend it: the credentials or the address are wrong."""


class Tokens(Protocol):
    """Any thread may call."""

    @property
    def problem(self) -> str | None:
        """Why there is no newer token than the last."""

    def at_hand(self) -> str | None:
        """One that is valid. It never waits."""

    def get(self) -> str:
        """Waits for one if it must, or raises `NoToken`."""

    def keep_fresh(self) -> None:
        """Says that tokens are still in use. It is cheap, and never waits."""

    def note_refusal(self) -> None: ...


class TokenFile:
    """A token that another program keeps fresh."""

    def __init__(self, setting: str, path: str) -> None:
        self._setting, self._path = setting, path
        self._token = Rotating(self._read, path)

    @property
    def problem(self) -> str | None:
        has_expired = _seconds_left(self.get(), math.inf) <= 0
        return self._token.problem or (f"the token in {self._path} has expired" if has_expired else None)

    def get(self) -> str:
        return self._token.current()

    at_hand = get

    def keep_fresh(self) -> None:
        pass

    def note_refusal(self) -> None:
        pass

    def _read(self) -> str:
        if not _TOKEN.fullmatch(token := read_text(self._path).strip()):
            raise UsageError(f"{self._setting} {self._path} must hold one token, with no JSON, quotes or spaces")
        return token


class Grant(NamedTuple):
    token: str
    life_s: float


class RenewedTokens:
    """Asks for the next token in the background, while the last is still valid."""

    def __init__(self, ask: Callable[[], Grant], now: Callable[[], float] = time.monotonic) -> None:
        self._ask, self._now = ask, now
        self._token = ""
        self._asked_at = self._renew_at = self._expires_at = -math.inf
        self._failure: NoToken | None = None
        self._renewal: threading.Thread | None = None
        self._lock = threading.Lock()

    @property
    def problem(self) -> str | None:
        return str(failure) if (failure := self._failure) else None

    def at_hand(self) -> str | None:
        self.keep_fresh()
        return self._token if self._now() < self._expires_at else None

    def get(self) -> str:
        if not self.at_hand() and self._renewal:
            self._renewal.join(2 * _ISSUER_TIMEOUT_S)
        if token := self.at_hand():
            return token
        failure = self._failure or NoToken("no token has come in time")
        raise type(failure)(str(failure))

    def keep_fresh(self) -> None:
        with self._lock:
            if self._now() >= self._renew_at:
                self._renew_at = math.inf
                renewal = threading.Thread(target=self._renew, name="token renewal", daemon=True)
                renewal.start()
                # Not sooner, since `get` cannot wait for a thread that has not started.
                self._renewal = renewal

    def note_refusal(self) -> None:
        """It may have been revoked, or signed with a key that is no longer trusted."""
        with self._lock:
            if self._renew_at < math.inf and not self._failure:
                self._renew_at = min(self._renew_at, self._asked_at + _REPLACE_REFUSED_AFTER_S)

    def _renew(self) -> None:
        asked_at = self._now()
        try:
            token, life_s = self._ask()
        # Whatever it is, there must be a next try.
        except Exception as error:
            failure = error if isinstance(error, NoToken) else NoToken(f"no token: {type(error).__name__}")
            valid_s = max(0.0, self._expires_at - self._now())
            if self._token and not self._failure:
                log.warning("token_renewal_failed", error=str(failure), valid_for_s=round(valid_s))
            pause_s = min(max(_TRY_AGAIN_S, valid_s / 10), _LONGEST_PAUSE_S)
            self._failure, self._renew_at = failure, self._now() + pause_s
        else:
            if self._token and self._failure:
                log.info("token_renewed")
            self._token, self._failure, self._asked_at, self._expires_at = token, None, asked_at, asked_at + life_s
            self._renew_at = asked_at + max(_TRY_AGAIN_S, _SHARE_BEFORE_RENEWAL * life_s)


class Issuer:
    """OAuth's client credentials grant (RFC 6749, 4.4). It sends the secret only to the address that is set."""

    def __init__(self, url: str, client_id: str, secret: Callable[[], str], scope: str, ca_file: str) -> None:
        self._url, self._client_id, self._secret, self._ca_file = url, client_id, secret, ca_file
        self._name = f"the issuer {public_url(url)}"
        self._form = urlencode({"grant_type": "client_credentials"} | ({"scope": scope} if scope else {}))
        self._http = Rotating(self._open_pool, ca_file)

    def __call__(self) -> Grant:
        status, reply = self._post()
        if status == 200 and isinstance(token := reply.get("access_token"), str) and _TOKEN.fullmatch(token):
            return self._grant(token, reply.get("expires_in"))
        if status >= 500 or status in (408, 429):
            raise NoToken(f"{self._name} gave HTTP {status}")
        # Its description is left out, since some issuers quote the request in it.
        if isinstance(code := reply.get("error"), str) and re.fullmatch(r"[a-z_]{1,40}", code):
            raise TokenRefused(f"{self._name} refused the client {self._client_id}: {code}")
        raise TokenRefused(f"{self._name} gave HTTP {status} and no token; is that its token endpoint?")

    def _post(self) -> tuple[int, dict[str, Any]]:
        login = f"{quote(self._client_id, safe='')}:{quote(self._secret(), safe='')}"
        headers = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
        headers |= urllib3.make_headers(basic_auth=login) | {"Connection": "close"}
        try:
            with self._http.current().request(
                "POST", self._url, body=self._form, headers=headers, redirect=False, preload_content=False
            ) as reply:
                status, body = reply.status, reply.read(_MOST_REPLY_BYTES)
        except (urllib3.exceptions.HTTPError, OSError) as error:
            if error.args and isinstance(cause := error.args[0], ssl.SSLCertVerificationError):
                raise TokenRefused(f"{self._name} is not trusted: {cause.verify_message}") from None
            raise NoToken(f"{self._name} does not answer: {error}") from None
        return status, _as_object(body)

    def _grant(self, token: str, expires_in: Any) -> Grant:
        try:
            # Entra ID's older endpoints send it as text.
            life_s = float(expires_in)
        except (TypeError, ValueError):
            life_s = _seconds_left(token, _UNSTATED_LIFE_S)
        # A cache before the issuer repeats the first `expires_in` with a token that is older by now.
        if 0 < (left_s := _seconds_left(token, life_s)) < life_s:
            life_s = left_s
        if not 0 < life_s < math.inf:
            raise NoToken(f"{self._name} gave a token that has expired; is this machine's clock right?")
        return Grant(token, life_s)

    def _open_pool(self) -> urllib3.PoolManager:
        """An issuer is often public where the servers are not, so the system's authorities count too."""
        trust = ssl.create_default_context()
        trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
        try:
            if self._ca_file:
                trust.load_verify_locations(self._ca_file)
        except OSError as error:
            raise UsageError(f"cannot load {self._ca_file}: {error.strerror}") from None
        return urllib3.PoolManager(timeout=_ISSUER_TIMEOUT_S, retries=False, ssl_context=trust)


def msk_signer(region: str) -> Callable[[], Grant]:
    """Signs with the credentials that AWS's tools would find."""
    try:
        from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import generate_auth_token
        from botocore.exceptions import BotoCoreError, ClientError, PartialCredentialsError, ProfileNotFound
    except ImportError:
        raise UsageError("sasl_aws_region needs AWS's signer: pip install 'meal-dispatcher[msk]'") from None

    def sign() -> Grant:
        try:
            token, expires_at_ms = generate_auth_token(region)
        # The signer does not check whether it has found any.
        except (AttributeError, ValueError):
            raise TokenRefused("no AWS credentials were found in the environment, a profile or a role") from None
        except (PartialCredentialsError, ProfileNotFound) as error:
            raise TokenRefused(f"the AWS credentials cannot be used: {error}") from None
        except (BotoCoreError, ClientError, OSError) as error:
            raise NoToken(f"the AWS credentials cannot be fetched: {error}") from None
        return Grant(token, expires_at_ms / 1000 - time.time())

    return sign


def _seconds_left(token: str, unknown: float) -> float:
    """By a JWT's own word. Only its receiver checks the signature."""
    with suppress(IndexError, KeyError, TypeError, ValueError):
        return float(_as_object(base64.urlsafe_b64decode(token.split(".")[1] + "=="))["exp"]) - time.time()
    return unknown


def _as_object(raw: bytes) -> dict[str, Any]:
    with suppress(orjson.JSONDecodeError):
        if isinstance(value := orjson.loads(raw), dict):
            return value
    return {}
