"""Copies the checkpointed offsets to a consumer group, for lag tools. They are never read back."""

from collections.abc import Collection, Mapping

import anyio
from aiokafka.errors import KafkaError

from connectors.delivery import Position
from connectors.kafka.client import is_transient
from connectors.kafka.cluster import Cluster, Key
from connectors.log import log

# A broker forgets the offsets of a group that has no members unless they are renewed.
_RENEW_SECONDS = 600
_PAUSE_SECONDS = 0.5


class Mirror:
    def __init__(self, cluster: Cluster, group: str, keys: Collection[Key]) -> None:
        """`keys` may grow."""
        self._cluster, self._group, self._keys = cluster, group, keys
        self._wanted: dict[Key, int] = {}
        self._sent: dict[Key, int] = {}
        self._has_warned = False

    def note(self, positions: Mapping[str, Position]) -> None:
        for key in self._keys:
            if (position := positions.get(str(key))) and position.cursor:
                self._wanted[key] = position.cursor["offset"]

    async def follow(self) -> None:
        while True:
            with anyio.move_on_after(_RENEW_SECONDS):
                while True:
                    await self.flush()
                    await anyio.sleep(_PAUSE_SECONDS)
            self._sent = {}

    async def flush(self) -> None:
        """Tries for as long as that may help."""
        pause = 0.05
        while (offsets := dict(self._wanted)) and offsets != self._sent:
            try:
                await self._cluster.commit(self._group, offsets)
            except (KafkaError, OSError) as error:
                if is_transient(error):
                    await anyio.sleep(pause := min(1.5 * pause, 2))
                    continue
                if not self._has_warned:
                    log.warning(
                        "lag tools will not see this run; see --group", group=self._group, cause=str(error)
                    )
                self._has_warned = True
            self._sent = offsets
            return
