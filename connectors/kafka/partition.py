"""One partition: where it has been read to, and the fetches that wait to be decoded."""

from collections import deque
from collections.abc import Iterator

from connectors.delivery import Cursor, Delivery, Position
from connectors.errors import InputError
from connectors.formats.messages import MessageDecoder
from connectors.formats.parser import Collector
from connectors.kafka.cluster import Key
from connectors.kafka.walker import Walker
from connectors.options import ReadOptions
from connectors.protocols import Outlet

AFRESH = "start again with a new --state"


class Partition:
    def __init__(self, key: Key, identity: str, outlet: Outlet, options: ReadOptions, start: int) -> None:
        """`start` counts only if the checkpoint has no position for it."""
        self.key, self.name = key, str(key)
        self._resumed = outlet.position(self.name)
        cursor = (self._resumed and self._resumed.cursor) or {}
        self.start = 0 if cursor else start
        self.offset: int = cursor.get("offset", start)  # the next to fetch
        self._identity: str = cursor.get("identity", identity)
        self.check_identity(identity)
        self.stop_at: int | None = None
        self.pending: deque[tuple[Walker, int]] = deque()  # with the size of each
        self.lane = outlet.lane()
        self._out = Collector(self.name, options, key._asdict())
        self._decoder = MessageDecoder(self._out, cursor.get("decoder"))

    @property
    def is_fetched(self) -> bool:
        return self.stop_at is not None and self.offset >= self.stop_at

    def check_identity(self, identity: str) -> None:
        # An upgraded broker gives ids to topics that had none.
        if identity != self._identity and identity.split()[0] == self._identity.split()[0]:
            raise InputError(
                f"{self.name} is not the topic that has been read: it was deleted and made anew, "
                f"or this is another cluster; {AFRESH}"
            )
        self._identity = identity

    def out_of_range(self, detail: str) -> InputError:
        return InputError(
            f"{self.name}: the next offset to read is {self.offset}, but {detail}; events have expired, or "
            f"the topic was made anew, so {AFRESH}"
        )

    def position(self, offset: int) -> Position:
        return Position(
            {"offset": offset, "decoder": self._decoder.state(), "identity": self._identity}, offset
        )

    def deliveries(self, walker: Walker) -> Iterator[Delivery]:
        """Blocking: drain it in a worker thread."""
        while (messages := walker.take()) is not None:
            self._decoder.decode(messages)
            end = self.position(walker.position)

            def cursor_before(place: int, cursor: Cursor | None = end.cursor) -> Cursor:
                return {**(cursor or {}), "offset": place - 1}

            if delivery := self._out.deliver(end, cursor_before).after(self._resumed):
                yield delivery
