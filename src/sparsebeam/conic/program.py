"""What the conic programs share: their scaled data, the call to Clarabel, and the result."""

import math
import warnings
from dataclasses import dataclass
from typing import Literal

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsebeam.problem import Problem
from sparsebeam.problem import checks as _checks
from sparsebeam.units import from_db

Outcome = Literal["optimal", "infeasible", "unknown"]


@dataclass(frozen=True, eq=False)
class ConicResult:
    """Clarabel's answer, good to its tolerances. Unlike a `Solution`, it is not checked.

    Attributes:
        status: "optimal", "infeasible", or "unknown" where Clarabel reached neither.
        beamformers: complex `[user, bs, antenna]` in sqrt(mW), with the draw as a first axis if
            the problem has one; None unless "optimal".
        solver_time_s: Clarabel's own time, without CVXPY's.
        eigenvalue_ratio: of a semidefinite program, the largest ratio over the users of the
            second eigenvalue to the first. Near 0 the relaxation is tight.
        user_power_mw: in the uplink, the least that the users send, shaped as in a `Solution`.
            The beamformers are then the combiners, scaled as the beams of the dual downlink.
    """

    status: Outcome
    beamformers: NDArray[np.complex128] | None = None
    solver_time_s: float = 0.0
    eigenvalue_ratio: float | None = None
    user_power_mw: NDArray[np.float64] | None = None

    @property
    def power_mw(self) -> float:
        """The mean over the draws, if there are any."""
        if self.beamformers is None:
            return math.inf
        draws = math.prod(self.beamformers.shape[:-3])
        return float(np.vdot(self.beamformers, self.beamformers).real) / draws


def allowed_among(problem: Problem, links: ArrayLike | None) -> NDArray[np.bool_]:
    """Those of `links`, or of all links, that the problem allows."""
    allowed = np.ones((problem.num_users, problem.num_bs), dtype=bool)
    if links is not None:
        allowed &= _checks.link_mask(links, "links", *allowed.shape)
    return allowed if problem.allowed_links is None else allowed & problem.allowed_links


class ScaledNetwork:
    """A problem with noise 1, where user k receives `gains[k] @ w` from a flat beamformer w.

    `gains` and `amplitudes` have the draw as a first axis if the problem has one.
    """

    def __init__(self, problem: Problem, links: ArrayLike | None = None) -> None:
        self.shape = problem.channels.shape
        bss, antennas = self.shape[-2:]
        self.averaged = len(self.shape) == 4 and problem.over_draws == "average"
        channels = problem.channels.conj() if problem.conjugate else problem.channels
        self.noise_mw = from_db(problem.noise_dbm)
        self.gains = channels.reshape(*self.shape[:-2], -1) / np.sqrt(self.noise_mw)[:, None]
        self.targets = from_db(problem.sinr_db)

        self.links = allowed_among(problem, links)
        # Bool [user, bs * antenna]: the entries that may be non-zero.
        heard = self.gains.reshape(-1, bss * antennas).any(axis=0)
        if problem.csi_error_cov is not None:  # an antenna can cancel the error of its neighbours
            heard |= problem.csi_error_cov.any(axis=(0, 3)).ravel()
        self.free = self.links.repeat(antennas, axis=1) & heard

        reach = np.linalg.norm(self.gains * self.free, axis=-1)
        if self.averaged:
            reach[:] = np.sqrt((reach**2).mean(axis=0))
        self.reaches_everyone = bool(reach.all())
        # What each beamformer's norm would be without interference: the unit of its variables.
        self.amplitudes = np.sqrt(self.targets) / np.where(reach > 0, reach, 1.0)


def run_clarabel(program: cp.Problem) -> tuple[str, float]:
    """Solve on one thread; returns CVXPY's status and Clarabel's time."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=r"\s*Solution may be inaccurate")
        try:
            program.solve(solver=cp.CLARABEL, max_threads=1)
        except cp.SolverError:
            return cp.SOLVER_ERROR, 0.0
    return program.status, program.solver_stats.solve_time or 0.0
