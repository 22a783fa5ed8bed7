"""Every partition of some topics, a record batch at a time.

A task for each leader fetches, while a task for each partition decodes what came before.
"""

from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from math import inf
from zlib import crc32

import anyio
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from connectors.access import KafkaAccess
from connectors.addresses import KafkaAddress
from connectors.errors import ConnectorError, InputError, printable
from connectors.formats.messages import check_message_format
from connectors.kafka.client import explained, is_transient
from connectors.kafka.cluster import EARLIEST, FETCH_BYTES, LATEST, Fetched, Key, reach
from connectors.kafka.mirror import Mirror
from connectors.kafka.partition import AFRESH, Partition
from connectors.kafka.walker import DamagedBatchError, Walker
from connectors.log import log
from connectors.options import ReadOptions
from connectors.protocols import Outlet, Source
from connectors.pump import pump

_PROBE_SECONDS = 0.5
_TRUSTED_SECONDS = 1.5  # after this, a topic's name may stand for another topic
_IDLE_SECONDS = 0.1
_MIRROR_SECONDS = 2


class KafkaSource:
    replayable, on_error = True, "skip"

    def __init__(
        self,
        address: KafkaAddress,
        options: ReadOptions,
        until_end: bool,
        access: KafkaAccess,
        share: tuple[int, int] = (0, 1),
    ) -> None:
        """`share` says which of how many readers this is."""
        check_message_format(options)
        self._address, self._options, self._access, self._share = address, options, access, share
        self.ends = until_end
        self._partitions: dict[Key, Partition] = {}
        self._open: dict[Key, Partition] = {}  # those that have waited longest for a fetch come first
        self._leaders: set[int] = set()
        self._pending_bytes = 0
        self._checked_at = -inf
        self._outage: str | None = None

    async def split(self, outlet: Outlet, most: int, any_order: bool) -> list[Source]:
        return [
            KafkaSource(self._address, self._options, self.ends, self._access, (at, most))
            for at in range(most)
        ]

    def claims(self, name: str) -> bool:
        topic, _, number = name.rpartition("/")
        return topic in self._address.topics and number.isdigit()

    @asynccontextmanager
    async def connect(self, outlet: Outlet) -> AsyncIterator[None]:
        self._outlet, self._change = outlet, anyio.Event()
        async with reach(self._address, self._access) as self._cluster:
            with explained(self._address, "read"):
                await self._cluster.persist(self._begin)
            group = self._access.group or (outlet.run_id and f"edgegauge-{outlet.run_id}")
            self._mirror = Mirror(self._cluster, group, self._partitions) if group else None
            if self._mirror:
                self._mirror.note(outlet.positions())
                outlet.on_checkpoint(self._mirror.note)
            yield
            if self._mirror and not self._outage:
                with anyio.move_on_after(_MIRROR_SECONDS):
                    await self._mirror.flush()

    async def read(self) -> None:
        async with anyio.create_task_group() as self._tasks:
            self._tasks.start_soon(self._watch)
            if self._mirror:
                self._tasks.start_soon(self._mirror.follow)
            for partition in list(self._open.values()):
                self._close_if_done(partition)
            self._follow_leaders()
            while self._open or not self.ends:
                await self._change.wait()
            self._tasks.cancel_scope.cancel()

    async def _begin(self) -> None:
        for topic in self._address.topics:
            if topic not in self._cluster.identities:
                raise InputError(
                    f"the topic {printable(topic, 249)} does not exist "
                    f"on {self._address.servers}; check its name, or create it"
                )
        known = {name for name in self._outlet.positions() if self.claims(name)}
        for name in known - set(map(str, self._cluster.leaders)):
            raise InputError(f"the checkpoint has read {name}, which is gone; {AFRESH}")
        # --start is for a topic that is new to the run. A partition that is added later is read whole.
        new = set(self._address.topics) - {name.rpartition("/")[0] for name in known}
        await self._add(new if self._access.start != "earliest" else set())
        self._checked_at = anyio.current_time()

    async def _add(self, to_seek: set[str]) -> list[str]:
        """Opens the partitions of this share that are new, and returns their names."""
        cluster, start, (share, shares) = self._cluster, self._access.start, self._share
        keys = [
            key
            for key in cluster.leaders
            if key not in self._partitions and (crc32(key.topic.encode()) + key.partition) % shares == share
        ]
        identities = cluster.identities
        first, last = await cluster.offsets(keys, EARLIEST), await cluster.offsets(keys, LATEST)
        sought = {key: last[key] for key in keys if key.topic in to_seek}
        if isinstance(start, int):
            sought |= {
                key: min(at, last[key])
                for key, at in (await cluster.offsets(sought, start)).items()
                if at >= 0
            }
        for key in keys:
            partition = Partition(
                key, identities[key.topic], self._outlet, self._options, sought.get(key, first[key])
            )
            if not first[key] <= partition.offset <= last[key]:
                raise partition.out_of_range(f"the broker holds {first[key]} to {last[key]}")
            partition.stop_at = last[key] if self.ends else None
            self._partitions[key] = self._open[key] = partition
            if key in sought:
                self._outlet.begin_at(partition.name, partition.position(partition.offset))
        self._observe(last)
        return list(map(str, keys))

    async def _check(self) -> None:
        """Learns the leaders, and makes sure that the topics are still the same ones."""
        began = anyio.current_time()
        await self._cluster.refresh()
        for key, partition in self._open.items():
            if identity := self._cluster.identities.get(key.topic):
                partition.check_identity(identity)
        self._checked_at = max(began, anyio.current_time() - _PROBE_SECONDS)
        self._follow_leaders()

    def _follow_leaders(self) -> None:
        for leader in set(self._cluster.leaders.values()) - self._leaders:
            if leader is not None:
                self._leaders.add(leader)
                self._tasks.start_soon(self._fetch_from, leader)
        self._notify()

    async def _fetch_from(self, leader: int) -> None:
        while True:
            try:
                if anyio.current_time() - self._checked_at > _TRUSTED_SECONDS:
                    await self._check()
                await self._fetch_once(leader)
            except (KafkaError, OSError) as error:
                if not is_transient(error):
                    raise ConnectorError(f"cannot read {self._address}: {error}") from error
                self._checked_at = -inf
                await anyio.sleep(_PROBE_SECONDS)

    async def _fetch_once(self, leader: int) -> None:
        change, has_room = self._change, self._pending_bytes < FETCH_BYTES
        led = [each for key, each in self._open.items() if self._cluster.leaders.get(key) == leader]
        # Windows may be waiting for an empty lane, however much the others hold.
        offsets = {
            each.key: each.offset
            for each in led
            if not each.is_fetched
            and (len(each.pending) < 2 if has_room else not each.pending and each.lane.has_room)
        }
        # The broker may wait for news only if no other partition could want a fetch meanwhile.
        may_wait = bool(offsets) and len(offsets) == len(led)
        answers = (
            await self._cluster.fetch(leader, offsets, int(1000 * _IDLE_SECONDS) * may_wait)
            if offsets
            else []
        )
        found = [self._accept(fetched, offsets[fetched.key]) for fetched in answers if not fetched.error]
        for fetched in answers:
            if isinstance(fetched.error, OffsetOutOfRangeError):
                raise self._partitions[fetched.key].out_of_range("the broker lacks it")
            if fetched.error:
                raise fetched.error
        if not any(found) and (not may_wait or any(fetched.data for fetched in answers)):
            with anyio.move_on_after(_IDLE_SECONDS):
                await change.wait()

    def _accept(self, fetched: Fetched, offset: int) -> bool:
        partition = self._partitions[fetched.key]
        # Across a change of leader, both may answer for one offset.
        if not fetched.data or partition.offset != offset:
            return False
        with self._naming_damage(partition):
            walker = Walker(fetched.data, offset, partition.stop_at, fetched.aborted)
        if walker.reach == offset:
            return False
        partition.offset = walker.reach
        partition.pending.append((walker, len(fetched.data)))
        self._pending_bytes += len(fetched.data)
        self._open[fetched.key] = self._open.pop(fetched.key)
        if len(partition.pending) == 1:
            self._tasks.start_soon(self._decode, partition)
        return True

    async def _decode(self, partition: Partition) -> None:
        while partition.pending:
            with self._naming_damage(partition):
                await pump(partition.deliveries(partition.pending[0][0]), partition.lane)
            self._pending_bytes -= partition.pending.popleft()[1]
            self._close_if_done(partition)
            self._notify()

    def _close_if_done(self, partition: Partition) -> None:
        if partition.is_fetched and not partition.pending:
            self._open.pop(partition.key).lane.close()

    async def _watch(self) -> None:
        """An outage looks like an idle topic, so only the broker's own answer makes a partition idle."""
        while True:
            await anyio.sleep(_PROBE_SECONDS)
            try:
                with explained(self._address, "reach", seconds=10):
                    await self._check()
                    for topic in set(self._address.topics) - self._cluster.identities.keys():
                        raise ConnectorError(f"the topic {topic} is gone from {self._address.servers}")
                    if not self.ends and (added := await self._add(set())):
                        log.info("reading new partitions", partitions=added)
                    ends = await self._cluster.offsets(list(self._open), LATEST)
            except ConnectorError as error:
                if not self._outage:
                    log.warning("waiting for the broker", cause=str(error))
                self._outage = str(error)
                self._observe({})
                continue
            if self._outage:
                log.info("the broker is back", source=str(self._address))
            self._outage = None
            self._observe(ends)
            for key, partition in self._open.items():
                if partition.offset >= ends.get(key, inf) and not partition.pending:
                    partition.lane.caught_up()

    def _observe(self, ends: dict[Key, int]) -> None:
        # Until a partition has something to read, it has no position to measure a lag from.
        shown = {str(key): end if end > self._partitions[key].start else 0 for key, end in ends.items()}
        self._outlet.observe(f"{self._address} {self._share[0]}", shown, self._outage)

    def _notify(self) -> None:
        self._change.set()
        self._change = anyio.Event()

    @contextmanager
    def _naming_damage(self, partition: Partition) -> Iterator[None]:
        try:
            yield
        except DamagedBatchError as error:
            raise ConnectorError(f"cannot read {partition.name}: {error}") from error
