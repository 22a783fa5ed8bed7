"""What every format's parser is, and where it puts what it reads."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from connectors import limits
from connectors.delivery import Cursor, Delivery, Notice, Position, Reject
from connectors.errors import InputError
from connectors.formats.rows import Rows
from connectors.formats.scanner import Scanner
from connectors.formats.spans import Spans
from connectors.options import ReadOptions

# Plain data from which a parser is built, at the start of the body or at any record after it.
ParserState = dict[str, Any]


class NeedMoreError(Exception):
    """The sample is too short to decide on."""


class UnreadableError(InputError):
    """Nothing more can be read from this stream, even by skipping."""


@dataclass(frozen=True)
class Sample:
    """The first bytes of a stream. `final` means that they are all of it."""

    name: str
    data: bytes
    final: bool

    def lines(self) -> Iterator[tuple[int, bytes, int]]:
        """The number, stripped text and end of each line. Then NeedMoreError, unless final."""
        end = 0
        for number, line in enumerate(self.data.splitlines(keepends=True), 1):
            end += len(line)
            if end < len(self.data) or self.final or line.endswith(b"\n"):
                yield number, line.removeprefix(b"\xef\xbb\xbf").strip(), end
        if not self.final:
            raise NeedMoreError

    def error(self, line: int, reason: str) -> UnreadableError:
        return UnreadableError(f"{self.name}, line {line}: {reason}")


@dataclass(frozen=True)
class Opening:
    """A format's verdict on a sample: how to parse the body, and where that starts."""

    state: ParserState
    offset: int = 0
    notices: tuple[tuple[str, str], ...] = ()


class Collector:
    """Gathers the events, rejects and notices of one delivery."""

    def __init__(self, name: str, options: ReadOptions, origin: dict[str, str | int] | None = None) -> None:
        self.name = name
        self.options = options
        self.rows = Rows(options)
        self.origin = origin or {"source": name}
        self.declared_vertices: int | None = None
        self._rejects: list[Reject] = []
        self._notices: list[Notice] = []

    @property
    def is_full(self) -> bool:
        return len(self._rejects) >= limits.REJECTS_PER_DELIVERY

    def reject(self, place: int, reason: str, record: bytes, **where: int) -> None:
        kept = record[: limits.KEPT_REJECT_BYTES]
        self._rejects.append(Reject(place, self.origin | where, reason, kept, len(kept) < len(record)))

    def notice(self, place: int, kind: str, text: str) -> None:
        self._notices.append(Notice(place, kind, f"{self.name}: {text}"))

    def deliver(self, end: Position, cursor_before: Callable[[int], Cursor | None]) -> Delivery:
        batch, places, doubts = self.rows.take()
        for doubt in doubts:
            self.notice(*doubt)
        rejects, notices = tuple(self._rejects), tuple(sorted(self._notices, key=lambda notice: notice.place))
        self._rejects, self._notices = [], []
        return Delivery(
            self.name, batch, places, rejects, notices, self.declared_vertices, end, cursor_before
        )


class Parser(ABC):
    """Reads the body of a byte stream. Where the stream is cut into chunks must change nothing."""

    name: ClassVar[str]  # stored in checkpoints

    @abstractmethod
    def __init__(self, out: Collector, state: ParserState) -> None: ...

    @abstractmethod
    def parse(self, data: bytes, start: int, final: bool, base: int) -> int:
        """Reads whole records from `start` until they run out or `out` is full, and returns how far.

        `base` is the offset of `data` in the stream. A reject's place is one past its first byte.
        """

    @abstractmethod
    def state(self) -> ParserState: ...

    def finish(self, place: int) -> None:  # noqa: B027
        """The stream has ended: rejects what is missing from it."""

    def refuse_long_record(self, data: bytes, place: int) -> None:
        """If this returns, the stream is read on from the next line."""
        raise NotImplementedError


class LineParser(Parser):
    """A parser of text, by a compiled scanner."""

    _out: Collector
    _scanner: Scanner

    def parse(self, data: bytes, start: int, final: bool, base: int) -> int:
        scanner = self._scanner
        while not self._out.is_full:
            start = scanner.scan(data, start, final, base)
            if not scanner.failed:
                break
            record = data[scanner.bad_start : start].rstrip(b"\r\n")
            if reason := self.salvage(record, base + start):
                self._out.reject(base + scanner.bad_start + 1, reason, record, line=scanner.bad_line)
        return start

    def parse_messages(self, messages: Spans, index: int, stop: int) -> Iterator[tuple[int, str]]:
        """Yields the index of each bad message, and why it is bad."""
        while (index := self._scanner.scan_messages(messages, index, stop)) < stop:
            if reason := self.salvage(messages[index], int(messages.places[index])):
                yield index, reason
            index += 1

    def parse_message(self, message: bytes, place: int) -> str | None:
        return None if self._scanner.scan_message(message, place) else self.salvage(message, place)

    def salvage(self, record: bytes, place: int) -> str | None:
        """A second chance for a record that the scanner refused. Returns why it is bad, if it is."""
        return self._out.rows.fault

    def refuse_long_record(self, data: bytes, place: int) -> None:
        self._scanner.line += 1
        reason = "no well-formed record ends within the limit of 16 MiB"
        self._out.reject(place, reason, data, line=self._scanner.line)


def check_count(out: Collector, place: int, what: str, declared: int, found: int, **where: int) -> None:
    """Compares a header's promise with what followed it."""
    counts = f"the header declares {declared:,} {what}, and {found:,} follow"
    if found < declared:
        out.reject(place, f"{counts}; the file may be cut short", b"", **where)
    elif found > declared:
        out.notice(place, "count", counts)
