"""Publishes the events of files to a topic or a socket."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress

import anyio

from connectors.access import Access
from connectors.addresses import KafkaAddress, TcpAddress, UnixAddress
from connectors.errors import ConnectorError

Publish = Callable[[Iterable[bytes]], Awaitable[None]]


def publisher(
    address: KafkaAddress | TcpAddress | UnixAddress, form: str, access: Access
) -> AbstractAsyncContextManager[Publish]:
    """On leaving, the other side has taken every message."""
    if isinstance(address, KafkaAddress):
        from connectors.kafka.send import to_topic

        return to_topic(address, access.kafka)
    return _to_socket(address, form)


@asynccontextmanager
async def _to_socket(address: TcpAddress | UnixAddress, form: str) -> AsyncIterator[Publish]:
    end = b"\n" if form == "json" else b""
    try:
        stream = await (
            anyio.connect_unix(address.path)
            if isinstance(address, UnixAddress)
            else anyio.connect_tcp(address.host, address.port)
        )
    except OSError as error:
        raise ConnectorError(f"cannot connect to {address}; is `edgegauge run {address}` running?") from error

    async def publish(messages: Iterable[bytes]) -> None:
        if data := end.join(messages):
            await stream.send(data + end)

    try:
        async with stream:
            yield publish
            await stream.send_eof()
            # The daemon closes its side once it has queued everything. Another server may never.
            with anyio.move_on_after(30), suppress(anyio.EndOfStream):
                await stream.receive()
    except (anyio.BrokenResourceError, ConnectionError) as error:
        raise ConnectorError(
            f"{address} closed the connection before it had every event; see its log"
        ) from error
