"""A stand-in for a schema registry, on loopback: as much of Confluent's HTTP API as its serializers and we use."""

import base64
import json
import uuid
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qs, unquote, urlsplit

from tests.support.loopback import LoopbackServer


class StandInRegistry(LoopbackServer):
    def __init__(self):
        self.schemas, self.subjects, self.requests = [], {}, []
        # An HTTP status to give in place of every answer, and the "user:password" to insist on.
        self.failure = self.login = None
        # A test of each request's headers, for any other kind of login.
        self.admits = lambda headers: True
        # Apicurio has no GUIDs. Confluent finds a schema of another context only by its subject.
        self.has_guids, self.needs_subject = True, False
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                registry.requests.append(self.path)
                status, answer = registry.answer(self.path, body, self.headers.get("Authorization"))
                if not registry.admits(self.headers):
                    status, answer = 401, {"error_code": 401}
                self.send_response(status)
                self.send_header("Location", f"{registry.url}/elsewhere")
                self.end_headers()
                self.wfile.write(json.dumps(answer).encode())

            do_POST = do_GET

            def log_message(self, *_):
                pass

        super().__init__(Handler)

    def register(self, subject, schema):
        if schema not in self.schemas:
            self.schemas.append(schema)
        number, versions = self.schemas.index(schema) + 1, self.subjects.setdefault(subject, [])
        if number not in versions:
            versions.append(number)
        names = {"id": number, "guid": str(uuid.UUID(int=number)), "subject": subject}
        return schema | names | {"version": versions.index(number) + 1}

    def answer(self, path, body, authorization):
        if self.login and authorization != f"Basic {base64.b64encode(self.login.encode()).decode()}":
            return 401, {"error_code": 401}
        if self.failure:
            return self.failure, {"error_code": self.failure}
        match [unquote(part) for part in urlsplit(path).path.split("/")[1:]]:
            case ["subjects", subject, *_] if body:
                return 200, self.register(subject, json.loads(body))
            case ["subjects", subject, "versions", version] if subject in self.subjects:
                return 200, self.schemas[self.subjects[subject][int(version) - 1] - 1]
            case ["schemas", "ids", number] if int(number) in self._visible_ids(path):
                return 200, self.schemas[int(number) - 1]
            case ["schemas", "guids", guid] if self.has_guids:
                return 200, self.schemas[uuid.UUID(guid).int - 1]
            case ["schemas", "ids", number] if 0 <= int(number) < 2**31:
                return 404, {"error_code": 40403}
        return 404, {"error_code": 404}

    def _visible_ids(self, path):
        if not self.needs_subject:
            return range(1, len(self.schemas) + 1)
        (subject,) = parse_qs(urlsplit(path).query).get("subject", [""])
        return self.subjects.get(subject, ())
