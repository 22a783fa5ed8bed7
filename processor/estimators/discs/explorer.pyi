from typing import Any

import numpy as np
from numpy.typing import NDArray

_Keys = NDArray[np.uint64]
WATCHED_BYTES: int

def hashes_of(keys: _Keys, seed: int) -> _Keys: ...
def new_pass(
    hashes: _Keys, ranks: _Keys, threshold: int, budget_bytes: int, weighted: bool
) -> dict[str, Any]: ...

class Explorer:
    threshold: int
    def __init__(self, seed: int, deletions: bool, **state: Any) -> None: ...
    def state(self) -> dict[str, Any]: ...
    def read(
        self,
    ) -> tuple[tuple[_Keys, _Keys, NDArray[np.bool_]], tuple[_Keys, _Keys, NDArray[np.float64]]]: ...
    def add(self, u: _Keys, v: _Keys, weights: NDArray[np.float64], counts: NDArray[np.int32]) -> None: ...
