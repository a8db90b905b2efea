"""Least power for given links as a second-order cone program."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from sparsebeam.checking.uplink import Reception
from sparsebeam.conic.program import ConicResult, ScaledNetwork, allowed_among, run_clarabel
from sparsebeam.problem import Problem, check_problem
from sparsebeam.problem.moments import Moments
from sparsebeam.problem.network import bs_power_limits_mw
from sparsebeam.solution import mean_per_user
from sparsebeam.units import from_db


def min_power_socp(problem: Problem, links: ArrayLike | None = None) -> ConicResult:
    """The paper's OBP, or OBP-AC for bool `links` `[user, bs]`, as a cone program.

    It takes `Moments`, and honours the limits on power, `allowed_links` and the channel error.
    Costs and budgets on links do not enter. All draws form one program, whose power and limits are
    means over them. For the uplink it solves the dual downlink, which has the same total power.
    """
    check_problem(problem)
    model: ConeModel | LocalModel
    if problem.moments is not None:
        if not (model := LocalModel(problem, problem.moments, links)).reaches_everyone:
            return ConicResult("infeasible")
        unit = np.linalg.norm(model.amplitudes)
    else:
        if not (network := ScaledNetwork(problem, links)).reaches_everyone:
            return ConicResult("infeasible")
        model, unit = ConeModel(problem, network), np.linalg.norm(network.amplitudes)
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
            return _with_users_powers(problem, result) if problem.direction == "uplink" else result
    return ConicResult("unknown", None, time_s)


def _with_users_powers(problem: Problem, dual: ConicResult) -> ConicResult:
    """The best combiners give every user its least power at once, so no others keep its limit."""
    assert dual.beamformers is not None
    if (powers_mw := Reception(problem, dual.beamformers).least_powers_mw()) is None:
        return ConicResult("unknown", None, dual.solver_time_s)
    limits_dbm = problem.user_max_power_dbm
    if limits_dbm is not None and (mean_per_user(powers_mw) > from_db(limits_dbm)).any():
        return ConicResult("infeasible", None, dual.solver_time_s)
    return replace(dual, user_power_mw=powers_mw)


class ConeModel:
    """The constraints on `scale * x`: by draw, the free entries' real, then imaginary parts.

    A beamformer's phase is free, so on each draw the SINR target of user k is the cone
    `Re(g_k w_k) / sqrt(gamma_k) >= |(g_k w_m for m != k, channel error, 1)|`.

    For "average", with `s_k = mean Re(g_k w_k)` and `rms` over the draws, it is the one cone
    `s_k / sqrt(gamma_k) >= rms |(g_k w_k - s_k, g_k w_m for m != k, channel error, 1)|`.
    """

    def __init__(self, problem: Problem, network: ScaledNetwork) -> None:
        self._network = network
        self._draws = draws = problem.num_draws
        users = problem.num_users
        user, entry = np.nonzero(network.free)
        self.user, self.bs = np.tile([user, entry // network.shape[-1]], 2 * draws)
        draw = np.arange(draws).repeat(2 * user.size)
        self.scale = network.amplitudes.reshape(draws, users)[draw, self.user]
        self.x = cp.Variable(self.user.size)
        self.constraints = _bs_limits(problem, self.scale, self.x, self.bs)

        gains = network.gains.reshape(draws, users, -1).swapaxes(0, 1)[:, :, entry]
        gains = np.dstack([gains, 1j * gains]).reshape(users, -1) * self.scale
        # Row (k * draws + d) * users + m is what user k receives of stream m in draw d.
        receiver, column = np.nonzero(gains)
        row = (receiver * draws + draw[column]) * users + self.user[column]
        received = sparse.csr_array(
            (gains[receiver, column], (row, column)), shape=(users * draws * users, self.user.size)
        )
        own = np.eye(users, dtype=bool).repeat(draws, axis=0).ravel()
        leaks = [received[~own].real @ self.x, received[~own].imag @ self.x] if users > 1 else []
        if problem.csi_error_cov is not None:
            errors = self._covariance_rows(problem, draw, np.tile(entry, 2 * draws))
            leaks += [errors.real @ self.x, errors.imag @ self.x]
        if network.averaged:
            signal, spread = self._mean_signal(received[own])
            leaks = [part / np.sqrt(draws) for part in leaks + spread]
        else:
            unit = sparse.diags_array(network.targets.repeat(draws) ** -0.5)
            signal = (unit @ received[own].real) @ self.x
        disturbance = [np.ones((signal.size, 1)), *self._variance_terms(problem)]
        disturbance += [cp.reshape(part, (signal.size, -1), order="C") for part in leaks]
        self.constraints.append(cp.SOC(signal, cp.hstack(disturbance), axis=1))

    def _mean_signal(self, own: Any) -> tuple[Any, list[Any]]:
        """`s_k / sqrt(gamma_k)`, and the two parts of `g_k w_k - s_k` by user and draw.

        As a variable of its own, the mean keeps the draws apart in all rows but one a user.
        """
        roots = np.sqrt(self._network.targets)
        signal = cp.Variable(roots.size)
        each_draw = sparse.kron(sparse.eye_array(roots.size), np.ones((self._draws, 1)))
        mean = sparse.diags_array(1 / (roots * self._draws)) @ each_draw.T @ own.real
        self.constraints.append(signal == mean @ self.x)
        centre = (each_draw @ sparse.diags_array(roots)) @ signal
        return signal, [own.real @ self.x - centre, own.imag @ self.x]

    def _covariance_rows(self, problem: Problem, draw: Any, entry: Any) -> Any:
        """F_kn w_mn by user k, draw and link (m, n), where |F_kn w|^2 is the error's power."""
        assert problem.csi_error_cov is not None
        users, bss, antennas = self._network.shape[-3:]
        covariance = problem.csi_error_cov if problem.conjugate else problem.csi_error_cov.conj()
        values, vectors = np.linalg.eigh(covariance / self._network.noise_mw[:, None, None, None])
        factors = vectors.conj() * np.sqrt(values.clip(min=0.0))[:, :, None]  # F_kn, transposed
        part = np.tile(np.repeat([1, 1j], self._network.free.sum()), self._draws)
        # [user, column, row of F]
        terms = factors[:, self.bs, entry % antennas] * (part * self.scale)[:, None]
        used, link = np.unique(self.user * bss + self.bs, return_inverse=True)
        k, column, r = np.nonzero(terms)
        row = ((k * self._draws + draw[column]) * used.size + link[column]) * antennas + r
        shape = (users * self._draws * used.size * antennas, self.user.size)
        return sparse.csr_array((terms[k, column, r], (row, column)), shape=shape)

    def _variance_terms(self, problem: Problem) -> list[Any]:
        """The part of `csi_error_var` in the cones."""
        if (error_var := problem.csi_error_var) is None:
            return []
        network, active = self._network, np.unique(self.bs)
        sent = [cp.multiply(self.scale[self.bs == bs], self.x[self.bs == bs]) for bs in active]
        # The error's power follows a BS's power in that draw, or for "average" its mean power.
        groups = 1 if network.averaged else self._draws
        unit = np.linalg.norm(network.amplitudes.reshape(groups, -1), axis=1, keepdims=True)
        bs_amplitude = cp.Variable((groups, active.size))
        for index, entries in enumerate(sent):
            by_group = cp.multiply(1 / unit, cp.reshape(entries, (groups, -1), order="C"))
            self.constraints.append(cp.SOC(bs_amplitude[:, index], by_group, axis=1))
        variance = error_var[:, None, active] / network.noise_mw[:, None, None]
        spread = (unit * np.sqrt(variance * groups / self._draws)).reshape(-1, active.size)
        each_user = sparse.kron(np.ones((problem.num_users, 1)), sparse.eye_array(groups))
        return [cp.multiply(spread, each_user @ bs_amplitude)]

    def beamformers(self) -> NDArray[np.complex128]:
        parts = (self.scale * self.x.value).reshape(self._draws, 2, -1)
        flat = np.zeros((self._draws, *self._network.free.shape), dtype=np.complex128)
        flat[:, self._network.free] = parts[:, 0] + 1j * parts[:, 1]
        return flat.reshape(self._network.shape)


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
        self.constraints += _bs_limits(problem, self.scale, self.x, bs)

    def beamformers(self) -> NDArray[np.complex128]:
        amplitudes = np.zeros(self._free.shape, dtype=np.complex128)
        by_part = (self.scale * self.x.value).reshape(len(self._parts), -1)
        amplitudes[self._free] = self._parts @ by_part
        return amplitudes[:, :, None]


def _bs_limits(problem: Problem, scale: NDArray[Any], x: Any, bs: NDArray[Any]) -> list[Any]:
    """A cone for the mean power of each BS that has a limit. `bs` has that of each entry of x."""
    most = np.sqrt(problem.num_draws * bs_power_limits_mw(problem))
    return [
        cp.SOC(cp.Constant(1.0), cp.multiply(scale[bs == n] / most[n], x[bs == n]))
        for n in np.unique(bs)
        if np.isfinite(most[n])
    ]


def _nonzero_rows(blocks: list[Any]) -> Any:
    rows = sparse.vstack(blocks, format="csr")
    rows.eliminate_zeros()
    return rows[np.diff(rows.indptr) > 0]
