"""Files that are still being written, through rotation and truncation."""

import os
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

import anyio
from anyio.abc import TaskGroup

from connectors import limits
from connectors.delivery import Delivery, Position
from connectors.errors import InputError
from connectors.files.paths import covers, expand, is_glob, is_rotated_copy, namesakes
from connectors.files.reader import FileReader
from connectors.log import log
from connectors.options import ReadOptions
from connectors.protocols import Lane, Outlet
from connectors.pump import pump

_POLL_SECONDS = 0.2
_GONE_SECONDS = 60  # a glob's file that was renamed away, and has been quiet for this long, is done


class FollowSource:
    replayable, ends, on_error = True, False, "stop"

    def __init__(self, patterns: Sequence[str], options: ReadOptions) -> None:
        self._patterns, self._options = patterns, options
        self._followed: set[str] = set()
        self._passed_over: set[str] = set()

    def claims(self, name: str) -> bool:
        return any(covers(pattern, name) for pattern in self._patterns)

    @asynccontextmanager
    async def connect(self, outlet: Outlet) -> AsyncIterator[None]:
        self._outlet = outlet
        known = [name for name in outlet.positions() if self.claims(name)]
        for pattern in self._patterns:
            # A known file may be between its rotation and its successor.
            expand(pattern, may_be_empty=is_glob(pattern) or pattern in known)
        self._first = {name: outlet.lane() for name in dict.fromkeys([*known, *self._matches(known)])}
        self._keeps_running = outlet.lane()
        yield

    async def read(self) -> None:
        async with anyio.create_task_group() as tails:
            for name, lane in self._first.items():
                self._start(tails, name, lane)
            while True:
                self._keeps_running.caught_up(at_once=True)
                await anyio.sleep(_POLL_SECONDS)
                for name in await anyio.to_thread.run_sync(self._matches, list(self._followed)):
                    if name not in self._followed:
                        self._start(tails, name, self._outlet.lane())

    def _matches(self, known: Sequence[str]) -> list[str]:
        """Rotated copies are left out: their content is read under the name that it was written to."""
        paths = [path for pattern in self._patterns for path in expand(pattern, may_be_empty=True)]
        fresh = [path for path in paths if path not in known and path not in self._patterns]
        copies = {
            path
            for path in fresh
            if path in self._passed_over or any(is_rotated_copy(path, of) for of in {*paths, *known})
        }
        for path in copies - self._passed_over:
            log.info("passing over a rotated copy of a followed file", file=path)
        self._passed_over = copies
        return [path for path in paths if path not in copies]

    def _start(self, tails: TaskGroup, name: str, lane: Lane) -> None:
        if len(self._followed) >= limits.FOLLOWED_FILES:
            raise InputError(
                f"{name}: more files match than the limit of {limits.FOLLOWED_FILES} for --follow"
            )

        async def follow() -> None:
            await _Tail(name, self._options, lane, self._outlet.position(name)).run(name in self._patterns)
            lane.close(forget=name)
            self._followed.remove(name)

        self._followed.add(name)
        tails.start_soon(follow)


class _Tail:
    """Follows one name. It stands between the reader and the lane, to know the last position sent."""

    def __init__(self, name: str, options: ReadOptions, lane: Lane, position: Position | None) -> None:
        self._name, self._options, self._lane, self._position = name, options, lane, position

    async def put(self, delivery: Delivery) -> None:
        self._position = delivery.end
        await self._lane.put(delivery)

    async def run(self, wait_for_successor: bool) -> None:
        while True:
            reader = await anyio.to_thread.run_sync(self._open, self._name, self._position)
            if reader is None and self._position and self._position.place:
                await self._drain_rotated_copies()
                reader = await anyio.to_thread.run_sync(self._open, self._name, None)
            if reader:
                with reader:
                    await self._follow(reader, wait_for_successor)
            elif wait_for_successor:
                await self._rest()
            else:
                return

    async def _follow(self, reader: FileReader, wait_for_successor: bool) -> None:
        """Returns when the name has come to mean another file."""
        while True:
            replaced = self._is_replaced(reader, wait_for_successor)
            await pump(reader.so_far(), self)
            if reader.was_rewritten():
                log.info("the file was truncated", file=self._name)
                return
            if replaced:
                log.info("the file was rotated or removed", file=self._name)
                await pump(reader.to_end(), self)
                await self._read_later_copies(reader.stat(), self._position)
                return
            await self._rest()

    def _is_replaced(self, reader: FileReader, wait_for_successor: bool) -> bool:
        try:
            now = os.stat(self._name)
        except OSError:
            old = reader.stat()
            return not wait_for_successor and (
                old.st_nlink == 0 or time.time() - old.st_ctime > _GONE_SECONDS
            )
        # The writer keeps to the old file until it has written to the new one.
        return not os.path.samestat(now, reader.stat()) and now.st_size > 0

    async def _drain_rotated_copies(self) -> None:
        position = self._position
        for path in reversed(namesakes(self._name)):
            if reader := await anyio.to_thread.run_sync(self._open, path, position):
                with reader:
                    await pump(reader.to_end(), self)
                    await self._read_later_copies(reader.stat(), self._position)
                return
        log.warning("the file's old content is gone; any of it that was unread is lost", file=self._name)
        self._position = None

    async def _read_later_copies(self, drained: os.stat_result, end: Position | None) -> None:
        """There are some if the file was rotated again before it could be opened."""
        for path in namesakes(self._name):
            if is_rotated_copy(path, self._name) and (reader := self._open(path, None)):
                with reader:
                    stat = reader.stat()
                    if stat.st_mtime_ns <= drained.st_mtime_ns or os.path.samestat(stat, drained):
                        continue
                    if end and end.place and (same := await anyio.to_thread.run_sync(self._open, path, end)):
                        same.close()
                        continue
                    await pump(reader.to_end(), self)
        self._position = None

    def _open(self, path: str, position: Position | None) -> FileReader | None:
        if not os.path.exists(path):
            return None
        reader = FileReader(self._name, self._options, path)
        if position is None or reader.resume(position):
            return reader
        reader.close()
        return None

    async def _rest(self) -> None:
        self._lane.caught_up()
        await anyio.sleep(_POLL_SECONDS)
