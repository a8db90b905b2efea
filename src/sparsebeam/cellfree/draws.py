"""Channels and their estimates, `[draw, user, bs, antenna]`, a batch of draws at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsebeam._arrays import CACHED_VALUES, Complexes
from sparsebeam.cellfree.pilots import Estimator
from sparsebeam.scenarios.randomness import quick_complex_normal

_MOST_COEFFICIENTS = 2**22


@dataclass(frozen=True)
class RandomDraws:
    """Each draw is a function of the seed and its own index.

    The whitened pilots z come first, so the estimates cost only one vector a pilot and BS.
    """

    estimator: Estimator
    count: int
    seed: int

    def whitened_pilots(self, draws: range, bss: range) -> Complexes:
        """z as `[pilot, bs, antenna, draw]`."""
        return self._normal("pilots", len(self.estimator.sharers), bss, draws)

    def estimates(self, draws: range, bss: range | None = None) -> Complexes:
        bss = bss or range(self.estimator.shape[1])
        return _draws_first(self._coloured(self.whitened_pilots(draws, bss), bss))

    def channels(self, draws: range) -> Complexes:
        """h = M z + (h' - M z'), with the error of an independent draw h' and its pilots z'.

        MMSE errors are independent of the pilots, so this is the joint law of all h and ĥ.
        """
        estimator = self.estimator
        users, bss = estimator.shape[0], range(estimator.shape[1])
        channels = estimator.covariance_root @ self._normal("fading", users, bss, draws)
        heard = self._normal("noise", len(estimator.sharers), bss, draws)
        heard *= math.sqrt(estimator.noise_mw)
        for user, pilot in enumerate(estimator.pilot):
            heard[pilot] += estimator.amplitude[user] * channels[user]
        difference = self.whitened_pilots(draws, bss) - estimator.whitening @ heard
        channels += self._coloured(difference, bss)
        return _draws_first(channels)

    def _normal(self, what: str, count: int, bss: range, draws: range) -> Complexes:
        antennas = range(self.estimator.shape[2])
        name = f"{self.seed} estimation {what}"
        return quick_complex_normal(name, range(count), bss, antennas, draws)

    def _coloured(self, pilots: Complexes, bss: range) -> Complexes:
        """M z as `[user, bs, antenna, draw]`."""
        colouring = self.estimator.colouring[:, bss.start : bss.stop]
        if len(bss) == 1:
            return colouring @ pilots[self.estimator.pilot]
        coloured = np.empty((len(colouring), *pilots.shape[1:]), dtype=complex)
        for user, pilot in enumerate(self.estimator.pilot):
            np.matmul(colouring[user], pilots[pilot], out=coloured[user])
        return coloured


@dataclass(frozen=True)
class GivenDraws:
    all_channels: Any
    all_estimates: Any

    @property
    def count(self) -> int:
        return len(self.all_channels)

    def estimates(self, draws: range, bss: range | None = None) -> Complexes:
        chosen = slice(bss.start, bss.stop) if bss else slice(None)
        return np.ascontiguousarray(
            self.all_estimates[draws.start : draws.stop, :, chosen], complex
        )

    def channels(self, draws: range) -> Complexes:
        return np.ascontiguousarray(self.all_channels[draws.start : draws.stop], complex)


Draws = RandomDraws | GivenDraws


def batches(count: int, coefficients: int) -> Iterator[range]:
    """The draws in batches that fit the cache, or else memory, at `coefficients` a draw."""
    size = 8 * max(CACHED_VALUES // (8 * coefficients), 1)
    size = min(size, max(_MOST_COEFFICIENTS // coefficients, 1))
    return (range(start, min(start + size, count)) for start in range(0, count, size))


def _draws_first(values: Complexes) -> Complexes:
    return np.ascontiguousarray(np.moveaxis(values, -1, 0))
