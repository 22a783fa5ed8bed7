import numpy as np
from numpy.typing import ArrayLike, NDArray

def keys_of(hashes: ArrayLike, salt: int) -> NDArray[np.uint64]: ...
