"""Starting and stopping aiokafka's clients without their surprises."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Any

import anyio
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from connectors import limits
from connectors.addresses import KafkaAddress
from connectors.errors import ConnectorError

START_SECONDS = 15
_STOP_SECONDS = 2


class _LastComplaint(logging.Handler):
    """aiokafka raises "Unable to bootstrap" for every cause, and tells the real one only to its log."""

    text = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage()


_complaint = _LastComplaint(logging.WARNING)
logging.getLogger("aiokafka").addHandler(_complaint)
logging.getLogger("aiokafka").propagate = False


@contextmanager
def explained(address: KafkaAddress, action: str, seconds: float | None = START_SECONDS) -> Iterator[None]:
    _complaint.text = ""
    try:
        with anyio.fail_after(seconds):
            yield
    except (KafkaError, OSError) as error:
        vague = isinstance(error, TimeoutError) or "Unable to bootstrap" in str(error)
        cause = (_complaint.text or "the broker does not answer") if vague else str(error)
        hint = "; check the address, and that the broker is running" if vague else ""
        raise ConnectorError(f"cannot {action} {address}: {cause.splitlines()[0]}{hint}") from error


@asynccontextmanager
async def started(client: Any, address: KafkaAddress) -> AsyncIterator[Any]:
    try:
        with explained(address, "reach"):
            await client.start()
        yield client
    finally:
        await _stop(client)


async def _stop(client: Any) -> None:
    # In a task of its own: a consumer's stop can leak a CancelledError, and a producer's can hang.
    with anyio.CancelScope(shield=True):
        stopping = asyncio.ensure_future(client.stop())
        await asyncio.wait([stopping], timeout=_STOP_SECONDS)
        if not stopping.cancel() and not stopping.cancelled():
            stopping.exception()


def new_consumer(address: KafkaAddress, isolation: str = "read_committed") -> Any:
    """It joins no group: a group would give each process only part of the graph."""
    return AIOKafkaConsumer(
        bootstrap_servers=address.servers,
        client_id="edgegauge",
        enable_auto_commit=False,
        auto_offset_reset="none",
        isolation_level=isolation,
        fetch_max_bytes=8 * limits.CHUNK_BYTES,
        max_partition_fetch_bytes=limits.CHUNK_BYTES,
        fetch_max_wait_ms=100,
    )


async def partitions_of(consumer: Any, address: KafkaAddress) -> dict[str, list[Any]]:
    """Of the topics that exist. Asking for all of them is the one way that never creates a topic."""
    cluster = await consumer._client.fetch_all_metadata()
    return {
        topic: [TopicPartition(topic, number) for number in sorted(cluster.partitions_for_topic(topic))]
        for topic in address.topics
        if topic in cluster.topics()
    }
