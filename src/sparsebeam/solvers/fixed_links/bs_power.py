"""Per-BS power limits, met by pricing each BS's power.

With the weight 1 + nu_n on BS n the least weighted power is Q(nu) = sum(q*). The dual function
Q(nu) - nu . limit is concave, bounds the power from below, and has the slope P_n - limit_n.
"""

import math
from typing import NamedTuple

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.solvers.dual import duality
from sparsebeam.solvers.dual.state import FINEST_GAP, MOST_STEPS, ROUNDING, SUM_ROUNDING, Dual
from sparsebeam.solvers.fixed_links.kernels import exceeds_limits, power_response, run_least_power
from sparsebeam.solvers.models.table import model_of

_TOLERANCE = 2e-8


class _Point(NamedTuple):
    bs_weight: Reals  # 1 + nu
    lower_mw: float
    value_mw: float  # the dual function, to second order in the error of q
    bs_power_mw: Reals


def meet_bs_limits(problem: Problem, dual: Dual, cap_mw: float) -> tuple[int, float, float]:
    """Like `run_least_power`, under the limits. `dual.bs_weight` is left at the last prices."""
    limits_mw = _network.bs_power_limits_mw(problem)
    limited = limits_mw < math.inf
    cap_mw = min(cap_mw, limits_mw.sum() * (1 + 1e-9))
    finite_limits_mw = np.where(limited, limits_mw, 0.0)
    dual.bs_weight[:] = 1.0
    outcome, lower_mw, upper_mw = run_least_power(dual.memory, cap_mw, FINEST_GAP, False)
    if upper_mw == math.inf:
        return outcome, lower_mw, upper_mw

    def point_here(lower: float, upper: float) -> _Point:
        priced_limits_mw = float((dual.bs_weight - 1) @ finite_limits_mw)
        bs_power_mw = dual.inverse.sum(axis=0) @ dual.bs_share
        return _Point(
            dual.bs_weight.copy(), lower - priced_limits_mw, upper - priced_limits_mw, bs_power_mw
        )

    point = best = point_here(lower_mw, upper_mw)
    for _ in range(MOST_STEPS):
        best = point if point.lower_mw > best.lower_mw else best
        lower_mw, power_mw = best.lower_mw, float(point.bs_power_mw.sum())
        within = (point.bs_power_mw <= limits_mw * (1 + _TOLERANCE)).all()
        if within and power_mw - point.value_mw <= _TOLERANCE * power_mw:
            # At a high price, the little by which it may pass a limit saves more than rounding.
            saved_mw = (best.bs_weight - 1) @ (point.bs_power_mw - limits_mw).clip(0)
            return duality.CONVERGED, max(min(lower_mw, power_mw), lower_mw - saved_mw), power_mw
        if lower_mw >= cap_mw:
            return duality.ABOVE_CAP, lower_mw, math.inf
        if point.bs_weight.max() > 1e3 and _limits_cannot_hold(dual, finite_limits_mw):
            return duality.ABOVE_CAP, math.inf, math.inf
        direction = _newton_direction(problem, dual, point, limits_mw)
        for length in 0.5 ** np.arange(30):
            dual.bs_weight[:] = (point.bs_weight * np.exp(length * direction)).clip(
                1.0, 1 / ROUNDING
            )
            _, lower, upper = run_least_power(dual.memory, math.inf, FINEST_GAP, True)
            trial = point_here(lower, upper)
            if dual.interrupted:
                return duality.TROUBLE, lower_mw, math.inf
            if upper < math.inf and trial.value_mw >= point.value_mw - SUM_ROUNDING * upper:
                break
        else:
            break
        point = trial
    return duality.TROUBLE, lower_mw, math.inf


def _limits_cannot_hold(dual: Dual, finite_limits_mw: Reals) -> bool:
    """Try the proof with Lambda = diag(nu), from a q with enough slack to survive the change."""
    slack = max(float(dual.bs_weight.max()) ** -0.5, 1e-5)
    if exceeds_limits(dual.memory, finite_limits_mw, slack):
        return True
    # An unpriced BS keeps only the noise floor, where a high target has I rounded down by this.
    error = (1.0 + dual.max_sinr_target) * ROUNDING**2 * dual.dims / duality.CHANNEL_PRECISION
    wider = min(3.0 * error, 0.5)
    return wider > slack and exceeds_limits(dual.memory, finite_limits_mw, wider)


def _response(problem: Problem, dual: Dual, priced: Indices) -> Reals:
    """`[i, j]`: d(power of BS priced[j]) / d log(1 + nu of BS priced[i])."""
    closed_form = model_of(problem).power_hessian
    if closed_form is not None and (hessian := closed_form(problem, dual, priced)) is not None:
        return dual.bs_weight[priced, None] * hessian
    response = np.empty((len(priced), dual.bss))
    power_response(dual.memory, priced, response)
    return response[:, priced]


def _newton_direction(problem: Problem, dual: Dual, point: _Point, limits_mw: Reals) -> Reals:
    """The step in log(1 + nu) that brings each priced BS's log power to its limit.

    Power falls about as a power of the price, so Newton reaches much further in logarithms.
    """
    bs_weight, power_mw = (
        point.bs_weight,
        np.maximum(point.bs_power_mw, 1e-30 * point.bs_power_mw.max()),
    )
    free = np.flatnonzero((bs_weight > 1) | (power_mw > limits_mw))
    response = _response(problem, dual, free)
    if dual.interrupted:
        return np.zeros(len(bs_weight))
    spent = bs_weight[free] * power_mw[free]
    curvature = -response * bs_weight[free]
    curvature = (curvature + curvature.T) / 2 / np.sqrt(np.outer(spent, spent))
    slope = bs_weight[free] * (power_mw[free] - limits_mw[free])
    excess = spent * np.log(power_mw[free] / limits_mw[free])
    if not np.isfinite(curvature).all():
        curvature = np.eye(len(free))
    direction = np.zeros(len(bs_weight))
    for gradient in (excess, slope):
        step = _bounded_step(curvature, gradient, np.sqrt(spent), -np.log(bs_weight[free]))
        if slope @ step > 0:
            break
    direction[free] = step
    return direction


def _bounded_step(curvature: Reals, gradient: Reals, scale: Reals, least: Reals) -> Reals:
    """Maximise the quadratic model over step >= least, damped until no price moves too far."""
    values, vectors = np.linalg.eigh(curvature)
    damping = 1e-9
    while True:
        model = (vectors * (abs(values) + damping)) @ vectors.T * np.outer(scale, scale)
        step, held = np.zeros(len(scale)), np.zeros(len(scale), dtype=bool)
        for _ in range(4 * len(scale)):
            free = ~held
            move = np.zeros(len(scale))
            move[free] = np.linalg.solve(model[free][:, free], (gradient - model @ step)[free])
            blocked = (step + move < least) & (move < 0)
            if blocked.any():
                reach = np.where(blocked, (least - step) / np.where(blocked, move, 1), 1.0)
                step += reach.min() * move
                held[reach.argmin()] = True
                continue
            step += move
            pull = np.where(held, (gradient - model @ step) / scale, 0.0)
            if pull.max() <= 0:
                break
            held[pull.argmax()] = False
        if abs(step).max() <= 3.0:
            return step
        damping = max(10 * damping, 1e-4)
