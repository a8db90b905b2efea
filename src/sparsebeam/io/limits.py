"""How large an input may be. Each limit is checked against headers, before any value is read."""

import math
from collections.abc import Sequence

from sparsebeam.errors import InputError

# 640 MB as complex128, so that two copies fit under a memory cap of 2 GB.
MAX_VALUES = 40_000_000
MAX_AXIS = 1_000_000
MAX_CELLS = 1_000_000
MAX_VARIABLES = 10_000
MAX_DEPTH = 8
MAX_TEXT_BYTES = 256 * 2**20
MAX_INFLATED_GIB = 2


def check_size(shape: Sequence[int], what: str, remedy: str = "save a part of it") -> None:
    if (count := math.prod(shape)) > MAX_VALUES:
        raise InputError(f"{what} is too large: {count:,} values, limit {MAX_VALUES:,}; {remedy}")
