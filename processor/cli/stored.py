"""Opening a state directory to read it."""

from processor.checkpoints.checkpoint import Checkpoint
from processor.checkpoints.directory import DirectoryStore
from processor.errors import UsageError


def kept_in(store: DirectoryStore) -> list[int]:
    if not (kept := store.kept()):
        raise UsageError(
            f"{store.directory} holds no checkpoint; give the directory that was passed as --state"
        )
    return kept


def load_kept(directory: str, seq: int | None = None) -> Checkpoint:
    store = DirectoryStore(directory)
    kept = kept_in(store)
    if seq is not None and seq not in kept:
        raise UsageError(f"{directory} keeps no checkpoint of seq {seq}, only {', '.join(map(str, kept))}")
    return Checkpoint.load(store, kept[-1] if seq is None else seq)
