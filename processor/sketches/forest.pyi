import numpy as np
from numpy.typing import NDArray

SLOT_BYTES: int
MAX_SLOTS: int

def empty_table(size: int) -> NDArray[np.uint32]: ...

class Forest:
    table: NDArray[np.uint32]
    size: int
    used: int
    def __init__(self, table: NDArray[np.uint32]) -> None: ...
