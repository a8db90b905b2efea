"""Least power for given links as a second-order cone program."""

from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from sparsebeam.conic.program import ConicResult, ScaledNetwork, run_clarabel
from sparsebeam.problem import Problem
from sparsebeam.units import from_db


def min_power_socp(problem: Problem, links: ArrayLike | None = None) -> ConicResult:
    """The paper's OBP, or OBP-AC for bool `links` `[user, bs]`, as a cone program.

    It honours the limits on power, `allowed_links` and `csi_error_var`. Loads do not enter, as
    the links are given.
    """
    network = ScaledNetwork(problem, links)
    if not network.reaches_everyone:
        return ConicResult("infeasible")
    model = ConeModel(problem, network)
    unit = np.linalg.norm(network.amplitudes)
    time_s = 0.0
    # The norm is the faster and the more reliable objective; its square is a second opinion.
    for measure in (cp.norm, cp.sum_squares):
        objective = measure(cp.multiply(model.scale / unit, model.x))
        status, spent_s = run_clarabel(cp.Problem(cp.Minimize(objective), model.constraints))
        time_s += spent_s
        if status == cp.INFEASIBLE:
            return ConicResult("infeasible", None, time_s)
        if status == cp.OPTIMAL:
            result = ConicResult("optimal", model.beamformers(), time_s)
            limit_dbm = problem.max_power_dbm
            if limit_dbm is not None and result.power_mw > from_db(limit_dbm):
                return ConicResult("infeasible", None, time_s)
            return result
    return ConicResult("unknown", None, time_s)


class ConeModel:
    """The constraints on `scale * x`: the free entries' real parts, then their imaginary parts.

    A beamformer's phase is free, so the SINR target of user k is the cone
    `Re(g_k w_k) / sqrt(gamma_k) >= |(g_k w_m for m != k, channel error, 1)|`.
    """

    def __init__(self, problem: Problem, network: ScaledNetwork) -> None:
        self._network = network
        user, entry = np.nonzero(network.free)
        self.user, self.bs = np.tile(user, 2), np.tile(entry // network.shape[2], 2)
        self.scale = network.amplitudes[self.user]
        self.x = cp.Variable(self.user.size)
        self.constraints: list[Any] = []

        users = network.shape[0]
        gains = np.hstack([network.gains[:, entry], 1j * network.gains[:, entry]]) * self.scale
        # Row k * users + m of `received` is what user k receives of stream m.
        receiver, column = np.nonzero(gains)
        received = sparse.csr_array(
            (gains[receiver, column], (receiver * users + self.user[column], column)),
            shape=(users * users, self.user.size),
        )
        own = np.eye(users, dtype=bool).ravel()
        signal = sparse.diags_array(network.targets**-0.5) @ received[own].real
        disturbance = [np.ones((users, 1)), *self._per_bs_terms(problem)]
        if users > 1:
            for part in (received[~own].real, received[~own].imag):
                disturbance.append(cp.reshape(part @ self.x, (users, users - 1), order="C"))
        self.constraints.append(cp.SOC(signal @ self.x, cp.hstack(disturbance), axis=1))

    def _per_bs_terms(self, problem: Problem) -> list[Any]:
        """Add the per-BS power limits, and return the channel error's part of the cones."""
        limits_dbm, error_var = problem.bs_max_power_dbm, problem.csi_error_var
        if limits_dbm is None and error_var is None:
            return []
        active = np.unique(self.bs)
        sent = [cp.multiply(self.scale[self.bs == bs], self.x[self.bs == bs]) for bs in active]
        if limits_dbm is not None:
            for entries, most_mw in zip(sent, from_db(limits_dbm[active]), strict=True):
                if np.isfinite(most_mw):
                    self.constraints.append(cp.SOC(cp.Constant(1.0), entries / np.sqrt(most_mw)))
        if error_var is None:
            return []
        unit = np.linalg.norm(self._network.amplitudes)
        bs_amplitude = cp.Variable((1, active.size))
        for index, entries in enumerate(sent):
            self.constraints.append(cp.SOC(bs_amplitude[0, index], entries / unit))
        spread = unit * np.sqrt(error_var[:, active] / self._network.noise_mw[:, None])
        return [cp.multiply(spread, np.ones((len(spread), 1)) @ bs_amplitude)]

    def beamformers(self) -> NDArray[np.complex128]:
        real, imaginary = np.split(self.scale * self.x.value, 2)
        flat = np.zeros(self._network.free.shape, dtype=np.complex128)
        flat[self._network.free] = real + 1j * imaginary
        return flat.reshape(self._network.shape)
