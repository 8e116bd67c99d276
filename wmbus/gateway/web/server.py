"""The HTTP server: what every request must pass, the page's files, and the sockets."""

import asyncio
import errno
import logging
import os
from collections.abc import Callable, Iterable
from importlib import resources

from aiohttp import web
from aiohttp.typedefs import Handler

from wmbus.errors import Error, UsageError
from wmbus.gateway.web.access import Access
from wmbus.gateway.web.routes import NotFoundError, json_response

MOST_CONNECTIONS = 128
LARGEST_BODY = 65_536
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Server": "wmbus",
    "X-Content-Type-Options": "nosniff",
}
FILE_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
REMEDIES = {
    errno.EADDRINUSE: "stop the program that uses it, or give --web another port",
    errno.EACCES: "give --web a port above 1023",
}

# What aiohttp logs about a malformed request quotes it, password and all.
_SILENT = logging.Logger(__name__, logging.CRITICAL + 1)


class Server:
    def __init__(
        self, access: Access, routes: Iterable[web.RouteDef], failed: Callable[[], None]
    ) -> None:
        """`failed` reports the exception being handled."""
        self._access = access
        self._failed = failed
        app = web.Application(middlewares=[self._handle], client_max_size=LARGEST_BODY)
        app.add_routes([*routes, *_files()])
        app.on_response_prepare.append(_add_headers)
        self._runner = web.AppRunner(
            app,
            access_log=None,
            logger=_SILENT,
            handler_cancellation=True,
            keepalive_timeout=75,
            shutdown_timeout=1,
            auto_decompress=False,
        )
        self._listener: asyncio.Server | None = None

    async def start(self) -> str:
        """Returns the page's URL."""
        host, port = self._access.host, self._access.port
        shown = f"[{host}]" if ":" in host else host
        await self._runner.setup()
        try:
            self._listener = await asyncio.get_running_loop().create_server(
                self._accept, host, port
            )
        except (OSError, UnicodeError) as error:
            await self._runner.cleanup()
            code = getattr(error, "errno", None) or 0
            cause = os.strerror(code) if code > 0 else "the host is unknown"
            remedy = REMEDIES.get(code, "name an address of this machine, or 0.0.0.0 for all")
            raise Error(f"cannot serve the web page on {shown}:{port}: {cause}; {remedy}") from None
        return f"http://{shown}:{self._listener.sockets[0].getsockname()[1]}/"

    async def stop(self) -> None:
        if self._listener:
            self._listener.close()
            self._hang_up(keep=0)
            await self._runner.cleanup()

    def _accept(self) -> web.RequestHandler:
        """The oldest connection makes room: idle ones use up neither the files nor the places."""
        assert self._runner.server is not None
        self._hang_up(keep=MOST_CONNECTIONS - 1)
        return self._runner.server()

    def _hang_up(self, keep: int) -> None:
        assert self._runner.server is not None
        open_ones = [each.transport for each in self._runner.server.connections if each.transport]
        for transport in open_ones[: max(len(open_ones) - keep, 0)]:
            transport.abort()

    @web.middleware
    async def _handle(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if (refusal := self._refusal(request)) is not None:
            return refusal
        try:
            return await handler(request)
        except web.HTTPException as error:
            return _problem(error.status, error.reason.lower())
        except NotFoundError as error:
            return _problem(404, str(error))
        except Error as error:
            return _problem(400 if isinstance(error, UsageError) else 503, str(error))
        except (ConnectionError, web.RequestPayloadError):
            return _problem(400, "the request broke off")
        except Exception:
            self._failed()
            return _problem(500, "the gateway failed at this; its log says why")

    def _refusal(self, request: web.Request) -> web.Response | None:
        headers, client = request.headers, request.remote or ""
        if not self._access.knows_host(headers.get("Host", "")):
            return _problem(421, "unknown host name; allow it with --web-allow-host NAME")
        if headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and request.path != "/":
            return _problem(403, "other sites may link to the page, but not use its routes")
        if request.path == "/healthz":
            return None
        if self._access.is_locked_out(client):
            return _problem(429, "too many wrong passwords; wait a minute")
        if not self._access.admits(client, headers.get("Authorization")):
            response = _problem(401, "give the page's password, with any user name")
            response.headers["WWW-Authenticate"] = 'Basic realm="wmbus", charset="UTF-8"'
            return response
        return None


def _problem(status: int, text: str) -> web.Response:
    return json_response({"error": text}, status)


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


def _files() -> Iterable[web.RouteDef]:
    """A route for each file, so that no path from outside ever meets the file system."""
    for file in (resources.files(__package__) / "static").iterdir():
        if kind := FILE_TYPES.get(file.name.rpartition(".")[2]):
            path = "/" if file.name == "index.html" else f"/static/{file.name}"
            yield web.get(path, _sender(file.read_bytes(), kind))


def _sender(body: bytes, kind: str) -> Handler:
    async def send(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=kind, charset="utf-8")

    return send
