"""A TCP or Unix socket that many clients write events to. Each connection is a stream of its own."""

import errno
import os
import socket
import stat
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import anyio
import structlog

from connectors import limits
from connectors.access import SocketAccess
from connectors.addresses import TcpAddress, UnixAddress
from connectors.errors import ConnectorError, InputError
from connectors.formats.parser import UnreadableError
from connectors.options import ReadOptions
from connectors.protocols import Outlet
from connectors.pump import LiveStream

_RECEIVE_BYTES = 64 << 10
log = structlog.get_logger()


class SocketSource:
    replayable, ends, on_error = False, False, "skip"

    def __init__(self, address: TcpAddress | UnixAddress, options: ReadOptions, access: SocketAccess) -> None:
        self._address, self._options, self._access = address, options, access
        self.name = str(address)
        self._streams: set[LiveStream] = set()
        self._connections = 0

    def claims(self, name: str) -> bool:
        return name == self.name

    @asynccontextmanager
    async def connect(self, outlet: Outlet) -> AsyncIterator[None]:
        with self._listen() as self._listener:
            self._lane = outlet.lane()
            bound = self._address
            if isinstance(bound, TcpAddress):
                bound = TcpAddress(bound.host, self._listener.getsockname()[1])
            log.info("listening", address=str(bound))
            try:
                yield
            finally:
                if isinstance(bound, UnixAddress):
                    with suppress(OSError):
                        os.unlink(bound.path)

    async def read(self) -> None:
        # Past the limit, clients wait in the kernel's backlog.
        seats = anyio.Semaphore(limits.CONNECTIONS)
        async with anyio.create_task_group() as clients:
            while True:
                with anyio.move_on_after(0.5) as waited:
                    await anyio.wait_readable(self._listener)
                if waited.cancelled_caught:
                    self._lane.caught_up()
                    continue
                await seats.acquire()
                try:
                    client, peer = self._listener.accept()
                except OSError as error:
                    seats.release()
                    if not isinstance(error, BlockingIOError | ConnectionError):
                        log.warning("cannot accept a connection", address=self.name, cause=error.strerror)
                        await anyio.sleep(1)
                    continue
                clients.start_soon(self._serve, client, peer, seats)

    async def _serve(self, client: socket.socket, peer: Any, seats: anyio.Semaphore) -> None:
        self._connections += 1
        label = f"{self.name} from " + (
            f"{peer[0]}:{peer[1]}" if isinstance(peer, tuple) else f"client {self._connections}"
        )
        stream = LiveStream(label, self._options, known_as=self.name)

        async def receive() -> bytes:
            held = stream.decoder.pending_bytes
            if (
                held > _RECEIVE_BYTES
                and sum(other.decoder.pending_bytes for other in self._streams)
                > limits.UNFINISHED_SOCKET_BYTES
            ):
                raise UnreadableError(f"{label}: the clients' unfinished records pass the limit of 32 MiB")
            while True:
                await anyio.wait_readable(client)
                try:
                    # With few clients, larger reads are cheaper; with many, they would add up.
                    return client.recv(max(limits.CHUNK_BYTES // len(self._streams), _RECEIVE_BYTES // 4))
                except BlockingIOError:
                    continue

        self._streams.add(stream)
        try:
            with client:
                client.setblocking(False)
                # Without it, a client that vanished would keep its seat for ever.
                client.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                await stream.read(receive, self._lane)
        except UnreadableError as error:
            await self._lane.put(stream.failure(str(error)))
        except OSError:
            await stream.break_off(self._lane)
        finally:
            self._streams.remove(stream)
            seats.release()

    def _listen(self) -> socket.socket:
        address = self._address
        try:
            if isinstance(address, UnixAddress):
                _remove_stale_socket(address.path)
                listener = socket.create_server(address.path, family=socket.AF_UNIX, backlog=1024)
            else:
                family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
                listener = socket.create_server((address.host, address.port), family=family, backlog=1024)
        except OSError as error:
            failure = ConnectorError if error.errno == errno.EADDRINUSE else InputError
            cause = str(error.strerror or error).partition(" (while")[0]
            raise failure(f"cannot listen on {address}: {cause}") from error
        listener.setblocking(False)
        return listener


def _remove_stale_socket(path: str) -> None:
    """A killed process leaves its socket file behind."""
    with suppress(FileNotFoundError), socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if stat.S_ISSOCK(os.stat(path).st_mode) and probe.connect_ex(path) == errno.ECONNREFUSED:
            os.unlink(path)
