from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

CHUNK: int

def slot_bytes(words: int) -> int: ...
def empty_slots(size: int, words: int) -> NDArray[np.uint32]: ...

class SumTable:
    array: NDArray[np.uint32]
    size: int
    used: int
    slot_bytes: int
    def __init__(self, array: NDArray[np.uint32], paired: bool) -> None: ...
    @staticmethod
    def restore(array: NDArray[np.uint32], paired: bool) -> SumTable: ...
    def chunks(self) -> Iterator[NDArray[np.void]]: ...
    def entries(self) -> NDArray[np.void]: ...
