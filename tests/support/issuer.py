"""An OAuth issuer on loopback, for the client credentials grant. Its tokens are JWTs, signed with a key of its own."""

import base64
import json
import time
import uuid
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl, unquote_plus

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from tests.support.loopback import LoopbackServer

CLIENT, SECRET, AUDIENCE = "dispatcher:eu", "s3cret +/%~é", "kafka"


def _encoded(value):
    raw = value if isinstance(value, bytes) else json.dumps(value).encode()
    return base64.urlsafe_b64encode(raw).decode().rstrip("=")


class LocalIssuer(LoopbackServer):
    def __init__(self, tls=None):
        self.key = rsa.generate_private_key(65537, 2048)
        self.life_s, self.secret = 3600, SECRET
        # The status and body to give in place of a token.
        self.failure = None
        self.forms, self.tokens = [], []
        issuer = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
                status, answer = issuer.answer(form, self.headers["Authorization"])
                self.send_response(status)
                self.send_header("Location", issuer.url)
                self.end_headers()
                self.wfile.write(json.dumps(answer).encode())

            def log_message(self, *_):
                pass

        super().__init__(Handler, tls)
        self.url += "/token"

    @property
    def public_keys(self):
        modulus = self.key.public_key().public_numbers().n.to_bytes(256)
        return {"keys": [{"kty": "RSA", "kid": "1", "use": "sig", "alg": "RS256", "n": _encoded(modulus), "e": "AQAB"}]}

    def sign(self, life_s, audience=AUDIENCE):
        now = int(time.time())
        claims = {"iss": "local", "sub": CLIENT, "aud": audience, "jti": uuid.uuid4().hex}
        claims |= {"iat": min(now, now + life_s - 1), "exp": now + life_s + 1}
        signed = f"{_encoded({'alg': 'RS256', 'kid': '1'})}.{_encoded(claims)}"
        return f"{signed}.{_encoded(self.key.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256()))}"

    def answer(self, form, authorization):
        self.forms.append(form)
        login = list(map(unquote_plus, base64.b64decode(authorization.removeprefix("Basic ")).decode().split(":")))
        if self.failure:
            return self.failure
        if login != [CLIENT, self.secret] or form["grant_type"] != "client_credentials":
            return 401, {"error": "invalid_client", "error_description": f"there is no {login}"}
        self.tokens.append(self.sign(self.life_s))
        return 200, {"access_token": self.tokens[-1], "token_type": "Bearer", "expires_in": self.life_s}
