"""Who may change the link. These checks run before a request's body is parsed."""

import hmac
import ipaddress
import os
from collections.abc import Sequence
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ofdm_link.processes.service import TOKEN_VARIABLE
from ofdm_link.text import MAX_SETTINGS_BYTES

_READING_METHODS = ("GET", "HEAD", "OPTIONS")
_BODY_METHODS = ("POST", "PUT", "PATCH")
_SERVICE_PATHS = ("/v1/plan",)
_TOO_LARGE = (413, "the request body is larger than the limit of 1 MiB")


def _cannot_be_rebound(host: str) -> bool:
    """Another site can point its own domain name at this machine, but not an address or a name without dots."""
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return "." not in host or host.endswith(".localhost")
    return True


class AccessControl:
    def __init__(self, app: ASGIApp, token: str | None, allowed_hosts: Sequence[str]) -> None:
        self._app = app
        self._token = token
        self._allowed_hosts = {host.lower() for host in allowed_hosts}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        refusal = self._refusal(scope)
        body = bytearray()
        while refusal is None:
            message = await receive()
            if message["type"] != "http.request":
                return None
            body += message.get("body", b"")
            refusal = _TOO_LARGE if len(body) > MAX_SETTINGS_BYTES else None
            if not message.get("more_body"):
                break
        if refusal:
            headers = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else None
            return await JSONResponse({"detail": refusal[1]}, refusal[0], headers)(scope, receive, send)
        unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        return await self._app(scope, replay, send)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers = Headers(scope=scope)
        changes = scope["method"] not in _READING_METHODS
        authority = headers.get("host", "").lower()
        try:
            host = urlsplit(f"//{authority}").hostname or ""
            origin = urlsplit(headers.get("origin", "").lower())
        except ValueError:
            return 400, "the Host or Origin header is malformed"
        if not (self._token or _cannot_be_rebound(host) or host in self._allowed_hosts):
            return 403, f"unknown Host: add it to receiver.allowed_hosts, or set {TOKEN_VARIABLE}"
        if changes and "origin" in headers and origin.netloc != authority:
            return 403, "a page from another origin cannot change the link"
        if self._token and (changes or scope["path"] in _SERVICE_PATHS):
            scheme, _, offered = headers.get("authorization", "").partition(" ")
            matches = hmac.compare_digest(offered.strip().encode("latin-1"), os.fsencode(self._token))
            if not (matches and scheme.lower() == "bearer"):
                return 401, f"this needs the header 'Authorization: Bearer' with the value of {TOKEN_VARIABLE}"
        if int(headers.get("content-length", 0)) > MAX_SETTINGS_BYTES:
            return _TOO_LARGE
        media_type = headers.get("content-type", "").partition(";")[0].strip().lower()
        if scope["method"] in _BODY_METHODS and media_type not in ("application/json", "application/merge-patch+json"):
            return 415, "send JSON, with the header 'Content-Type: application/json'"
        return None
