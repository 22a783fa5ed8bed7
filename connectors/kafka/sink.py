"""Records published to a topic, each exactly once for readers of committed messages."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any
from zlib import crc32

import anyio
import structlog
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError, KafkaTimeoutError, ProducerFenced

from connectors.addresses import KafkaAddress
from connectors.errors import ConnectorError, InputError
from connectors.kafka.client import explained, new_consumer, partitions_of, started
from connectors.kafka.fetcher import Fetcher
from connectors.protocols import Parcel
from connectors.serialize import serialize

_COMMIT_HEADER = "edgegauge-commit"
_PUBLISH_SECONDS = 30
log = structlog.get_logger()


def one_topic(address: KafkaAddress) -> str:
    if len(address.topics) != 1:
        raise InputError(f"{address} names several topics; write to one")
    return address.topics[0]


async def ensure_topic(producer: Any, address: KafkaAddress) -> None:
    """Asking for a topic's partitions creates it, where the broker allows that."""
    try:
        with anyio.fail_after(10):
            await producer.partitions_for(one_topic(address))
    except (KafkaError, TimeoutError) as error:
        raise InputError(
            f"the topic of {address} does not exist or may not be written to; create it first"
        ) from error


class KafkaSink:
    """Each parcel is one transaction, and its messages carry the commit's token in a header."""

    def __init__(self, address: KafkaAddress, form: str, purpose: str) -> None:
        self._address, self._form, self._topic = address, form, one_topic(address)
        self._purpose = purpose
        # Brokers may move between runs; the topic is what must be the same.
        self.name = f"kafka:{self._topic}"
        self._ends: dict[str, int] = {}
        self._session = AsyncExitStack()

    @asynccontextmanager
    async def connect(self, run_id: str) -> AsyncIterator[None]:
        self._transactional_id = f"edgegauge-{run_id}-{self._purpose}-{crc32(self._topic.encode()):08x}"
        async with self._session:
            await self._start_producer()
            await ensure_topic(self._producer, self._address)
            async with started(new_consumer(self._address), self._address) as consumer:
                with explained(self._address, "read"):
                    ends = await consumer.end_offsets(await self._partitions(consumer))
            self._ends = {str(key.partition): end for key, end in ends.items()}
            yield

    def mark(self) -> dict[str, int]:
        return dict(self._ends)

    async def publish(self, parcel: Parcel) -> None:
        """Waits out an outage. A failed commit has an unknown outcome, so it reads back before it retries."""
        mark, retrying = self.mark(), False
        while True:
            try:
                if retrying:
                    await self._start_producer()
                    if await self._holds(parcel, mark):
                        return
                with explained(self._address, "publish to", _PUBLISH_SECONDS):
                    await self._transact(parcel)
                return
            except ConnectorError as error:
                cause = error.__cause__
                if isinstance(cause, ProducerFenced):
                    raise ConnectorError(
                        f"another edgegauge with a copy of this state is publishing to {self._address}"
                    ) from error
                if (
                    isinstance(cause, KafkaError)
                    and not cause.retriable
                    and not isinstance(cause, KafkaTimeoutError)
                ):
                    raise
                if not retrying:
                    log.warning("waiting to publish", cause=str(error))
                retrying = True
                await anyio.sleep(1)

    async def recover(self, parcel: Parcel, mark: dict[str, int], settled: bool) -> None:
        if not settled and not await self._holds(parcel, mark):
            await self.publish(parcel)

    async def _start_producer(self) -> None:
        """Starting fences the last producer of this id, and ends its open transaction."""
        await self._session.aclose()
        producer = AIOKafkaProducer(
            bootstrap_servers=self._address.servers,
            client_id="edgegauge",
            transactional_id=self._transactional_id,
        )
        self._producer = await self._session.enter_async_context(started(producer, self._address))

    async def _transact(self, parcel: Parcel) -> None:
        producer, headers = self._producer, [(_COMMIT_HEADER, parcel.token.encode())]
        await producer.begin_transaction()
        sends = [
            await producer.send(self._topic, serialize(record, self._form), _key(record), headers=headers)
            for record in parcel.records
        ]
        # A transaction commits even when one of its sends has failed.
        sent = await asyncio.gather(*sends)
        await producer.commit_transaction()
        self._ends |= {str(message.partition): message.offset + 1 for message in sent}

    async def _holds(self, parcel: Parcel, mark: dict[str, int]) -> bool:
        header = (_COMMIT_HEADER, parcel.token.encode())
        async with (
            started(new_consumer(self._address, "read_uncommitted"), self._address) as eager,
            started(new_consumer(self._address), self._address) as consumer,
        ):
            with explained(self._address, "read back from"):
                keys = await self._partitions(consumer)
                first, last = await consumer.beginning_offsets(keys), await eager.end_offsets(keys)
            Fetcher(consumer).assign(
                {key: min(max(mark.get(str(key.partition), 0), first[key]), last[key]) for key in keys}
            )
            # Another producer's open transaction can hide ours, so read up to the high watermark.
            with explained(self._address, "read back from", seconds=120):
                while any([await consumer.position(key) < last[key] for key in keys]):
                    polled = await consumer.getmany(timeout_ms=100)
                    if any(header in message.headers for messages in polled.values() for message in messages):
                        return True
        return False

    async def _partitions(self, consumer: Any) -> list[Any]:
        # A topic that has just been created takes a moment to be listed.
        while not (topics := await partitions_of(consumer, self._address)):  # noqa: ASYNC110
            await anyio.sleep(0.1)
        return topics[self._topic]


def _key(record: dict[str, Any]) -> bytes | None:
    return str(record["metric"]).encode() if "metric" in record else None
