"""Every partition of some topics, from the checkpoint's offsets or from their start."""

from bisect import bisect_right
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from itertools import count
from typing import Any

import anyio
import structlog
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from connectors.addresses import KafkaAddress
from connectors.delivery import Delivery, Position
from connectors.errors import ConnectorError, InputError, printable
from connectors.formats.messages import MessageDecoder, check_message_format
from connectors.formats.parser import Collector
from connectors.kafka.client import explained, new_consumer, partitions_of, started
from connectors.kafka.fetcher import Fetched, Fetcher
from connectors.options import ReadOptions
from connectors.protocols import Outlet

_PROBE_SECONDS = 0.5
_PROBES_PER_DISCOVERY = 10
log = structlog.get_logger()


class _Partition:
    def __init__(self, key: Any, outlet: Outlet, options: ReadOptions, first: int, last: int) -> None:
        self.name = f"{key.topic}/{key.partition}"
        self._resumed = outlet.position(self.name)
        cursor = self._resumed.cursor if self._resumed else None
        self.offset: int = cursor["offset"] if cursor else first
        if not first <= self.offset <= last:
            raise self.out_of_range(f"the broker holds {first} to {last}")
        self.lane = outlet.lane()
        self.stop_at: int | None = None
        self._out = Collector(self.name, options, {"topic": key.topic, "partition": key.partition})
        self._decoder = MessageDecoder(self._out, cursor["decoder"] if cursor else None)

    def out_of_range(self, detail: str) -> InputError:
        return InputError(
            f"{self.name}: the next offset to read is {self.offset}, but {detail}; events have expired, or "
            "the topic was made anew, so start again with a new --state"
        )

    def decode(self, fetched: Fetched) -> Delivery | None:
        end = fetched.position if self.stop_at is None else min(fetched.position, self.stop_at)
        wanted = bisect_right(fetched.places, end)
        self._decoder.decode(fetched.values[:wanted], fetched.places[:wanted])
        self.offset, state = end, self._decoder.state()
        position = Position({"offset": end, "decoder": state}, end)
        delivery = self._out.deliver(position, lambda place: {"offset": place - 1, "decoder": state})
        return delivery.after(self._resumed)


class KafkaSource:
    replayable, on_error = True, "skip"

    def __init__(self, address: KafkaAddress, options: ReadOptions, until_end: bool) -> None:
        check_message_format(options)
        self._address, self._options, self._until_end = address, options, until_end
        self.ends = until_end
        self._partitions: dict[Any, _Partition] = {}
        self._assigned = False

    def claims(self, name: str) -> bool:
        topic, _, number = name.rpartition("/")
        return topic in self._address.topics and number.isdigit()

    @asynccontextmanager
    async def connect(self, outlet: Outlet) -> AsyncIterator[None]:
        self._outlet = outlet
        async with started(new_consumer(self._address), self._address) as self._consumer:
            with explained(self._address, "read"):
                topics = await partitions_of(self._consumer, self._address)
                for topic in self._address.topics:
                    if topic not in topics:
                        raise InputError(
                            f"the topic {printable(topic, 249)} does not exist "
                            f"on {self._address.servers}; check its name, or create it"
                        )
                await self._add([key for keys in topics.values() for key in keys])
            names = {partition.name for partition in self._partitions.values()}
            for name in outlet.positions().keys() - names:
                if self.claims(name):
                    raise InputError(
                        f"the checkpoint has read {name}, which is gone; start again with a new --state"
                    )
            yield

    async def read(self) -> None:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._watch)
            fetcher = Fetcher(self._consumer)
            while self._close_finished():
                await self._fetch_once(fetcher)
            tasks.cancel_scope.cancel()

    async def _add(self, keys: list[Any]) -> None:
        first, last = await self._consumer.beginning_offsets(keys), await self._consumer.end_offsets(keys)
        for key in keys:
            partition = _Partition(key, self._outlet, self._options, first[key], last[key])
            partition.stop_at = last[key] if self._until_end else None
            self._partitions[key] = partition
        self._assigned = False

    def _close_finished(self) -> bool:
        """Returns whether any partition is left."""
        for key, partition in list(self._partitions.items()):
            if partition.stop_at is not None and partition.offset >= partition.stop_at:
                partition.lane.close()
                del self._partitions[key]
                self._consumer.pause(*{key} & self._consumer.assignment())
        return bool(self._partitions)

    async def _fetch_once(self, fetcher: Fetcher) -> None:
        if not self._assigned:
            fetcher.assign({key: partition.offset for key, partition in self._partitions.items()})
            self._assigned = True
        wanted = [key for key, partition in self._partitions.items() if partition.lane.has_room]
        if not wanted:
            await anyio.sleep(0.002)
            return
        try:
            found = await fetcher.fetch(wanted)
        except OffsetOutOfRangeError as error:
            raise self._partitions[next(iter(error.args[0]))].out_of_range("the broker lacks it") from error
        except KafkaError as error:
            if not error.retriable:
                raise ConnectorError(f"cannot read {self._address}: {error}") from error
            log.warning("fetching again after a failure", source=str(self._address), cause=str(error))
            self._assigned = False
            await anyio.sleep(1)
            return
        for key, fetched in found.items():
            partition = self._partitions[key]
            if fetched.position > partition.offset and (
                delivery := await anyio.to_thread.run_sync(partition.decode, fetched)
            ):
                await partition.lane.put(delivery)

    async def _watch(self) -> None:
        """An outage looks like an idle topic, so only the broker's own answer makes a partition idle."""
        away = False
        for probe in count(1):
            await anyio.sleep(_PROBE_SECONDS)
            try:
                with explained(self._address, "reach", seconds=10):
                    ends = await self._consumer.end_offsets(list(self._partitions))
                    if not self._until_end and probe % _PROBES_PER_DISCOVERY == 0:
                        await self._discover()
            except ConnectorError as error:
                if not away:
                    log.warning("waiting for the broker", cause=str(error))
                away = True
                continue
            if away:
                log.info("the broker is back", source=str(self._address))
            away = False
            for key, partition in self._partitions.items():
                if key in ends and partition.offset >= ends[key]:
                    partition.lane.caught_up()

    async def _discover(self) -> None:
        topics = await partitions_of(self._consumer, self._address)
        if added := [key for keys in topics.values() for key in keys if key not in self._partitions]:
            await self._add(added)
            log.info("reading new partitions", partitions=[self._partitions[key].name for key in added])
