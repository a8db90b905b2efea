"""Means, intervals and quantiles over draws, in memory that does not grow with their number."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sparsebeam._arrays import Reals

_BINS = 2**21  # enough for every power that a double can hold, in steps of 0.01 dB


class LayoutMeans:
    """Means over draws, whose intervals take the layout as the independent unit.

    With x and n a layout's sum and count, the mean is r = sum(x) / sum(n). Over G layouts its
    variance is G / (G - 1) * sum((x - r n)^2) / sum(n)^2, the cluster-robust estimate.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._closed = np.zeros((6, *shape))
        self._open_layout = -1
        self._open = np.zeros((2, 1, *shape))  # x and n of the layout that may go on

    def add(self, layouts: NDArray[np.int64], values: Reals, counted: NDArray[np.bool_]) -> None:
        """Both are `[draw, *shape]`. A NaN that counts makes the mean NaN. Layouts never fall."""
        starts = np.flatnonzero(np.diff(layouts, prepend=-1))
        sums = np.add.reduceat([np.where(counted, values, 0.0), counted], starts, axis=1)
        if layouts[0] == self._open_layout:
            sums[:, :1] += self._open
        else:
            self._closed += _moments(*self._open)
        self._closed += _moments(*sums[:, :-1])
        self._open_layout, self._open = layouts[-1], sums[:, -1:].copy()

    def mean(self) -> tuple[Reals, Reals]:
        """The mean, and the half-width of its 95% interval: NaN with fewer than two layouts."""
        mean, variance, layouts = self._estimates()
        return mean, _student(layouts) * np.sqrt(variance)

    def layouts(self) -> Reals:
        """How many have a draw that counts."""
        return self._estimates()[2]

    def share_interval(self) -> tuple[Reals, Reals]:
        """For values that are 0 or 1: Wilson's interval at the effective number of draws.

        Unlike the mean plus or minus its half-width, it has a width when no event was seen.
        """
        share, variance, layouts = self._estimates()
        draws = (self._closed + _moments(*self._open))[2]
        with np.errstate(divide="ignore", invalid="ignore"):
            spread = share * (1 - share)
            size = np.where(spread > 0, np.minimum(spread / variance, draws), layouts)
            pull = _student(layouts) ** 2 / size
            half = np.sqrt(pull * spread + pull**2 / 4)
        low, high = ((share + pull / 2 + sign * half) / (1 + pull) for sign in (-1, 1))
        return low.clip(0, share), high.clip(share, 1)

    def _estimates(self) -> tuple[Reals, Reals, Reals]:
        layouts, x, n, xx, xn, nn = self._closed + _moments(*self._open)
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = x / n
            squares = np.maximum(xx - 2 * mean * xn + mean**2 * nn, 0)
            variance = np.where(layouts > 1, layouts / (layouts - 1) * squares / n**2, np.nan)
        return mean, variance, layouts


class Quantiles:
    """A sparse histogram per cell, with bins of the width `step`."""

    def __init__(self, shape: tuple[int, ...], step: float) -> None:
        self._shape, self._step = shape, step
        self._keys = np.empty(0, np.int64)  # cell * _BINS + bin, sorted
        self._counts: NDArray[Any] = np.empty(0)

    def add(self, places: NDArray[np.int64], values: Reals) -> None:
        """Each value with its flat index in `[draw, *shape]`."""
        cells = places % math.prod(self._shape)
        keys = cells * _BINS + np.rint(values / self._step).astype(np.int64) + _BINS // 2
        self._keys, place = np.unique(np.append(self._keys, keys), return_inverse=True)
        self._counts = np.bincount(place, np.append(self._counts, np.ones(len(keys))))

    def quantile(self, level: float) -> Reals:
        """Interpolated between ranks, like `numpy.quantile`."""
        quantiles = np.full(self._shape, np.nan)
        cells, bins = np.divmod(self._keys, _BINS)
        for cell in np.unique(cells):
            own = slice(*cells.searchsorted([cell, cell + 1]))
            reached = self._counts[own].cumsum()
            rank = level * (reached[-1] - 1)
            low, high = bins[own][reached.searchsorted([np.floor(rank), np.ceil(rank)], "right")]
            quantiles.flat[cell] = (low + (high - low) * (rank % 1) - _BINS // 2) * self._step
        return quantiles


def _moments(x: Reals, n: Reals) -> Reals:
    return np.array([each.sum(axis=0) for each in (n > 0, x, n, x * x, x * n, n * n)])


def _student(layouts: Reals) -> Reals:
    return np.where(layouts > 1, special.stdtrit(np.maximum(layouts - 1, 1), 0.975), np.nan)
