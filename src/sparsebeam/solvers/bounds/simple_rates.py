"""Bounds on the utility that need no search: each user alone, and cuts on the sum of the rates."""

import math
from typing import Any

import numpy as np

from sparsebeam._arrays import Complexes, Indices, Reals
from sparsebeam.checking.acceptance import OPTIMALITY_TOLERANCE
from sparsebeam.checking.carrying import floors_of
from sparsebeam.checking.coupling import squared
from sparsebeam.problem import Problem, few_draws
from sparsebeam.problem import network as _network
from sparsebeam.solvers.dual.state import MANY_STEPS, MODEST_BYTES, ROUGH, ROUNDING, TINY
from sparsebeam.solvers.fixed_links.rates.designs import Preference, carrying_links, nats_per_bit
from sparsebeam.solvers.settings import Settings
from sparsebeam.units import from_db


def simple_bound(
    problem: Problem,
    preference: Preference,
    rates: Reals,
    settings: Settings,
    by_capacity: bool = True,
) -> float:
    """No design has a higher utility. `rates`, those of any design, only choose a tangent."""
    alone = rates_alone(problem)
    if preference.proportional:
        alone = alone.clip(min=TINY)
    # A design may miss its floors by rounding.
    floors = np.minimum(floors_of(problem) * (1 - 2 * OPTIMALITY_TOLERANCE), alone)
    cuts = _cuts_of_budgets(problem, alone)
    if by_capacity and problem.moments is None and not settings.out_of_time():
        slopes = preference.weights
        if preference.proportional:
            slopes = slopes / np.where(rates > TINY, rates, alone)
        cuts.append((slopes, weighted_capacity(problem, slopes, settings)))
    bounds = [_best_within(preference, floors, alone, *cut) for cut in cuts]
    return min([preference.utility(alone), *bounds])


def own_gains(problem: Problem) -> tuple[Reals, Reals]:
    """c and v over the noise: the signal of each usable link, and what its user hears beside it."""
    if (moments := problem.moments) is not None:
        c, v = squared(moments._own_mean()), np.einsum("kkn->kn", moments.variance)
    else:
        c, v = _network.channel_gains(problem), _network.linear_limit(problem, "csi_error_var")
    noise_mw = from_db(problem.noise_dbm)[:, None]
    return carrying_links(problem) * c / noise_mw, v / noise_mw


def rates_alone(problem: Problem) -> Reals:
    """Each user's rate with no other user on, all the power, and its best BSs.

    With p_n from BS n, its SINR is at most (sum sqrt(c_n p_n))^2 / (1 + sum v_n p_n).
    """
    usable, limit, (c, v) = carrying_links(problem), _network.linear_limit, own_gains(problem)
    most_links = min(limit(problem, "max_links"), limit(problem, "max_active_bs"))
    sizes = np.minimum(limit(problem, "max_links_per_user"), most_links)[:, None]

    def best_cluster(parts: Reals) -> Reals:
        return np.sum(-np.sort(-parts, axis=1), axis=1, where=np.arange(problem.num_bs) < sizes)

    total_mw = _network.most_power_mw(problem)
    bs_mw = np.where(usable, _network.bs_power_limits_mw(problem).clip(max=total_mw), 0.0)
    own_mw = np.minimum(_network.user_power_limits_mw(problem), best_cluster(bs_mw))
    own_mw = own_mw.clip(max=total_mw)[:, None]
    sinr = best_cluster(c * own_mw / (1 + v * own_mw))
    sinr = np.minimum(sinr, best_cluster(np.sqrt(c * bs_mw)) ** 2)
    backhaul = np.where(usable, limit(problem, "bs_max_rate"), 0.0).max(axis=1)
    return np.minimum(np.log1p(sinr) / nats_per_bit(problem), backhaul)


def _cuts_of_budgets(problem: Problem, alone: Reals) -> list[tuple[Reals, float]]:
    """Each (a, b) has a @ rates <= b, as a user with a rate has a link."""
    limit, used = _network.linear_limit, carrying_links(problem).any(axis=0)
    active = int(min(limit(problem, "max_active_bs"), problem.num_bs))
    backhaul, load = (
        -np.sort(-limit(problem, name)[used])[:active].sum()
        for name in ("bs_max_rate", "bs_max_load")
    )
    served = 1 / alone.clip(min=TINY)  # times its rate, this is at most 1
    cuts = [
        (np.ones(len(alone)), backhaul),
        (served * _network.link_loads(problem), load),
        (served, limit(problem, "max_links")),
    ]
    return [(a, b) for a, b in cuts if a @ alone > b]


def _best_within(preference: Preference, floors: Reals, alone: Reals, a: Reals, b: float) -> float:
    """The highest utility with a @ rates <= b, up to `alone`. Logarithms leave out the floors."""
    counted = preference.weights > 0
    b = max(b - float(a @ floors) * (not preference.proportional), TINY)
    w, floors, alone, a = (each[counted] for each in (preference.weights, floors, alone, a))
    if preference.proportional:
        return float(w @ np.log(_shared(b, w, a * alone) / a))
    return float(w @ floors) + _knapsack(b, w / a, a * (alone - floors))


def weighted_capacity(problem: Problem, weights: Reals, settings: Settings) -> float:
    """At least weights @ rates: the capacity of the dual uplink, by its tangent in the powers.

    Every step gives a bound. It moves the powers q up the capacity, and the prices x of the
    downlink's limits on power down it.
    """
    order = np.argsort(-weights)[: np.count_nonzero(weights)]
    w = weights[order] / weights.max()
    uplink, total = problem.direction == "uplink", _network.most_power_mw(problem)
    caps = _network.user_power_limits_mw(problem)[order].clip(max=total)
    # Row j times the BSs' powers is at most 1. The last is for the total power.
    limits_mw = np.append(_network.bs_power_limits_mw(problem), _network.power_limit_mw(problem))
    x, noise = (limits_mw < math.inf) * 1.0, np.ones(problem.num_bs)
    q, best, last = _shared(total, w, caps), math.inf, math.inf
    used = carrying_links(problem)[order].max(axis=0) * from_db(-problem.noise_dbm[order, None] / 2)
    draws = sample = few_draws(problem) or problem  # A sample only finds q and x, for one step.
    for steps_left in range(MANY_STEPS, 0, -1):
        if not uplink:
            x *= total / x.sum()
            noise = x[:-1] / limits_mw[:-1] + x[-1] / limits_mw[-1]
        amplitudes = used * np.sqrt(q[:, None] / noise)
        value, slopes, heard = _mean_log_det(draws, order, amplitudes, w, settings)
        bound = value - slopes.sum() + _knapsack(total, slopes / q, caps)
        best = min(best, bound) if draws is problem else best
        settled = abs(bound - last) <= ROUGH * bound or settings.out_of_time()
        if draws is problem and (settled or problem is not sample):
            break
        if settled or steps_left == 2:
            draws = problem
        q, last = _shared(total, slopes, caps), bound
        sent = heard / noise + TINY  # in proportion to the BSs' powers in the downlink
        x *= np.sqrt(np.append(sent, sent.sum()) / limits_mw)
        x = np.maximum(x, ROUNDING * x.max() * (limits_mw < math.inf))
    return best * weights.max() / nats_per_bit(problem)


def _mean_log_det(
    problem: Problem, order: Indices, amplitudes: Reals, w: Reals, settings: Settings
) -> list[Any]:
    """`_log_det` of these users, with these factors `[user, bs]` on their channels."""
    channels = problem.channels.reshape(-1, *problem.channels.shape[-3:])
    sums: list[Any] = [0.0] * 3
    step = 1 + MODEST_BYTES // (8 * channels[0].nbytes)
    for start in range(0, len(channels), step):
        g = channels[start : start + step, order]
        g *= amplitudes[..., None]
        parts = _log_det(g, w, by_bs=problem.bs_max_power_dbm is not None)
        sums = [whole + part for whole, part in zip(sums, parts, strict=True)]
        settings.show_life()
    return [each / len(channels) for each in sums]


def _log_det(g: Complexes, w: Reals, by_bs: bool) -> tuple[float, Reals, Reals]:
    """f = sum_k w_k ln(1 + SINR_k), where user k hears only those before it, summed over draws.

    `g` is `[draw, user, bs, antenna]` at unit powers and noise. It also returns the slopes of f in
    each user's ln(power), rounded up, and if `by_bs` in each BS's -ln(noise).
    """
    draws, users, bss, antennas = g.shape
    rows, own = g.reshape(draws, users, -1), np.arange(users)
    gram = rows @ rows.conj().swapaxes(1, 2)
    # More than the rounding of the product and of its factor, and f rises with the matrix.
    rounding = 5 * ROUNDING * users * (users + bss * antennas)
    gram[:, own, own] = (1 + gram[:, own, own].real) * (1 + rounding)
    factor = np.linalg.cholesky(gram)
    inverse = np.asarray(np.linalg.inv(factor), dtype=np.complex128)
    value = 2 * np.log(factor[:, own, own].real).sum(axis=0) @ w
    slopes = draws * w * (1 + rounding) - w @ squared(inverse).sum(axis=0)
    heard = np.ones(bss)
    if by_bs:
        heard = (w @ squared(inverse @ rows).sum(axis=0)).reshape(bss, antennas).sum(axis=1)
    # The tangent subtracts the slopes, and with them what they were rounded up by.
    return float(value + 3 * draws * rounding * w.sum()), slopes, heard


def _knapsack(total: float, worth: Reals, caps: Reals) -> float:
    """The highest worth @ x with 0 <= x <= caps and sum x <= total."""
    order = np.argsort(-worth)
    before = np.append(0.0, caps[order].cumsum()[:-1])
    return float(worth[order] @ (total - before).clip(0.0, caps[order]))


def _shared(total: float, w: Reals, caps: Reals) -> Reals:
    """The x <= caps with sum x <= total of the highest w @ ln(x): min(caps, level * w)."""
    order = np.argsort(caps / w)
    before = np.append(0.0, caps[order].cumsum()[:-1])
    level = ((total - before) / w[order][::-1].cumsum()[::-1]).max()
    return np.minimum(caps, level * w)
