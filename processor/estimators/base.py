"""What every estimator is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import ceil, floor
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from processor.estimate import Value
from processor.promise import Promise

# Named NumPy arrays and scalars.
State = dict[str, Any]

# Set aside from each budget for scalars and the stored form's framing.
OVERHEAD_BYTES = 768


class Edges(Protocol):
    """Read-only columns, one row an event. A row whose keys are equal declares a vertex."""

    @property
    def u(self) -> NDArray[np.uint64]: ...
    @property
    def v(self) -> NDArray[np.uint64]: ...
    @property
    def weight(self) -> NDArray[np.float64] | None: ...
    @property
    def sign(self) -> NDArray[np.int8] | None: ...


@dataclass(frozen=True)
class Needs:
    """What a method asks of the stream. The planner offers it only where all of this holds."""

    deletions: bool = False  # whether it can take them
    weights: bool = False

    def unmet(self, promise: Promise) -> str | None:
        if promise.stream == "dynamic" and not self.deletions:
            return "cannot take the deletions of --stream dynamic"
        if promise.stream == "vertex-arrival":
            return "cannot read --stream vertex-arrival"
        return None


@dataclass(frozen=True)
class Setup:
    budget_bytes: int
    seed: int
    promise: Promise = field(default_factory=Promise)

    @property
    def array_bytes(self) -> int:
        return self.budget_bytes - OVERHEAD_BYTES


@dataclass(frozen=True)
class Query:
    metric: str
    confidence: float = 0.95
    declared_vertices: int | None = None


@dataclass(frozen=True)
class Answer:
    value: Value
    low: Value
    high: Value
    stderr: Value
    exact: bool = False
    assumes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    detail: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def exactly(cls, value: Value) -> Self:
        return cls(value, value, value, 0.0, exact=True)


@dataclass(frozen=True)
class Count:
    """An estimated number of things."""

    value: float
    low: float
    high: float
    stderr: float

    def rounded(self) -> "Count":
        """Whole bounds, rounded outwards, around a value of one decimal."""
        low, high = floor(self.low), ceil(max(self.high, self.low))
        return Count(round(min(max(self.value, low), high), 1), low, high, round(self.stderr, 2))

    def answer(self, **detail: Any) -> Answer:
        count = self.rounded()
        return Answer(float(count.value), float(count.low), float(count.high), count.stderr, detail=detail)


class Estimator(ABC):
    """Bounded state that answers one or more metrics.

    Calls come from one thread at a time. The state after a sequence of events must not depend on
    how they were batched, or on calls to `estimate` and `state` between them. Constructing with an
    earlier `state()` restores it, and takes its arrays over.
    """

    name: ClassVar[str]  # unique, and stored in checkpoints
    method: ClassVar[str]  # as users write it
    metrics: ClassVar[tuple[str, ...]]
    needs: ClassVar[Needs] = Needs()
    min_bytes: ClassVar[int] = 4096

    @abstractmethod
    def __init__(self, setup: Setup, state: State | None = None) -> None: ...

    @classmethod
    @abstractmethod
    def capacity(cls, setup: Setup) -> str:
        """What the budget buys, in a phrase for `edgegauge plan`."""

    @abstractmethod
    def update(self, edges: Edges) -> None: ...

    @abstractmethod
    def estimate(self, query: Query) -> Answer: ...

    @abstractmethod
    def state(self) -> State:
        """The live arrays, not copies: they are valid until the next update."""

    def merge_obstacle(self, other: Self) -> str | None:
        """Why `other` cannot be merged in, if it cannot."""
        return f"{self.method} cannot merge"

    def merge(self, other: Self) -> None:
        """Takes in the stream that `other` saw. Called only when there is no obstacle."""
        raise NotImplementedError

    def state_bytes(self) -> int:
        return sum(part.nbytes if isinstance(part, np.ndarray) else 8 for part in self.state().values())
