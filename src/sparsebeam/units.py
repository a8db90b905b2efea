"""Decibels to and from linear ratios; the same functions turn dBm to and from mW."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

NEPERS_PER_DB = math.log(10) / 10


def from_db(value_db: ArrayLike) -> Any:
    return 10.0 ** (np.asarray(value_db, dtype=float) / 10.0)


def to_db(ratio: ArrayLike) -> Any:
    """Zero gives minus infinity, without a warning."""
    with np.errstate(divide="ignore"):
        return 10.0 * np.log10(ratio)
