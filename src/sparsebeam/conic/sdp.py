"""The paper's three semidefinite programs: OBP-SDP, OBP-AC-SDP and AP-SDP.

User k's matrix is held in units of a typical power of that user. Nothing else is changed.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsebeam.conic.program import ConicResult, ScaledNetwork, run_clarabel
from sparsebeam.errors import InputError
from sparsebeam.problem import Problem, check_problem
from sparsebeam.problem import checks as _checks

# Clarabel often stops just short of its tolerances where the solution has rank one.
_SOLVED = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


def min_power_sdp(problem: Problem, links: ArrayLike | None = None) -> ConicResult:
    """The paper's OBP-SDP, or OBP-AC-SDP for bool `links` `[user, bs]`.

    Each beam points along its matrix's first eigenvector, with the power that meets the targets.
    """
    _check_papers_model(problem)
    network = ScaledNetwork(problem, links)
    if not network.reaches_everyone:
        return ConicResult("infeasible")
    # Tr(M_k W_k) = 0 empties rows and columns of W_k. As a constraint it would leave the
    # program no interior, so those entries are not variables.
    matrices = [_hermitian(int(size)) for size in network.free.sum(axis=1)]
    units_mw = network.amplitudes**2
    power = (units_mw / units_mw.sum()) @ cp.hstack([_trace(each) for each in matrices])
    constraints = [_targets_met(network, matrices, units_mw), *(each >> 0 for each in matrices)]
    status, time_s = run_clarabel(cp.Problem(cp.Minimize(power), constraints))
    if status not in _SOLVED:
        return ConicResult("infeasible" if status == cp.INFEASIBLE else "unknown", None, time_s)

    beams = np.zeros(network.free.shape, dtype=np.complex128)
    vectors, ratio = _first_eigenvectors(matrices)
    beams[network.free] = np.concatenate(vectors)
    beams *= network.amplitudes[:, None]
    received = abs(network.gains @ beams.T) ** 2
    balance = -received
    np.fill_diagonal(balance, received.diagonal() / network.targets)
    powers = np.linalg.lstsq(balance, np.ones(len(beams)), rcond=0)[0]
    if not (powers > 0).all():
        return ConicResult("unknown", None, time_s, ratio)
    beams *= np.sqrt(powers)[:, None]
    return ConicResult("optimal", beams.reshape(network.shape), time_s, ratio)


def project_sdp(problem: Problem, point: ArrayLike) -> ConicResult:
    """The paper's AP-SDP: the beamformers nearest to `point` that meet every target.

    `point` is complex `[user, bs, antenna]` in sqrt(mW). The relaxation is not always tight:
    where `eigenvalue_ratio` is not small, the beamformers may miss their targets.
    """
    _check_papers_model(problem)
    beams = _checks.numeric_array(point, "point", "iufc")
    if beams.shape != problem.channels.shape or not np.isfinite(beams).all():
        raise InputError(f"point must be finite and have the shape {problem.channels.shape}")
    return ProjectionProgram(problem, beams).solve(beams)


class ProjectionProgram:
    """AP-SDP, compiled once for many points of about the size of `typical`."""

    def __init__(self, problem: Problem, typical: NDArray[Any]) -> None:
        self._network = network = ScaledNetwork(problem)
        network.free[:] = True
        users, size = network.free.shape
        norms = np.linalg.norm(typical.reshape(users, size), axis=1)
        self._units = np.maximum(network.amplitudes, norms)
        self._point = [cp.Parameter((users, size)) for _ in ("real", "imaginary")]

        # Each matrix relaxes [1; w] [1; w]^H. The constant |point|^2 is left out of the distance.
        self._matrices = [_hermitian(size + 1) for _ in range(users)]
        blocks = [each[1:, 1:] for each in self._matrices]
        beams = cp.vstack([each[1:, 0] for each in self._matrices])
        real, imaginary = self._point
        overlap = cp.multiply(real, cp.real(beams)) + cp.multiply(imaginary, cp.imag(beams))
        distances = cp.hstack([_trace(each) for each in blocks]) - 2 * cp.sum(overlap, axis=1)
        units_mw = self._units**2
        self._program = cp.Problem(
            cp.Minimize((units_mw / units_mw.sum()) @ distances),
            [
                _targets_met(network, blocks, units_mw),
                *(cp.real(each[0, 0]) == 1 for each in self._matrices),
                *(each >> 0 for each in self._matrices),
            ],
        )

    def solve(self, point: NDArray[Any]) -> ConicResult:
        scaled = point.reshape(self._network.free.shape) / self._units[:, None]
        self._point[0].value, self._point[1].value = scaled.real, scaled.imag
        status, time_s = run_clarabel(self._program)
        if status not in _SOLVED:
            return ConicResult("infeasible" if status == cp.INFEASIBLE else "unknown", None, time_s)
        beams = np.array([each.value[1:, 0] for each in self._matrices]) * self._units[:, None]
        _, ratio = _first_eigenvectors(self._matrices)
        return ConicResult("optimal", beams.reshape(self._network.shape), time_s, ratio)


def _check_papers_model(problem: Problem) -> None:
    check_problem(problem)
    start = "the paper's semidefinite programs cannot honour"
    for model, is_given in (
        ("draws (over_draws)", problem.channels.ndim == 4),
        ("Moments", problem.moments is not None),
        ("the uplink", problem.direction == "uplink"),
    ):
        if is_given:
            raise InputError(f"{start} {model}: give one draw of a downlink, or use min_power_socp")
    if problem.limits:
        raise InputError(f"{start} {problem.limits[0]}: drop it")


def _hermitian(size: int) -> Any:
    # CVXPY warns about a Hermitian matrix of one entry.
    return cp.Variable((size, size), hermitian=size > 1)


def _real(expression: Any) -> Any:
    # CVXPY cannot take the real part in a program that has nothing complex.
    return cp.real(expression) if expression.is_complex() else expression


def _trace(matrix: Any) -> Any:
    return _real(cp.trace(matrix))


def _targets_met(network: ScaledNetwork, matrices: list[Any], units_mw: NDArray[Any]) -> Any:
    """Tr(H_k W_k) / gamma_k - sum of Tr(H_k W_m) over m != k >= 1, for every k."""
    users = len(matrices)
    factors = np.where(np.eye(users, dtype=bool), 1 / network.targets, -1.0) * units_mw
    reached = abs(network.gains) ** 2 @ network.free.T
    row_size = np.sqrt(np.maximum(1.0, abs(factors * reached).max(axis=1)))
    surplus: Any = 0
    for stream, matrix in enumerate(matrices):
        gains = network.gains[:, network.free[stream]]
        outer = (gains[:, :, None] * gains[:, None, :].conj()).reshape(users, -1)
        outer *= (factors[:, stream] / row_size)[:, None]
        surplus += _real(outer @ cp.vec(matrix, order="C"))
    return surplus >= 1 / row_size


def _first_eigenvectors(matrices: list[Any]) -> tuple[list[NDArray[Any]], float]:
    """Each matrix's best rank-one factor, and the worst ratio of second to first eigenvalue."""
    factors, ratio = [], 0.0
    for matrix in matrices:
        values, vectors = np.linalg.eigh(matrix.value)
        factors.append(vectors[:, -1] * np.sqrt(abs(values[-1])))
        if len(values) > 1:
            ratio = max(ratio, float(abs(values[-2] / values[-1])))
    return factors, ratio
