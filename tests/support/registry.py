"""A small Schema Registry on loopback: the routes of Confluent's REST API that writers and readers use."""

import base64
import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit


class LocalRegistry:
    """`authorization` is the header that requests must carry. While `status` is set, it is every answer."""

    def __init__(self, authorization=None, tls=None):
        self.authorization = authorization
        self.status = None
        self.requests = []
        self._schemas, self._subjects = [], {}
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self._server.shutdown()
        self._server.server_close()

    def register(self, subject, schema, kind="AVRO", references=()):
        """Gives the id. `schema` is text, a dict of JSON, or the bytes of a FileDescriptorProto."""
        if not isinstance(schema, str):
            schema = base64.b64encode(schema).decode() if isinstance(schema, bytes) else json.dumps(schema)
        entry = {"schema": schema, "references": list(references)}
        if kind != "AVRO":  # the default, which answers leave out
            entry["schemaType"] = kind
        if entry not in self._schemas:
            self._schemas.append(entry)
        number = self._schemas.index(entry) + 1
        if number not in self._subjects.setdefault(subject, []):
            self._subjects[subject].append(number)
        return number

    @staticmethod
    def guid(number):
        return uuid.UUID(int=number << 64 | number)

    def answer(self, method, route, query, body):
        match method, route:
            case "POST", ["subjects", subject, *_]:
                kind = body.get("schemaType") or "AVRO"
                number = self.register(subject, body["schema"], kind, body.get("references") or ())
                version = self._subjects[subject].index(number) + 1
                return 200, {
                    **self._entry(number, {"format": ["serialized"]}),
                    "subject": subject,
                    "version": version,
                }
            case "GET", ["schemas", "ids" | "guids" as kind, wanted]:
                for number in range(1, len(self._schemas) + 1):
                    if wanted == str(number if kind == "ids" else self.guid(number)):
                        return 200, self._entry(number, query)
                return 404, {"error_code": 40403, "message": "Schema not found"}
            case "GET", ["subjects", subject, "versions", version]:
                if not 0 < int(version) <= len(self._subjects.get(subject, ())):
                    return 404, {"error_code": 40401, "message": "Subject not found"}
                entry = self._entry(self._subjects[subject][int(version) - 1], query)
                return 200, {**entry, "subject": subject, "version": int(version)}
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _entry(self, number, query):
        entry = {**self._schemas[number - 1], "id": number, "guid": str(self.guid(number))}
        if entry.get("schemaType") == "PROTOBUF" and query.get("format") != ["serialized"]:
            entry["schema"] = 'syntax = "proto3";'  # stands for the source text, which is not base64
        return entry


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, url = self.server.registry, urlsplit(self.path)
        registry.requests.append(self.path)
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
        if registry.status:
            status, answer = registry.status, {"error_code": registry.status, "message": "Not now"}
        elif registry.authorization not in (None, self.headers.get("Authorization")):
            status, answer = 401, {"error_code": 401, "message": "Unauthorized"}
        else:
            route = list(map(unquote, url.path.strip("/").split("/")))
            status, answer = registry.answer(self.command, route, parse_qs(url.query), body)
        data = json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_POST = do_GET

    def log_message(self, *arguments):
        pass
