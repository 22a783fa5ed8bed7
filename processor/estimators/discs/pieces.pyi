from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

class Part(IntEnum):
    INDEPENDENT = 0
    COVERING = 1
    SPARED = 2
    PACKED = 3
    MATCHED = 4
    GREEDY_LOW = 5
    GREEDY_HIGH = 6
    INDEPENDENT_GAIN = 7
    DOMINATING_GAIN = 8
    MATCHING_GAIN = 9
    PARTS = 10

def local_parts(form: bytes, radius: int, draws: int, seed: int) -> NDArray[np.float64]: ...
