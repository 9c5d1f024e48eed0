import base64
import os
import queue
import ssl
import sys
import threading
from urllib.parse import parse_qs, urlsplit

import pytest
import trustme

from dispatcher.errors import UsageError
from dispatcher.feeds.registry_api import RegistryApi, RegistryDown
from dispatcher.settings import make_config
from dispatcher.settings.listing import shown_values
from dispatcher.stream.faults import FaultLog
from dispatcher.stream.kafka.logins import LoginRefusedError, Logins
from dispatcher.tokens import Grant, Issuer, NoToken, RenewedTokens, TokenFile, TokenRefused
from tests.support.issuer import CLIENT, SECRET, LocalIssuer
from tests.support.registry import StandInRegistry

OAUTH = {"security_protocol": "SASL_SSL", "sasl_mechanism": "OAUTHBEARER"}


@pytest.fixture
def issuer():
    with LocalIssuer() as issuer:
        yield issuer


def ask(issuer, ca_file=""):
    return Issuer(issuer.url, CLIENT, lambda: SECRET, "", ca_file)()


class Scene:
    """Tokens under a clock that the test sets, from an issuer that answers when the test does."""

    def __init__(self):
        self.now, self._answers = 0, queue.Queue()
        self.tokens = RenewedTokens(self._ask, lambda: self.now)
        self._answers.put(Grant("first", 100))
        assert self.tokens.get() == "first"
        self._settle()

    def _ask(self):
        if isinstance(answer := self._answers.get(), Exception):
            raise answer
        return answer

    def _renewals(self):
        return [thread for thread in threading.enumerate() if thread.name == "token renewal"]

    def _settle(self):
        for thread in self._renewals():
            thread.join()

    def asks_at(self, now):
        self.now = now
        self.tokens.keep_fresh()
        return bool(self._renewals())

    def answer(self, answer):
        self._answers.put(answer)
        self._settle()


def test_a_token_is_renewed_at_half_of_its_life_and_nobody_waits_for_that():
    scene = Scene()

    assert (scene.asks_at(49), scene.asks_at(50), scene.tokens.get()) == (False, True, "first")
    scene.answer(Grant("second", 100))
    assert (scene.tokens.get(), scene.asks_at(99)) == ("second", False)


@pytest.mark.parametrize("failure", [NoToken("it is down"), RuntimeError("a secret")])
def test_through_an_outage_the_last_token_serves_until_it_expires(failure):
    scene = Scene()
    assert scene.asks_at(50)
    scene.answer(failure)
    assert (scene.asks_at(54), scene.tokens.get(), scene.asks_at(100)) == (False, "first", True)
    scene.answer(failure)

    with pytest.raises(NoToken, match=r"it is down|RuntimeError$"):
        scene.tokens.get()
    assert scene.asks_at(101)
    scene.answer(Grant("second", 100))
    assert (scene.tokens.get(), scene.tokens.problem) == ("second", None)


def test_a_refused_token_is_replaced_early_but_not_at_each_refusal():
    scene = Scene()
    scene.tokens.note_refusal()

    assert (scene.asks_at(9), scene.asks_at(10)) == (False, True)
    scene.answer(Grant("second", 100))


def test_a_tokens_life_is_the_shorter_of_what_the_issuer_and_the_token_say(issuer):
    cached, by_a_clock_ahead = {"expires_in": 3600}, {"access_token": issuer.sign(-10), "expires_in": 600}
    replies = {60: {"expires_in": "60"}, 300: {"access_token": "opaque"}, 600: by_a_clock_ahead}
    for life_s, reply in (*replies.items(), (900, {}), (900, cached)):
        issuer.failure = 200, {"access_token": issuer.sign(900)} | reply
        assert life_s - 60 < ask(issuer).life_s <= life_s + 1


@pytest.mark.parametrize(
    ("reply", "kind", "complaint"),
    [
        ((400, {"error": "invalid_scope", "error_description": SECRET}), TokenRefused, "invalid_scope$"),
        ((307, {}), TokenRefused, "HTTP 307"),
        ((200, ["a page"]), TokenRefused, "token endpoint"),
        ((200, {"access_token": "a\x01b"}), TokenRefused, "no token"),
        ((200, {"access_token": "a", "expires_in": 0}), NoToken, "expired"),
        ((429, {"error": "slow_down"}), NoToken, "HTTP 429"),
    ],
)
def test_an_issuers_refusal_is_told_from_its_outage(issuer, reply, kind, complaint):
    issuer.failure = reply

    with pytest.raises(NoToken, match=complaint) as raised:
        ask(issuer)
    assert (raised.type, len(issuer.forms)) == (kind, 1)


def test_the_secret_goes_only_to_an_issuer_that_is_trusted(tmp_path):
    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with LocalIssuer(tls) as issuer:
        with pytest.raises(TokenRefused, match="not trusted"):
            ask(issuer)

        assert [ask(issuer, str(tmp_path / "ca.pem")).token] == issuer.tokens


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_is_read_as_saved_and_a_broken_one_leaves_the_last_token(tmp_path, encoding):
    (file := tmp_path / "token").write_text("\r\n abc.def \r\n", encoding)
    tokens = TokenFile("sasl_token_file", str(file))
    file.write_text("Bearer ghi")

    assert (tokens.get(), "must hold one token" in tokens.problem, "ghi" in tokens.problem) == ("abc.def", True, False)


@pytest.mark.parametrize("saved", ['{"access_token":"hush","refresh_token":"hush"}', '"hush"', "'hush'"])
def test_an_issuers_whole_reply_or_a_quoted_token_in_the_file_is_named_and_sent_nowhere(tmp_path, saved):
    (file := tmp_path / "token").write_text(saved)

    with pytest.raises(UsageError, match="no JSON, quotes") as refusal:
        TokenFile("sasl_token_file", str(file))
    assert "hush" not in str(refusal.value)


async def test_the_clients_secret_is_read_again_and_the_scope_is_asked_for(issuer, tmp_path):
    (file := tmp_path / "secret").write_text("outdated\n")
    login = {"sasl_username": CLIENT, "sasl_password_file": str(file), "sasl_scope": "kafka read"}
    logins = Logins(make_config(**OAUTH, sasl_token_url=issuer.url, **login).service)
    file.write_text(SECRET, "utf-8")

    await logins.prepare("broker")

    assert [await logins.options()["sasl_oauth_token_provider"].token()] == issuer.tokens
    assert issuer.forms == [{"grant_type": "client_credentials", "scope": "kafka read"}]


def test_the_registry_gets_a_token_and_confluents_headers_and_waits_while_there_is_none(issuer, tmp_path):
    def admits(headers):
        return headers["Authorization"].removeprefix("Bearer ") in issuer.tokens and headers["target-sr-cluster"] == "1"

    def api(**login):
        settings = {f"schema_registry_{name}": value for name, value in login.items()}
        common = {"schema_registry_url": registry.url, "schema_registry_headers": "target-sr-cluster=1"}
        return RegistryApi(make_config(**common, **settings).registry)

    client = {"token_url": issuer.url, "username": CLIENT, "password": SECRET}
    with StandInRegistry() as registry:
        registry.admits = admits
        registry.register("orders", schema := {"schema": '"string"'})
        assert api(**client).schema("/schemas/ids/1") == schema

        (file := tmp_path / "token").write_text("outdated")
        by_file = api(token_file=str(file))
        with pytest.raises(RegistryDown, match=r"HTTP 401.*its token"):
            by_file.schema("/schemas/ids/1")
        file.write_text(issuer.tokens[0])
        assert by_file.schema("/schemas/ids/1") == schema

        issuer.failure = 503, {}
        with pytest.raises(RegistryDown, match=r"no token for the schema registry.*HTTP 503"):
            api(**client).schema("/schemas/ids/1")


@pytest.fixture
def made_up_aws(monkeypatch, tmp_path):
    """Static credentials, and no way for the signer to look for others."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUP")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up")
    return make_config(**OAUTH, sasl_aws_region="eu-west-1").service


async def test_msk_gets_a_request_that_awss_signer_has_signed(made_up_aws):
    logins = Logins(made_up_aws)
    await logins.prepare("broker")

    token = await logins.options()["sasl_oauth_token_provider"].token()
    query = parse_qs(urlsplit(base64.urlsafe_b64decode(token + "==").decode()).query)
    key, _, region, *_ = query["X-Amz-Credential"][0].split("/")
    assert (query["Action"], key, region) == (["kafka-cluster:Connect"], "MADEUP", "eu-west-1")


async def test_half_of_aws_credentials_is_a_refusal(made_up_aws, monkeypatch):
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")

    with pytest.raises(LoginRefusedError, match="AWS_SECRET_ACCESS_KEY"):
        await Logins(made_up_aws).prepare("broker")


def test_without_the_signer_the_extra_is_named(made_up_aws, monkeypatch):
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer.MSKAuthTokenProvider", None)

    with pytest.raises(UsageError, match=r"meal-dispatcher\[msk\]"):
        Logins(made_up_aws)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        (OAUTH, "exactly one of"),
        (OAUTH | {"sasl_token_file": "absent", "sasl_token_url": "http://127.0.0.1:1"}, "exactly one of"),
        (OAUTH | {"sasl_token_file": "absent"}, "cannot read absent"),
        (OAUTH | {"sasl_token_file": "absent", "sasl_username": "ada"}, "only with sasl_token_url"),
        (OAUTH | {"sasl_token_url": "http://127.0.0.1:1"}, "needs sasl_username"),
        (OAUTH | {"sasl_token_url": "issuer"}, "sasl_token_url needs an address"),
        (OAUTH | {"sasl_extensions": "auth=other"}, "sasl_extensions"),
        (OAUTH | {"sasl_extensions": "logicalCluster"}, "sasl_extensions"),
        ({"sasl_mechanism": "OAUTHBEARER", "sasl_token_file": "absent"}, "set security_protocol"),
        ({"sasl_token_file": "absent"}, "unless sasl_mechanism is OAUTHBEARER"),
        ({"schema_registry_token_url": "http://127.0.0.1:1"}, "id and secret"),
        ({"schema_registry_token_file": "absent", "schema_registry_username": "ada"}, "a whole login"),
        ({"schema_registry_headers": "authorization=Bearer abc"}, "no place for a secret"),
    ],
)
def test_a_login_by_token_that_cannot_work_is_refused(settings, complaint):
    with pytest.raises(UsageError, match=complaint):
        config = make_config(**settings)
        Logins(config.service)
        RegistryApi(config.registry)


def test_what_is_shown_of_a_login_has_its_extensions_and_no_secret():
    login = {
        "sasl_token_url": "http://127.0.0.1:1/token?key=hush",
        "sasl_password": "hush",
        "sasl_extensions": "a=1,b=2",
    }
    config = make_config(**OAUTH, **login)
    command = FaultLog(config.service)._record_command(0)

    assert "--set sasl_extensions=a=1,b=2" in command
    assert "hush" not in command + repr(shown_values(config))
