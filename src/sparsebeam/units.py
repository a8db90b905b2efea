"""Decibels to and from linear ratios, which also turns dBm to and from mW; and SINRs to rates."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

NEPERS_PER_DB = math.log(10) / 10


def from_db(value_db: ArrayLike) -> Any:
    return 10.0 ** (np.asarray(value_db, dtype=float) / 10.0)


def to_db(ratio: ArrayLike) -> Any:
    """Zero gives minus infinity, without a warning."""
    with np.errstate(divide="ignore"):
        return 10.0 * np.log10(ratio)


def rates_of(sinr_db: NDArray[np.float64], prelog: float) -> NDArray[np.float64]:
    """prelog * log2(1 + SINR), in bit/s/Hz."""
    return prelog * np.logaddexp(0.0, NEPERS_PER_DB * sinr_db) / math.log(2)
