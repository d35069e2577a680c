"""A client of Confluent Schema Registry's REST API, which tells an unknown schema from a failure to ask."""

import ssl
import time
from typing import Any, NamedTuple
from urllib.parse import quote

import httpx

from sketchd.config import RegistryConfig
from sketchd.config.limits import MAX_RECORD_DEPTH
from sketchd.decoding.formats.framing import SchemaId
from sketchd.decoding.rows import Unavailable
from sketchd.errors import UsageError

_TIMEOUT = httpx.Timeout(1.5)
# The registry's own codes for a subject, version or schema that it does not have. Any other 404 comes
# from a wrong URL or a proxy, and must not cost records.
_NOT_FOUND = (40401, 40402, 40403)
_REFUSALS = {
    401: "refused the login: check schema_registry's username and password, or token",
    403: "does not let this user read schemas",
    404: "does not answer as a Schema Registry does: check schema_registry's url",
}


class UnknownSchema(Exception):
    """The registry answered, and has no usable schema of this id."""


class Schema(NamedTuple):
    type: str
    text: str
    """For Protobuf, a FileDescriptorProto in base64."""
    references: dict[str, str]
    """The texts of all that it refers to, by name, each after those that it needs."""


class Registry:
    def __init__(self, config: RegistryConfig) -> None:
        self._url = config.url
        self._answers: dict[str, dict[str, Any]] = {}
        self._client = httpx.Client(
            base_url=config.url,
            auth=None if config.username is None else (config.username, config.password or ""),
            headers={"Authorization": f"Bearer {config.token}"} if config.token else None,
            verify=_tls(config),
            timeout=_TIMEOUT,
        )

    def schema(self, wanted: SchemaId, deadline: float) -> Schema:
        """Raises `UnknownSchema`, or `Unavailable`, also if `time.monotonic()` passes the deadline."""
        found = self._get(f"/schemas/{'ids' if isinstance(wanted, int) else 'guids'}/{wanted}", deadline)
        references: dict[str, str] = {}
        try:
            self._follow(found, references, deadline, 0)
        except (KeyError, TypeError):
            raise UnknownSchema("has references that cannot be read") from None
        return Schema(found.get("schemaType") or "AVRO", found["schema"], references)

    def _follow(self, schema: dict[str, Any], texts: dict[str, str], deadline: float, depth: int) -> None:
        if depth > MAX_RECORD_DEPTH:
            raise UnknownSchema("refers to itself")
        for reference in schema.get("references") or ():
            if reference["name"] not in texts:
                path = f"/subjects/{quote(reference['subject'], safe='')}/versions/{reference['version']:d}"
                referred = self._get(path, deadline, deleted="true")
                self._follow(referred, texts, deadline, depth + 1)
                texts[reference["name"]] = referred["schema"]

    def _get(self, path: str, deadline: float, **query: str) -> dict[str, Any]:
        """Answers are kept, so that each try gets further than the last, however slow the registry is."""
        if path not in self._answers:
            if time.monotonic() > deadline:
                raise self._down("is slow to answer")
            found = self._ask(path, query)
            # Only Protobuf has this form, and some registries refuse it for other types.
            if found.get("schemaType") == "PROTOBUF":
                found = self._ask(path, {**query, "format": "serialized"})
            self._answers[path] = found
        return self._answers[path]

    def _ask(self, path: str, query: dict[str, str]) -> dict[str, Any]:
        try:
            response = self._client.get(path, params=query)
        except httpx.HTTPError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise self._down(f"has a certificate that is not trusted: set ca_file ({error})") from None
            # An error about the request itself would quote its headers, and so the token.
            cause = (
                "the token is not a valid header" if isinstance(error, httpx.LocalProtocolError) else error
            )
            raise self._down(f"cannot be reached: {cause}") from None
        try:
            body = dict(response.json())
        except (ValueError, TypeError):
            body = {}
        status = response.status_code
        if status == 200 and isinstance(body.get("schema"), str):
            return body
        if status == 404 and body.get("error_code") in _NOT_FOUND:
            referred = path.startswith("/subjects")
            raise UnknownSchema(
                f"{f'refers to {path}, which ' * referred}is not in the registry at {self._url}"
            )
        raise self._down(_REFUSALS.get(404 if status == 200 else status, f"answered with HTTP {status}"))

    def _down(self, cause: str) -> Unavailable:
        return Unavailable(f"the schema registry at {self._url} {cause}")


def _tls(config: RegistryConfig) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
        if config.cert_file:
            context.load_cert_chain(config.cert_file, config.key_file, password="")
    except OSError as error:
        raise UsageError(f"schema_registry: cannot load ca_file, cert_file or key_file: {error}") from None
    return context
