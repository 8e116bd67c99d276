"""Two small things that the background tasks of the store and of MQTT need from asyncio."""

import asyncio
import contextlib


async def wait_for(event: asyncio.Event, seconds: float) -> bool:
    """Wait for the event, but no longer than this. Says whether it came."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()


async def cancel(*tasks: asyncio.Task[None] | None) -> None:
    for task in filter(None, tasks):
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
