"""Names for the kinds of array, and batches of their rows."""

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]

CACHED_VALUES = 2**17  # about what stays in the processor's cache


def cached_batches(rows: int, values_each: int) -> list[slice]:
    size = max(1, CACHED_VALUES // values_each)
    return [slice(start, start + size) for start in range(0, rows, size)]
