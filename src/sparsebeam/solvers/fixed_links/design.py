"""Least power on given links under every limit: the step that all methods share."""

import math
from collections.abc import Callable

import numpy as np

from sparsebeam._arrays import Complexes
from sparsebeam.checking.acceptance import NUMERICAL_TROUBLE, checked_design
from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.solution import Solution
from sparsebeam.solvers.dual import duality
from sparsebeam.solvers.dual.elimination import LARGE_DIMS
from sparsebeam.solvers.dual.state import SUM_ROUNDING, Dual
from sparsebeam.solvers.fixed_links import diagnosis
from sparsebeam.solvers.fixed_links.bs_power import meet_bs_limits
from sparsebeam.solvers.fixed_links.kernels import run_least_power
from sparsebeam.solvers.models.table import model_of
from sparsebeam.solvers.verdict import OUT_OF_TIME, without_design

METHOD = "min-power"
_COMPLEX = np.dtype(np.complex128)  # To look it up shows in a small solve.
# Near the edge of feasibility the gap is many times the margin, and takes a second go.
_FIRST_MARGIN, _WANTED_GAP = 1e-8, 1e-7


def solve_links(problem: Problem, dual: Dual, explain: bool = True) -> Solution:
    """The best design on `dual.links`, which have to be usable and fit the backhaul."""
    outcome, least_mw, found_mw = bound_power(problem, dual)
    if found_mw < math.inf:
        return checked_design(problem, beamformers_of(problem, dual), METHOD, least_mw)
    if outcome != duality.TROUBLE and not explain:
        return without_design("infeasible", METHOD, "")
    return explain_failure(problem, dual, outcome, METHOD)


def explain_failure(problem: Problem, dual: Dual, outcome: int, method: str) -> Solution:
    if outcome != duality.TROUBLE:
        return without_design("infeasible", method, diagnosis.explain(problem, dual, outcome))
    return without_design("unknown", method, OUT_OF_TIME if dual.interrupted else NUMERICAL_TROUBLE)


def bound_power(problem: Problem, dual: Dual, cap_mw: float = math.inf) -> tuple[int, float, float]:
    """The outcome, a lower bound on the power, and the power of the design left in `dual`.

    ABOVE_CAP proves that the links need more than `cap_mw`, or than the limits allow.
    """
    if problem.max_power_dbm is not None:
        cap_mw = min(cap_mw, _network.power_limit_mw(problem) * (1 + 1e-9))
    if problem.user_max_power_dbm is not None:
        result = _meet_user_limits(problem, dual, cap_mw)
    elif problem.bs_max_power_dbm is None:
        least_size = LARGE_DIMS * len(problem.sinr_db)
        is_large = problem.moments is None and problem.channels.size >= least_size
        warm = is_large and _take_head_start(problem, dual)
        result = run_least_power(dual.memory, cap_mw, _FIRST_MARGIN, warm)
        if result[0] == duality.CONVERGED and result[2] > result[1] * (1 + _WANTED_GAP):
            result = run_least_power(dual.memory, cap_mw, SUM_ROUNDING, True)
    else:
        result = meet_bs_limits(problem, dual, cap_mw)
    undecided = result[0] == duality.TROUBLE and not dual.interrupted
    if undecided and diagnosis.structural_obstacle(problem, dual.links != 0):
        dual.conflicting[:] = 0
        return duality.INFEASIBLE, math.inf, math.inf
    return result


def _meet_user_limits(problem: Problem, dual: Dual, cap_mw: float) -> tuple[int, float, float]:
    """In the uplink q* is the design, and least for every user at once: it fits, or none does."""
    limits_mw = _network.user_power_limits_mw(problem) * (1 + 1e-9)
    cap_mw, warm = min(cap_mw, limits_mw.sum()), _take_head_start(problem, dual)
    outcome, least_mw, power_mw = run_least_power(dual.memory, cap_mw, SUM_ROUNDING, warm)
    if outcome == duality.CONVERGED and (dual.interference > limits_mw).any():
        return duality.ABOVE_CAP, math.inf, math.inf
    if power_mw < math.inf and (dual.next_q > limits_mw * (1 + _WANTED_GAP)).any():
        return duality.TROUBLE, least_mw, math.inf
    return outcome, least_mw, power_mw


def _take_head_start(problem: Problem, dual: Dual) -> bool:
    """Whether `dual.q` has been set to about where Newton's method is going to end."""
    shortcut = model_of(problem).smaller_twin
    if shortcut is None or (twin := shortcut(problem, dual)) is None:
        return False
    if run_least_power(twin.memory, math.inf, _FIRST_MARGIN, False)[0] != duality.CONVERGED:
        return False
    dual.q[:] = twin.q
    return True


def design_of(problem: Problem, dual: Dual, least_mw: float) -> Solution:
    return checked_design(problem, beamformers_of(problem, dual), METHOD, least_mw)


def beamformers_of(problem: Problem, dual: Dual) -> Complexes:
    """The design of Lemma 2, not yet checked."""
    model = model_of(problem)
    if model.beamformers_later is not None and (later := model.beamformers_later(dual)):
        return later()
    beamformers = np.zeros(problem.channels.shape, _COMPLEX)
    lone_draw = beamformers.ndim == 4 and len(beamformers) == 1
    model.write_beamformers(dual.plain, beamformers[0] if lone_draw else beamformers)
    return beamformers


def beamformers_later(problem: Problem, dual: Dual) -> Callable[[], Complexes]:
    """The same, whatever becomes of the dual. On many draws they are made only when asked for."""
    shortcut = model_of(problem).beamformers_later
    if shortcut is not None and (later := shortcut(dual)):
        return later
    beamformers = beamformers_of(problem, dual)
    return lambda: beamformers
