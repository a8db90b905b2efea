"""The cones of local precoding, in which only the amplitudes of fixed beams are chosen."""

from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from sparsebeam.conic.program import allowed_among
from sparsebeam.problem import Problem
from sparsebeam.problem.moments import Moments
from sparsebeam.units import from_db


class LocalModel:
    """The constraints on `scale * x`: the free amplitudes' real, then imaginary parts.

    With the moments over the noise, and mu_km = mean[k, m, :], user k's target is the cone

        Re(mu_kk a_k) / sqrt(gamma_k) >= |(mu_km a_m for m != k, sqrt(variance[k]) * a, 1)|.

    It has no row for a mean or a variance that is zero. Real means need only real amplitudes.
    """

    def __init__(self, problem: Problem, moments: Moments, links: ArrayLike | None) -> None:
        hearers, streams = moments._pairs
        noise_mw, roots = from_db(problem.noise_dbm), np.sqrt(from_db(problem.sinr_db))
        means = moments._pair_mean / np.sqrt(noise_mw)[hearers, None]
        # A beam that nobody hears on average can only do harm.
        heard = np.zeros(moments.shape[:2], dtype=bool)
        np.logical_or.at(heard, streams, means != 0)
        self._free = allowed_among(problem, links) & heard
        reach = np.linalg.norm(means[hearers == streams] * self._free, axis=1)
        self.reaches_everyone = bool(reach.all())
        if not self.reaches_everyone:
            return
        self.amplitudes = roots / reach  # each stream's norm without interference

        self._parts = np.array([1, 1j] if means.imag.any() else [1])
        stream, bs = np.tile(np.nonzero(self._free), len(self._parts))
        self.scale = self.amplitudes[stream]
        self.x = cp.Variable(stream.size)
        factor = self.scale * self._parts.repeat(self._free.sum())
        columns = [np.flatnonzero(stream == m) for m in range(problem.num_users)]
        pair = np.arange(len(streams)).repeat([len(columns[m]) for m in streams])
        column = np.concatenate([columns[m] for m in streams])
        received = sparse.csr_array(
            (means[pair, bs[column]] * factor[column], (pair, column)),
            shape=(len(streams), stream.size),
        )

        self.constraints: list[Any] = []
        for k in range(problem.num_users):
            signal = received[(hearers == k) & (streams == k)].real / roots[k]
            leaks = received[(hearers == k) & (streams != k)]
            spread = self.scale * np.sqrt(moments.variance[k, stream, bs] / noise_mw[k])
            noise = sparse.csr_array((1, stream.size))
            rows = _nonzero_rows([leaks.real, leaks.imag, sparse.diags_array(spread)])
            constant = np.r_[1.0, np.zeros(rows.shape[0])]
            disturbance = sparse.vstack([noise, rows], format="csr") @ self.x + constant
            self.constraints.append(cp.SOC(signal @ self.x, disturbance))
        if problem.bs_max_power_dbm is not None:
            for n, most_mw in enumerate(from_db(problem.bs_max_power_dbm)):
                if np.isfinite(most_mw) and (at := np.flatnonzero(bs == n)).size:
                    shares = cp.multiply(self.scale[at] / np.sqrt(most_mw), self.x[at])
                    self.constraints.append(cp.SOC(cp.Constant(1.0), shares))

    def beamformers(self) -> NDArray[np.complex128]:
        amplitudes = np.zeros(self._free.shape, dtype=np.complex128)
        by_part = (self.scale * self.x.value).reshape(len(self._parts), -1)
        amplitudes[self._free] = self._parts @ by_part
        return amplitudes[:, :, None]


def _nonzero_rows(blocks: list[Any]) -> Any:
    rows = sparse.vstack(blocks, format="csr")
    rows.eliminate_zeros()
    return rows[np.diff(rows.indptr) > 0]
