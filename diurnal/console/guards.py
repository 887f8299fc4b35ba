"""Who may see the console, and who may act through it."""

from __future__ import annotations

import base64
import binascii
import hmac
import ipaddress
from collections.abc import Awaitable, Callable
from typing import Any
from urllib.parse import urlsplit

from aiohttp import web

OPEN_PATHS = ("/healthz", "/readyz")  # probes carry no token, and these tell nothing of the site
HEADERS = {
    # Only our own scripts run, so a name or a note can never become one. Plotly styles itself inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def guard(token: str | None) -> Any:
    @web.middleware
    async def guarded(request: web.Request, handler: Callable[[web.Request], Awaitable[Any]]) -> Any:
        if request.path not in OPEN_PATHS:
            _admit(request, token)
        if request.method not in ("GET", "HEAD"):
            _require_own_page(request)
        response = await handler(request)
        response.headers.update(HEADERS)
        return response

    return guarded


def _admit(request: web.Request, token: str | None) -> None:
    if token and not hmac.compare_digest(_presented(request), token.encode()):
        ask = {"WWW-Authenticate": 'Basic realm="Diurnal: any name, and the token as password"'}
        raise web.HTTPUnauthorized(text="This console needs its token.", headers=ask)
    # Another site can point its own name at this machine, but it cannot make that name "localhost".
    if not token and not is_loopback(_hostname(f"//{request.host}")):
        raise web.HTTPForbidden(text="Without a token, the console answers only as localhost.")


def _presented(request: web.Request) -> bytes:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    try:
        return base64.b64decode(given).partition(b":")[2] if scheme.lower() == "basic" else given.encode()
    except (binascii.Error, ValueError):
        return b""


def _require_own_page(request: web.Request) -> None:
    origin = request.headers.get("Origin")
    if origin is not None and origin.partition("://")[2] != request.host:
        raise web.HTTPForbidden(text="Actions are refused from other origins.")
    if request.content_type != "application/json":  # which a form on another site cannot send
        raise web.HTTPUnsupportedMediaType(text="Send the action as application/json.")


def _hostname(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""
