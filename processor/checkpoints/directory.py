"""Checkpoints in a local directory, one file each, named by the `seq` of their last emission."""

import fcntl
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from processor.checkpoints import format as stored_format
from processor.errors import StateError, UsageError

_NAME = re.compile(r"(\d{12})\.checkpoint")


class DirectoryStore:
    def __init__(self, location: str) -> None:
        if "://" in location:
            raise UsageError(f"--state {location} is a URL; give a directory")
        self.directory = Path(location)

    def path(self, seq: int) -> Path:
        return self.directory / f"{seq:012d}.checkpoint"

    def journal(self, request: int) -> Path:
        return self.directory / f"solution-{request}.journal"

    def kept(self) -> list[int]:
        """Oldest first."""
        try:
            names = os.listdir(self.directory)
        except OSError as error:
            raise UsageError(f"cannot read the state directory {self.directory}: {error.strerror}") from error
        return sorted(int(match[1]) for match in map(_NAME.fullmatch, names) if match)

    def load(self, seq: int) -> dict[str, Any]:
        try:
            with self.path(seq).open("rb") as file:
                return stored_format.read(file)
        except OSError as error:
            raise StateError(f"cannot read {self.path(seq)}: {error.strerror}") from error
        except StateError as error:
            raise StateError(f"{self.path(seq)} {error}") from error

    @contextmanager
    def owned(self) -> Iterator[None]:
        """Excludes other writers. The lock dies with the process, however that ends."""
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
            lock = (self.directory / "lock").open("a")
        except OSError as error:
            raise UsageError(f"cannot keep state in {self.directory}: {error.strerror}") from error
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StateError(
                    f"another edgegauge is using {self.directory}; stop it, or choose another --state"
                ) from None
            yield

    def save(self, seq: int, document: dict[str, Any]) -> None:
        """Atomic and durable: after a crash the file is whole or absent."""
        partial = self.directory / "partial"
        try:
            with partial.open("wb") as file:
                stored_format.write(document, file)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.path(seq))
            directory = os.open(self.directory, os.O_RDONLY)
            try:
                os.fsync(directory)
            finally:
                os.close(directory)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            raise StateError(
                f"cannot write a checkpoint in {self.directory}: {error.strerror}; earlier ones are intact"
            ) from error

    def settle(self, seq: int, token: str, keep: int) -> None:
        """Notes that the records of a checkpoint have been published, and prunes the old ones.

        The note needs no fsync: without it, the sinks are asked what they hold.
        """
        try:
            (self.directory / "published").write_text(f"{token} {seq}\n")
            for old in self.kept()[:-keep]:
                self.path(old).unlink()
        except OSError as error:
            raise StateError(f"cannot update {self.directory}: {error.strerror}") from error

    def is_settled(self, seq: int, token: str) -> bool:
        try:
            return (self.directory / "published").read_bytes() == f"{token} {seq}\n".encode()
        except OSError:
            return False
