"""Publishes the events of files to a topic or a socket."""

from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from itertools import cycle
from typing import Any

import anyio

from connectors.addresses import KafkaAddress, TcpAddress, UnixAddress
from connectors.errors import ConnectorError

Publish = Callable[[Iterable[bytes]], Awaitable[None]]
_BATCHES_IN_FLIGHT = 8


def publisher(
    address: KafkaAddress | TcpAddress | UnixAddress, form: str
) -> AbstractAsyncContextManager[Publish]:
    """On leaving, the other side has taken every message."""
    return _to_topic(address) if isinstance(address, KafkaAddress) else _to_socket(address, form)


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


@asynccontextmanager
async def _to_topic(address: KafkaAddress) -> AsyncIterator[Publish]:
    from aiokafka import AIOKafkaProducer

    from connectors.kafka.client import explained, started
    from connectors.kafka.sink import ensure_topic, one_topic

    topic = one_topic(address)
    in_flight: deque[Any] = deque()
    producer = AIOKafkaProducer(
        bootstrap_servers=address.servers,
        client_id="edgegauge",
        enable_idempotence=True,
        max_batch_size=256 << 10,
    )

    async def send(batch: Any) -> None:
        with explained(address, "publish to", seconds=60):
            if batch.record_count():
                in_flight.append(await producer.send_batch(batch, topic, partition=next(partitions)))
            while len(in_flight) > (_BATCHES_IN_FLIGHT if batch.record_count() else 0):
                await in_flight.popleft()

    async def publish(messages: Iterable[bytes]) -> None:
        batch = producer.create_batch()
        for message in messages:
            if batch.append(key=None, value=message, timestamp=None) is None:
                await send(batch)
                batch = producer.create_batch()
                batch.append(key=None, value=message, timestamp=None)
        if batch.record_count():
            await send(batch)

    async with started(producer, address):
        await ensure_topic(producer, address)
        partitions = cycle(sorted(await producer.partitions_for(topic)))
        yield publish
        await send(producer.create_batch())
