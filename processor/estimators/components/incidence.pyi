import numpy as np
from numpy.typing import NDArray

def row_bytes(levels: int) -> int: ...

class IncidenceSketch:
    rows: NDArray[np.uint64]
    threshold: int
    def __init__(
        self,
        capacity: int,
        levels: int,
        seed: int,
        rows: NDArray[np.uint64] | None = None,
        threshold: int = ...,
    ) -> None: ...
    @property
    def rate(self) -> float: ...
    def update(self, u: NDArray[np.uint64], v: NDArray[np.uint64], sign: NDArray[np.int8] | None) -> None: ...
    def merge(self, other: IncidenceSketch) -> None: ...
    def pieces(self) -> tuple[NDArray[np.int64], NDArray[np.bool_], bool]: ...
