"""Keep everybody out but the person who started the server, as Jupyter Server does."""

from __future__ import annotations

import re
import secrets
from typing import Any

from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response

# Any port, since a tunnel may give the server another. A name that only resolves to this
# machine is refused, or a web page could reach it by rebinding that name.
_OWN_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d+)?")
_HEADERS = {
    "content-security-policy": (
        "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'; "
        "base-uri 'none'; form-action 'none'"
    ),
    "x-frame-options": "DENY",
    "x-content-type-options": "nosniff",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}


class Guard:
    """Wraps the application. The address's token becomes a cookie that scripts cannot read."""

    def __init__(self, app: Any, token: str, port: int) -> None:
        self._app, self._token = app, token
        self._cookie = f"qfd-{port}"  # cookies do not tell ports apart

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] != "http":
            return

        async def send_with_headers(message: Any) -> None:
            if message["type"] == "http.response.start":
                added = [(name.encode(), value.encode()) for name, value in _HEADERS.items()]
                message = message | {"headers": [*message.get("headers", []), *added]}
            await send(message)

        await (self._answer(Request(scope)) or self._app)(scope, receive, send_with_headers)

    def _is_token(self, text: str | None) -> bool:
        return secrets.compare_digest(
            (text or "").encode(errors="replace"), self._token.encode()
        )

    def _answer(self, request: Request) -> Response | None:
        """Return what is to be sent in place of the application's answer, if anything."""
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        if not _OWN_HOST.fullmatch(host):
            return PlainTextResponse("Open this page as localhost.", 403)
        is_stranger = origin != f"http://{host}" and (
            origin is not None or request.method != "GET"
        )
        if is_stranger:
            return PlainTextResponse("Only the page itself may ask that.", 403)
        if request.url.path == "/" and self._is_token(request.query_params.get("token")):
            response = RedirectResponse("/", 303)
            response.set_cookie(self._cookie, self._token, httponly=True, samesite="lax")
            return response
        if not self._is_token(request.cookies.get(self._cookie)):
            return PlainTextResponse("Open the whole address that qfd mark has printed.", 403)
        return None
