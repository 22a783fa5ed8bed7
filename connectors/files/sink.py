"""Records appended to a file, each exactly once."""

import os
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import IO

import anyio

from connectors.errors import ConnectorError, InputError
from connectors.protocols import Parcel
from connectors.serialize import as_stream


class FileSink:
    """The file is opened for each parcel, so it may be rotated at any time."""

    def __init__(self, path: str, form: str, durable: bool) -> None:
        self.name, self._form, self._durable = path, form, durable

    @asynccontextmanager
    async def connect(self, run_id: str) -> AsyncIterator[None]:
        try:
            os.close(os.open(self.name, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666))
        except OSError as error:
            raise InputError(f"cannot write to {self.name}: {error.strerror}") from error
        yield

    def mark(self) -> int:
        try:
            return os.path.getsize(self.name)
        except OSError:
            return 0

    async def publish(self, parcel: Parcel) -> None:
        await anyio.to_thread.run_sync(self._append, as_stream(parcel.records, self._form))

    async def recover(self, parcel: Parcel, mark: int, settled: bool) -> None:
        await anyio.to_thread.run_sync(self._complete, as_stream(parcel.records, self._form), mark, settled)

    def _complete(self, data: bytes, mark: int, settled: bool) -> None:
        with self._opened("rb") as file:
            file.seek(mark)
            found = file.read(len(data))
        if self.mark() >= mark and data.startswith(found):
            self._append(data[len(found) :])
        elif not settled:
            self._append(data)

    def _append(self, data: bytes) -> None:
        with self._opened("ab") as file:
            file.write(data)
            file.flush()
            if self._durable:
                os.fsync(file.fileno())

    @contextmanager
    def _opened(self, mode: str) -> Iterator[IO[bytes]]:
        try:
            with open(self.name, mode) as file:
                yield file
        except OSError as error:
            raise ConnectorError(f"cannot write to {self.name}: {error.strerror}") from error
