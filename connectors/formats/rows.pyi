import numpy as np
from numpy.typing import NDArray

from connectors.batch import Batch
from connectors.options import ReadOptions

class Rows:
    count: int
    decimal_comma: bool
    expects_integers: bool
    def __init__(self, options: ReadOptions) -> None: ...
    @property
    def fault(self) -> str: ...
    def truncate(self, count: int) -> None: ...
    def take(self) -> tuple[Batch, NDArray[np.int64], list[tuple[int, str, str]]]: ...
