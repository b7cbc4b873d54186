"""Asking a web service for JSON, with retries, and without ever showing the key."""

import http.client
import json
import ssl
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from time import sleep
from typing import Any
from urllib.parse import quote_plus, urlencode, urlsplit

from hcest.data import limits
from hcest.data.formats.json_tables import parse_json, service_error
from hcest.data.text import decode, detect_encoding
from hcest.errors import InputError

WAITS = (1, 2, 4, 8, 16, 32)  # seconds; together they outlast a limit on requests a minute
LONGEST_WAIT = 120
TIMEOUT = 60
_TRANSIENT = (408, 429, 500, 502, 503, 504)


class _TryAgain(Exception):
    def __init__(self, reason: str, wait: int = 0) -> None:
        self.reason, self.wait = reason, wait


@dataclass(frozen=True)
class Service:
    name: str
    url: str
    key_parameter: str
    key: str = field(repr=False)
    report: Callable[[str], None]

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            is_web = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_web = False
        if not is_web or "?" in self.url or not self.url.isascii() or " " in self.url:
            raise InputError(f"The address of {self.name} must be like https://host/path.")

    def get(self, path: str, parameters: Mapping[str, Any]) -> Any:
        query = urlencode({**parameters, self.key_parameter: self.key})
        waits = iter(WAITS)
        while True:
            try:
                return self._once(f"{self.url.rstrip('/')}{path}?{query}")
            except _TryAgain as failure:
                reason, asked = self._without_key(failure.reason), failure.wait
            wait = next(waits, None)
            if wait is None or asked > LONGEST_WAIT:
                when = f"in {asked} seconds, as it asks" if asked else "later"
                raise InputError(
                    f"{self.name} did not deliver ({reason}). Check the network and try again "
                    f"{when}; what has arrived is kept."
                )
            self.report(f"{self.name}: {reason}; trying again in {max(wait, asked)} s")
            sleep(max(wait, asked))

    def _once(self, url: str) -> Any:
        status, retry_after, body = self._download(url)
        if status in _TRANSIENT:
            seconds = int(retry_after) if retry_after.isdecimal() and len(retry_after) < 9 else 0
            raise _TryAgain(f"HTTP {status}", seconds)
        try:
            # BEA echoes the key in every reply, and does not always write UTF-8.
            document = parse_json(self._without_key(decode(body, detect_encoding(body))))
            # JSON escapes could have hidden it from the first pass.
            document = json.loads(self._without_key(json.dumps(document)))
        except (InputError, ValueError, RecursionError):
            if status == 200:
                raise _TryAgain("the reply is not JSON") from None
            document = None
        message = service_error(document)
        if message or status != 200:
            raise InputError(
                f"{self.name} refused the request: {message or f'HTTP {status}'}".rstrip(".")
                + f". Check {self.name}_API_KEY and the address {self.url}."
            )
        return document

    def _download(self, url: str) -> tuple[int, str, bytes]:
        request = urllib.request.Request(url, headers={"User-Agent": "hcest"})
        try:
            try:
                reply = urllib.request.urlopen(request, timeout=TIMEOUT)
            except urllib.error.HTTPError as error:
                reply = error
            with reply:
                body = reply.read(limits.FILE_BYTES + 1)
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise InputError(
                    f"The certificate of {self.name} cannot be verified. Behind a proxy, point "
                    "SSL_CERT_FILE at your organisation's certificates."
                ) from None
            raise _TryAgain(str(cause) or type(cause).__name__) from None
        limits.check_size(f"The reply of {self.name}", len(body), limits.FILE_BYTES)
        return reply.status, reply.headers.get("Retry-After", ""), body

    def _without_key(self, text: str) -> str:
        for spelling in (self.key, self.key.upper(), self.key.lower(), quote_plus(self.key)):
            text = text.replace(spelling, "KEY")
        return text
