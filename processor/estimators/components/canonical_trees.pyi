from typing import Any

import numpy as np
from numpy.typing import NDArray

MOST_SIZE: int
MOST_EXITS: int

class CanonicalTrees:
    clock: int
    count: int
    def __init__(self, budget_bytes: int, seed: int, **state: Any) -> None: ...
    @property
    def rate(self) -> float: ...
    def state(self) -> dict[str, Any]: ...
    def read(self) -> NDArray[np.void]: ...
    def add(self, u: NDArray[np.uint64], v: NDArray[np.uint64]) -> None: ...
