"""The HTTP server: the routes, the page's files and the refusals."""

import os
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

from aiohttp import web

from closebell.errors import ClosebellError, InputError
from closebell.feed.web import desk_routes, index_routes, stream_routes
from closebell.feed.web.access import Access, Forbidden, Unauthorised
from closebell.feed.web.openapi import document
from closebell.feed.web.replies import Problem
from closebell.feed.web.routing import NotFound, Route, Sources, json_reply, parse_query

ROUTES = [*index_routes.ROUTES, *stream_routes.ROUTES, *desk_routes.ROUTES]
_MOST_BODY_BYTES = 64 * 1024
_PAGE = Path(__file__).parents[1] / "page"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "Cache-Control": "no-cache",
    # Should an index's name ever reach the page as markup, it could still run and fetch nothing.
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
}
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def listen(host: str, port: int) -> socket.socket:
    """Take the port before the slow work of starting, so that a clash is told at once."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address, family=family, backlog=1024)
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "there is no such host"
        raise InputError(
            f"Cannot listen on {host}, port {port} ({cause}). Choose another --port or --host."
        ) from None


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


@asynccontextmanager
async def serving(sources: Sources, listener: socket.socket, access: Access) -> AsyncIterator[None]:
    app = web.Application(middlewares=[_refusals], client_max_size=_MOST_BODY_BYTES)
    app.on_response_prepare.append(partial(_add_headers, access))
    for route in ROUTES:
        # An id may hold braces, which the usual pattern would refuse.
        path, answer = (
            route.path.replace("{index}", "{index:[^/]+}"),
            partial(_answer, route, sources, access),
        )
        if route.body:
            app.router.add_post(path, answer)
            continue
        app.router.add_get(path, answer, allow_head=not route.streams)
        if access.origins:
            # A browser asks first, and with no token.
            app.router.add_options(path, _fixed(partial(web.Response, status=204)))
    # These hold no data, and the page must load before it can ask for the token.
    app.router.add_get(
        "/openapi.json", _fixed(lambda: json_reply(document(ROUTES, token=bool(access.token))))
    )
    app.router.add_get("/healthz", _fixed(lambda: web.Response(text="ok\n")))
    for file in sorted(file for file in _PAGE.rglob("*") if file.is_file()):
        path = "/" if file.name == "index.html" else f"/page/{file.relative_to(_PAGE).as_posix()}"
        kind = _TYPES.get(file.suffix, "text/plain")
        app.router.add_get(
            path, _fixed(partial(web.Response, text=file.read_text("utf-8"), content_type=kind))
        )
    runner = web.AppRunner(app, access_log=None, handler_cancellation=True, shutdown_timeout=0.2)
    await runner.setup()
    try:
        await web.SockSite(runner, listener, backlog=1024).start()
        yield
    finally:
        await runner.cleanup()
        await sources.explainer.close()
        if sources.controls:
            await sources.controls.close()


async def _answer(route: Route, sources: Sources, access: Access, request: web.Request) -> web.StreamResponse:
    if route.for_operators:
        request[desk_routes.OPERATOR] = access.operator(request)
    else:
        access.reader(request)
    return await route.handler(sources, request, parse_query(request, route.query))


def _fixed(reply: Callable[[], web.Response]) -> Handler:
    async def handler(_: web.Request) -> web.Response:
        return reply()

    return handler


@web.middleware
async def _refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPNotFound:
        return json_reply(Problem("There is no such route. /openapi.json lists them."), 404)
    except web.HTTPMethodNotAllowed as error:
        method = "POST" if "POST" in error.allowed_methods else "GET"
        refusal = json_reply(Problem(f"That route takes only {method}."), 405)
        refusal.headers["Allow"] = method
    except web.HTTPRequestEntityTooLarge:
        refusal = json_reply(Problem(f"A body may have {_MOST_BODY_BYTES:,} bytes."), 413)
    except Unauthorised as error:
        refusal = json_reply(Problem(str(error)), 401)
        refusal.headers["WWW-Authenticate"] = "Bearer"
    except Forbidden as error:
        refusal = json_reply(Problem(str(error)), 403)
    except InputError as error:
        refusal = json_reply(Problem(str(error)), 404 if isinstance(error, NotFound) else 400)
    except ClosebellError as error:
        refusal = json_reply(Problem(str(error)), 503)
        refusal.headers["Retry-After"] = "5"
    return refusal


async def _add_headers(access: Access, request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS | access.cors_headers(request))
    if access.operators:
        # Another site must not lay its own page over the desk's buttons.
        response.headers["Content-Security-Policy"] += "; frame-ancestors 'none'"
