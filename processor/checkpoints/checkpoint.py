"""What a checkpoint of a run holds."""

from dataclasses import dataclass
from typing import Any

from processor.checkpoints.store import Store, checkpoint_name
from processor.errors import StateError


@dataclass(frozen=True)
class Checkpoint:
    run_id: str  # made once for a state directory
    commit: int  # counts commits, whether or not they emit
    seq: int
    saved_at: str
    plan: dict[str, Any]
    reading: dict[str, Any]
    running: dict[str, Any]
    ledger: dict[str, Any]
    windows: dict[str, Any]
    states: list[list[dict[str, Any]]]  # for each open window, for each part of the plan
    latest: list[dict[str, Any]]  # the records of the last emission
    outbox: dict[str, list[dict[str, Any]]]  # what this commit publishes: "estimates" and "rejects"
    marks: dict[str, dict[str, Any]]  # by the same keys, where each sink stood before that
    passes: dict[str, Any] | None = None
    later: list[dict[str, Any] | None] | None = None  # for each part, the state of its pass in progress
    solutions: list[list[int]] | None = None  # the length and checksum of each one's journal

    @property
    def token(self) -> str:
        return f"{self.run_id}-{self.commit}"

    def save(self, store: Store) -> None:
        store.save(checkpoint_name(self.seq), {"kind": "run", **vars(self)})

    @classmethod
    def load(cls, store: Store, seq: int) -> "Checkpoint":
        document = store.load(checkpoint_name(seq))
        if document.pop("kind") != "run":
            raise StateError(
                f"{store.describe(checkpoint_name(seq))} holds a Gauge, not a checkpoint of a run"
            )
        return cls(**document)
