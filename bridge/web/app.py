"""The HTTP server and its routes."""

import asyncio
import gzip
import json
import logging
from collections.abc import Callable, Container
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from functools import partial
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError

from bridge import pcap
from bridge.plant import Endpoint
from bridge.server.server import cannot_listen
from bridge.server.tcp import listen
from bridge.service import Service
from bridge.web import metrics, registers, status, traffic
from bridge.web.access import Access
from bridge.web.connections import Connections, Counted
from bridge.web.points import Json
from bridge.web.rates import Rates

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    # With trusted types and no policy to make them, the browser refuses to parse any string as markup.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",  # a proxy that kept a reply would show old values as live
}
_MOST_REGISTERS = 1000
_LONGEST_SEARCH = 200
_ACCEPT_BACKLOG = 128  # asyncio accepts this many at a time, before the cap on connections can act.

log = logging.getLogger(__name__)
# A malformed request gets status 400. Its traceback would only let any client fill the log.
log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


class Web:
    def __init__(self, service: Service, endpoint: Endpoint) -> None:
        self.endpoint = endpoint  # as bound, once started
        self._service = service
        self._rates = Rates(service)
        self._connections = Connections()
        self._listener: asyncio.Server | None = None
        self._following: asyncio.Task[None] | None = None
        # Modbus clients share the event loop, so whatever grows with the plant is done in a thread. In just
        # one, since each more would take turns at the interpreter from the loop and the buses.
        self._worker = ThreadPoolExecutor(1, "web")
        self._access = Access(service.http_policy)
        app = web.Application(middlewares=[self._access.guard])
        app.on_response_prepare.append(self._before_reply)
        app.add_routes(
            [
                _file("/", _STATIC / "index.html"),
                *(_file(f"/static/{path.name}", path) for path in _STATIC.iterdir() if path.suffix in _TYPES),
                web.get("/metrics", self._metrics),
                web.get("/healthz", self._health),
                web.get("/readyz", self._readiness),
                web.get("/api/status", self._status),
                web.get("/api/device", self._device),
                web.get("/api/registers", self._registers),
                web.get("/api/traffic", self._traffic),
                web.get("/api/traffic.pcap", self._capture),
            ]
        )
        # Cancelling takes the request of a client that has given up out of the worker's queue.
        self._runner = web.AppRunner(
            app, logger=log, access_log=None, handler_cancellation=True, shutdown_timeout=1
        )

    async def start(self) -> None:
        """Raises OSError with one line that gives the remedy, and then leaves nothing open."""
        policy = self._service.http_policy
        policy.apply()
        await self._runner.setup()
        http = self._runner.server
        assert http
        try:
            self._listener = await listen(
                self.endpoint, lambda: Counted(http, self._connections, policy), _ACCEPT_BACKLOG
            )
        except (OSError, UnicodeError) as error:
            await self.stop()
            raise cannot_listen(self.endpoint, "http.listen", error) from None
        self.endpoint = Endpoint(*self._listener.sockets[0].getsockname()[:2])
        self._following = asyncio.create_task(self._rates.follow())

    async def stop(self) -> None:
        if self._following:
            self._following.cancel()
        if self._listener:
            self._listener.close()
        await self._runner.cleanup()
        self._access.close()
        self._worker.shutdown(wait=False, cancel_futures=True)

    async def _before_reply(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)
        if request.transport:
            self._connections.use(request.transport)

    async def _render(
        self, request: web.Request, view: Callable[[Service], bytes], kind: str
    ) -> web.Response:
        # A reload replaces the plant, its buses and its map together. The copy keeps one set of them.
        service = copy(self._service)
        packed = "gzip" in request.headers.get("Accept-Encoding", "")
        body = await asyncio.get_running_loop().run_in_executor(
            self._worker, lambda: gzip.compress(view(service), 1) if packed else view(service)
        )
        encoding = {"Content-Encoding": "gzip"} if packed else {}
        return web.Response(body=body, headers={"Content-Type": kind, **encoding})

    async def _json(self, request: web.Request, view: Callable[[Service], Json]) -> web.Response:
        return await self._render(request, lambda service: _encode(view(service)), "application/json")

    async def _metrics(self, request: web.Request) -> web.Response:
        return await self._render(request, metrics.exposition, metrics.CONTENT_TYPE)

    async def _health(self, _: web.Request) -> web.Response:
        if stuck := self._service.stuck:
            return web.Response(status=503, text=f"stuck: bus {', '.join(stuck)}\n")
        return web.Response(text="ok\n")

    async def _readiness(self, _: web.Request) -> web.Response:
        if not self._service.ready:
            return web.Response(status=503, text="starting: not every device has been tried yet\n")
        return web.Response(text="ok\n")

    async def _status(self, request: web.Request) -> web.Response:
        return await self._json(request, partial(status.plant, rates=self._rates))

    async def _device(self, request: web.Request) -> web.Response:
        name = _name(request, "name", "device", self._service.devices)
        return await self._json(request, partial(status.device, name=name))

    async def _registers(self, request: web.Request) -> web.Response:
        search = request.query.get("search", "")
        if len(search) > _LONGEST_SEARCH:
            raise web.HTTPBadRequest(text=f"search takes up to {_LONGEST_SEARCH} characters\n")
        start, limit = _number(request, "start", 0), _number(request, "limit", 100, _MOST_REGISTERS)
        return await self._json(request, partial(registers.page, search=search, start=start, limit=limit))

    async def _traffic(self, request: web.Request) -> web.Response:
        bus, after = _name(request, "bus", "bus", self._service.pollers), _number(request, "after", 0)
        return await self._json(request, partial(traffic.since, bus=bus, after=after))

    async def _capture(self, request: web.Request) -> web.Response:
        bus = _name(request, "bus", "bus", self._service.pollers)
        return await self._render(request, partial(traffic.capture, bus=bus), pcap.CONTENT_TYPE)


def _file(route: str, path: Path) -> web.RouteDef:
    body = path.read_bytes()  # now, so that an upgrade on disk cannot give a running bridge another's page

    async def serve(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=_TYPES[path.suffix], charset="utf-8")

    return web.get(route, serve)


def _encode(document: Json) -> bytes:
    return _dumps(document).encode()


_dumps = json.JSONEncoder(allow_nan=False, check_circular=False, separators=(",", ":")).encode


def _name(request: web.Request, key: str, noun: str, names: Container[str]) -> str:
    """Names travel in the query, since a path cannot carry every one: think of a device called `..`."""
    if (name := request.query.get(key)) is None:
        raise web.HTTPBadRequest(text=f"name the {noun}, as in {request.path}?{key}=NAME\n")
    if name not in names:
        raise web.HTTPNotFound(text=f"there is no {noun} {name!r}\n")
    return name


def _number(request: web.Request, key: str, default: int, most: int = 2**53) -> int:
    given = request.query.get(key, str(default))
    if not (given.isascii() and given.isdigit() and len(given) < 20 and int(given) <= most):
        raise web.HTTPBadRequest(text=f"{key} takes a whole number from 0 to {most}, not {given!r}\n")
    return int(given)
