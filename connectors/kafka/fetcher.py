"""Fetching, behind one small interface: values and offsets in bulk, by partition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from connectors import limits

# Larger polls keep so many record objects alive that they wake the garbage collector.
_POLL_RECORDS = 500
_MESSAGES_PER_FETCH = 16_384


@dataclass
class Fetched:
    values: list[bytes] = field(default_factory=list)  # or None, for a tombstone
    places: list[int] = field(default_factory=list)  # each message's offset plus one
    position: int = 0  # past the messages, and past any markers and gaps after them


class Fetcher:
    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer

    def assign(self, offsets: Mapping[Any, int]) -> None:
        """Assigning drops every position, and so may any failed fetch: always give them all."""
        self._consumer.assign(list(offsets))
        for partition, offset in offsets.items():
            self._consumer.seek(partition, offset)

    async def fetch(self, partitions: Sequence[Any]) -> dict[Any, Fetched]:
        """What those partitions have ready, after a short wait if that is nothing."""
        found = {partition: Fetched() for partition in partitions}
        messages, size, wait_ms = 0, 0, 100
        while messages < _MESSAGES_PER_FETCH and size < limits.CHUNK_BYTES:
            polled = await self._consumer.getmany(*partitions, timeout_ms=wait_ms, max_records=_POLL_RECORDS)
            if not polled:
                break
            for partition, records in polled.items():
                values = [record.value for record in records]
                first, last = records[0].offset, records[-1].offset
                gapless = last - first + 1 == len(records)
                found[partition].values += values
                found[partition].places += (
                    range(first + 1, last + 2) if gapless else [r.offset + 1 for r in records]
                )
                messages += len(values)
                size += sum(map(len, filter(None, values)))
            wait_ms = 0
        for partition, fetched in found.items():
            fetched.position = await self._consumer.position(partition)
        return found
