"""From what the user wrote as --state to a store."""

from processor.checkpoints.directory import DirectoryStore
from processor.checkpoints.store import Store
from processor.errors import UsageError


def open_store(location: str) -> Store:
    if "://" in location:
        raise UsageError(f"--state {location} is a URL; give a directory")
    return DirectoryStore(location)
