"""Server-sent events. Each is encoded once, and a browser that falls behind is cut off."""

import asyncio
import contextlib

from aiohttp import web

from wmbus.gateway.web.keeper import BusyError
from wmbus.telegram import to_json

MOST_CLIENTS = 32
MOST_QUEUED = 20
QUIET_S = 15


class Events:
    def __init__(self) -> None:
        self._clients: dict[asyncio.Queue[bytes], asyncio.Transport] = {}

    def __len__(self) -> int:
        return len(self._clients)

    def send(self, name: str, data: object) -> None:
        """JSON has no line breaks, so no text in it can start an event of its own."""
        event = f"event: {name}\ndata: {to_json(data)}\n\n".encode()
        for queue, transport in self._clients.items():
            if queue.full():
                transport.abort()
            else:
                queue.put_nowait(event)

    async def serve(self, request: web.Request) -> web.StreamResponse:
        if len(self._clients) >= MOST_CLIENTS or request.transport is None:
            raise BusyError(f"{MOST_CLIENTS} browsers are following already; close one of them")
        queue: asyncio.Queue[bytes] = asyncio.Queue(MOST_QUEUED)
        queue.put_nowait(b"retry: 3000\n\n")
        headers = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        response = web.StreamResponse(headers=headers)
        self._clients[queue] = request.transport
        try:
            with contextlib.suppress(ConnectionError):
                await response.prepare(request)
                while True:
                    await response.write(await _next(queue))
        finally:
            del self._clients[queue]
        return response


async def _next(queue: asyncio.Queue[bytes]) -> bytes:
    try:
        async with asyncio.timeout(QUIET_S):
            return await queue.get()
    except TimeoutError:
        return b":\n\n"  # Keeps proxies from hanging up.
