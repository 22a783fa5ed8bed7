"""Records published to a topic, each exactly once for readers of committed messages."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any
from zlib import crc32

import anyio
from aiokafka import AIOKafkaProducer
from aiokafka.errors import (
    CorruptRecordException,
    KafkaError,
    NotLeaderForPartitionError,
    ProducerFenced,
    UnknownTopicOrPartitionError,
)

from connectors.access import KafkaAccess
from connectors.addresses import KafkaAddress
from connectors.errors import ConnectorError, InputError
from connectors.kafka.client import client_options, explained, is_transient, started
from connectors.kafka.cluster import EARLIEST, LATEST, Cluster, Fetched, Key, reach
from connectors.kafka.walker import DamagedBatchError, Walker
from connectors.log import log
from connectors.protocols import Parcel
from connectors.serialize import serialize

_COMMIT_HEADER = "edgegauge-commit"
_PUBLISH_SECONDS, _READ_BACK_SECONDS = 30, 120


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

    def __init__(self, address: KafkaAddress, form: str, purpose: str, access: KafkaAccess) -> None:
        self._address, self._form, self._topic = address, form, one_topic(address)
        self._purpose, self._access = purpose, access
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
            async with reach(self._address, self._access) as cluster:
                with explained(self._address, "read"):
                    ends = await _offsets(cluster, LATEST)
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
                        f"another edgegauge with a copy of this state is publishing to {self._address}, "
                        "or a transaction took over a minute; see that only one runs, and start it again"
                    ) from error
                if not is_transient(cause):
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
            **client_options(self._address, self._access),
            transactional_id=self._transactional_id,
        )
        await self._session.enter_async_context(started(producer.start, producer.stop, self._address))
        self._producer = producer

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
        header = _COMMIT_HEADER.encode(), parcel.token.encode()
        async with reach(self._address, self._access) as cluster:
            with explained(self._address, "read back from"):
                first, last = (
                    await _offsets(cluster, EARLIEST),
                    await _offsets(cluster, LATEST, committed=False),
                )
            # Another producer's open transaction can hide ours, so read up to the high watermark.
            with explained(self._address, "read back from", seconds=_READ_BACK_SECONDS):
                for key, end in last.items():
                    offset = max(mark.get(str(key.partition), 0), first.get(key, 0))
                    if await _carries(cluster, key, offset, end, header):
                        return True
        return False


async def _offsets(cluster: Cluster, time: int, committed: bool = True) -> dict[Key, int]:
    async def ask() -> dict[Key, int]:
        if not cluster.leaders:  # a topic that has just been created takes a moment to be listed
            raise UnknownTopicOrPartitionError
        return await cluster.offsets(cluster.leaders, time, committed)

    return await cluster.persist(ask)


async def _carries(cluster: Cluster, key: Key, offset: int, end: int, header: tuple[bytes, bytes]) -> bool:
    """Whether a committed message between two offsets has the header."""

    async def fetch() -> Fetched:
        if (leader := cluster.leaders.get(key)) is None:
            raise NotLeaderForPartitionError
        (fetched,) = await cluster.fetch(leader, {key: offset}, wait_ms=100)
        if fetched.error:
            raise fetched.error
        return fetched

    while offset < end:
        fetched = await cluster.persist(fetch)
        try:
            walker = Walker(fetched.data, offset, end, fetched.aborted, header)
            if any(iter(walker.take, None)):
                return True
        except DamagedBatchError as error:
            raise CorruptRecordException(f"{key}: {error}") from error
        offset = walker.reach
    return False


def _key(record: dict[str, Any]) -> bytes | None:
    return str(record["metric"]).encode() if "metric" in record else None
