"""Serve the page, and pass its requests on to a session."""

from __future__ import annotations

import base64
import json
import math
import secrets
import socket
import threading
import webbrowser
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import numpy as np
import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from .._io.project import Conflict
from .._marking.session import Session
from .guards import Guard

MOST_BYTES = 64 * 2**20  # of one request
USUAL_PORT = 8642
_PAGE = Path(__file__).parent / "page"
# Stated here, since Windows may have another type for scripts in its registry.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
# The methods of `Session` that the page may call, with JSON for their arguments.
_CALLS = {
    *(
        "project",
        "status",
        "image",
        "shapes",
        "edit",
        "set_class",
        "set_size",
        "train_own_model",
    ),
    *("suggestions", "target_at", "next_area", "bring_in", "set_groups"),
    *("start_survey", "cancel_survey", "results", "targets", "detections"),
    *("open_window", "confirm_window"),
}

Handler = Callable[[Request], Awaitable[Response]]


class _TooLarge(ValueError):
    """Raised for a request beyond `MOST_BYTES`."""


def _plain(value: Any) -> Any:
    """Return a value as JSON can hold it. NaN and infinity become null."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_json(value: Any, status: int = 200) -> Response:
    try:
        text = json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        text = json.dumps(_plain(value))
    return Response(text, status, media_type="application/json")


def _with_errors(handler: Handler) -> Handler:
    """Turn an error into a message. Only after one of status 507 is it worth trying again."""

    async def handle(request: Request) -> Response:
        try:
            return await handler(request)
        except (ValueError, TypeError, OSError, ImportError, RecursionError) as error:
            statuses = {Conflict: 409, _TooLarge: 413, OSError: 507}
            status = next(
                (code for kind, code in statuses.items() if isinstance(error, kind)), 400
            )
            return _as_json({"error": str(error)}, status)

    return handle


async def _body(request: Request) -> bytes:
    too_large = _TooLarge(
        f"That is over the limit of {MOST_BYTES >> 20} MB. Send less at a time."
    )
    if int(request.headers.get("content-length", 0)) > MOST_BYTES:
        raise too_large
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MOST_BYTES:
            raise too_large
    return bytes(body)


def make_app(session: Session, token: str, port: int) -> Guard:
    files = {file.name: file for file in _PAGE.iterdir() if file.suffix in _TYPES}

    async def page(request: Request) -> Response:
        if (file := files.get(request.path_params.get("name", "index.html"))) is None:
            return Response("There is no such page.", 404)
        return Response(file.read_bytes(), media_type=_TYPES[file.suffix])

    def answer(name: str, body: bytes) -> Response:
        arguments = json.loads(body)
        if name == "bring_in":
            uploads = dict(dict(arguments).get("uploads", {}))
            arguments["uploads"] = {
                key: base64.b64decode(text) for key, text in uploads.items()
            }
        return _as_json(getattr(session, name)(**arguments))

    async def call(request: Request) -> Response:
        if (name := request.path_params["name"]) not in _CALLS:
            return _as_json({"error": "The server does not know that. Reload the page."}, 404)
        return await run_in_threadpool(answer, name, await _body(request))

    async def tile(request: Request) -> Response:
        image, level, row, column = request.path_params.values()
        bands, ranges = (
            request.query_params.get(key, "").split(",") for key in ("bands", "ranges")
        )
        arguments = image, (level, row, column), list(map(int, bands)), list(map(float, ranges))
        return Response(
            await run_in_threadpool(session.tile, *arguments), media_type="image/png"
        )

    async def download(request: Request) -> Response:
        name, query = request.path_params["name"], request.query_params
        content = await run_in_threadpool(
            session.download, name, int(query.get("image", 0)), query.get("by")
        )
        headers = {"content-disposition": f'attachment; filename="{name}"'}
        return Response(content, headers=headers, media_type="application/octet-stream")

    routes = [
        Route("/", page),
        Route("/{name}", page),
        Route("/call/{name}", _with_errors(call), methods=["POST"]),
        Route("/tile/{image:int}/{level:int}/{row:int}/{column:int}", _with_errors(tile)),
        Route("/download/{name}", _with_errors(download)),
    ]
    return Guard(Starlette(routes=routes), token, port)


def _listen(port: int | None) -> socket.socket:
    """Listen on this machine alone. With no `port`, take the usual one or else a free one."""
    try:
        return socket.create_server(("127.0.0.1", USUAL_PORT if port is None else port))
    except (OSError, OverflowError) as error:
        if port is None:
            return _listen(0)
        raise OSError(
            f"Port {port} cannot be used ({error}). Pass --port 0 for a free one."
        ) from None


def serve(session: Session, port: int | None, opens_browser: bool) -> None:
    """Serve until the process is interrupted."""
    with _listen(port) as listener:
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        address = f"http://127.0.0.1:{port}/?token={token}"
        print(
            f"Open {address}\nYour work is saved in {session.workspace.place.folder} as you "
            "go. Ctrl-C stops.",
            flush=True,
        )
        if opens_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        config = uvicorn.Config(
            make_app(session, token, port),
            log_level="error",
            lifespan="off",
            ws="none",
            proxy_headers=False,
            timeout_graceful_shutdown=2,
        )
        uvicorn.Server(config).run([listener])
