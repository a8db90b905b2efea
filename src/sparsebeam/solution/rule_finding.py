"""The rule of an "average" design, read off its beamformers, whichever solver made them.

On user k's cluster and every draw, (Lambda + sum_m q_m (E_m + g_m g_m^H)) w_k = scale_k g_k.
That is linear in Lambda, q and the scales, and fixes them up to a common factor.
"""

from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from sparsebeam._arrays import Complexes, Reals
from sparsebeam.problem import Problem
from sparsebeam.solution.precoding import Rule
from sparsebeam.units import from_db

_TOLERANCE = 1e-6  # of each user's beamformers, relative
_LEAST_DRAWS, _EQUATIONS_PER_UNKNOWN = 4, 4
# Where very few draws leave a choice, q is the fixed point, and after that no BS has a price.
_FIXED_POINT_WEIGHT, _NO_PRICE_WEIGHT = 1e-7, 1e-10
_LEAST_BS_WEIGHT, _LEAST_SNR = 1e-15, 1e-30
# Tried in turn. Beyond an SNR of about 100 dB, rounding hides Lambda in the draws' equations.
# The sum rate stops short of the fixed point, and its beams may still spare users that it dropped.
_Evidence = Literal["some draws", "all draws", "fixed point", "all users"]


@np.errstate(all="ignore")
def find_rule(
    problem: Problem, beams: Complexes, links: NDArray[np.bool_], sinr_db: Reals
) -> Rule | None:
    """The rule that gives back these beamformers on all the draws; None if there is none."""
    if problem.channels.shape != beams.shape:
        return None
    served = np.flatnonzero(links.any(axis=1))
    energy = _energy(beams)[served]
    for evidence in get_args(_Evidence):
        try:
            rule = _unscaled_rule(problem, *_weights(problem, beams, links, sinr_db, evidence))
            found = rule.beamformers(links, problem.channels)
        except np.linalg.LinAlgError:
            continue
        rule.scale[:] = 0.0
        for k in served:
            rule.scale[k] = np.vdot(found[:, k], beams[:, k]) / np.vdot(found[:, k], found[:, k])
            found[:, k] = rule.scale[k] * found[:, k] - beams[:, k]
        if (_energy(found)[served] <= _TOLERANCE**2 * energy).all():
            return rule
    return None


def _energy(beams: Complexes) -> Reals:
    parts = np.ascontiguousarray(beams).view(np.float64)
    return np.einsum("dkna,dkna->k", parts, parts)


def _weights(
    problem: Problem,
    beams: Complexes,
    links: NDArray[np.bool_],
    sinr_db: Reals,
    evidence: _Evidence,
) -> tuple[Reals, Reals]:
    """Lambda and q, by least squares."""
    count, users, bss, size = beams.shape
    served = np.flatnonzero(links.any(axis=1))
    heeded = np.arange(users) if evidence == "all users" else served
    unknowns = bss + len(heeded)
    triangle = np.zeros((0, unknowns + 1))  # of all equations so far, with their right side
    for k, place in zip(served, heeded.searchsorted(served), strict=True):
        cluster = np.flatnonzero(links[k])
        wanted = _EQUATIONS_PER_UNKNOWN * (len(cluster) + len(served)) // (len(cluster) * size)
        stride = max(1, count // max(wanted, _LEAST_DRAWS)) if evidence == "some draws" else 1
        g = problem.channels[::stride, heeded[:, None], cluster]
        g, w = g if problem.conjugate else g.conj(), beams[::stride, k, cluster]
        errors = _errors(problem, heeded, cluster)
        own = _equations(g, w, errors, place) * (evidence != "fixed point")
        if stride == 1 and evidence != "all users":
            balance = _fixed_point(g, w, errors, place, float(from_db(sinr_db[k])))
            own = np.vstack([own, _FIXED_POINT_WEIGHT * balance])
        rows = np.zeros((len(own), unknowns + 1))
        rows[:, np.r_[cluster, bss:unknowns]] = own
        triangle = _triangle(triangle, rows)
    active = np.asarray(links.any(axis=0))
    if evidence == "all users":
        solved = _any_solution(triangle[:, :-1], active)
    else:
        no_price = _NO_PRICE_WEIGHT * np.eye(bss, unknowns + 1)
        no_price[:, -1] = _NO_PRICE_WEIGHT
        triangle = _triangle(triangle, no_price)[:unknowns]
        solved = np.asarray(np.linalg.solve(triangle[:, :-1], triangle[:, -1]))
    solved /= solved[:bss][active].max()
    weight = np.zeros(users)
    weight[heeded] = solved[bss:]
    weight[served] = weight[served].clip(min=_LEAST_SNR * count / _energy(problem.channels)[served])
    return np.where(active, solved[:bss].clip(min=_LEAST_BS_WEIGHT), 1.0), weight


def _any_solution(rows: Reals, active: NDArray[np.bool_]) -> Reals:
    """(Lambda, q) at which the rows vanish, with q >= 0 and Lambda >= 1 at the active BSs."""
    from scipy.optimize import lsq_linear

    least = np.pad(active, (0, rows.shape[1] - len(active))).astype(float)
    sizes = np.linalg.norm(rows, axis=0)
    sizes[sizes == 0] = 1.0
    extra = lsq_linear(rows / sizes, -rows @ least, (0, np.inf), "bvls", tol=1e-15).x
    return least + extra / sizes


def _triangle(*rows: Reals) -> Reals:
    """The R of their QR: fewer equations with the same squared error."""
    return np.asarray(np.linalg.qr(np.vstack(rows), mode="r"))


def _equations(g: Complexes, w: Complexes, errors: NDArray[Any], k: int) -> Reals:
    """Rows that vanish at (Lambda, q), from `[draw, (user,) bs, antenna]` on user k's cluster."""
    heard = np.einsum("dmna,dna->dm", g.conj(), w)
    by_user = g * heard[:, :, None, None] + _through(errors, w)
    by_bs = np.eye(w.shape[1])[:, :, None] * w[:, None]
    amplitude = np.sqrt((abs(w) ** 2).sum(axis=(0, 2)))[:, None]
    per_link = np.divide(1.0, amplitude, out=np.zeros(amplitude.shape), where=amplitude > 0)
    terms = np.concatenate([by_bs, by_user], axis=1) * per_link
    terms, own = np.moveaxis(terms, 1, -1).reshape(w.size, -1), (g[:, k] * per_link).ravel()
    if own.any():  # What lies along g_k belongs to the scale.
        terms -= np.outer(own, own.conj() @ terms / np.vdot(own, own))
    return _triangle(terms.real, terms.imag)


def _fixed_point(g: Complexes, w: Complexes, errors: NDArray[Any], k: int, sinr: float) -> Reals:
    """The row that says q_k = I_k(q), at the SINR that the design achieves on these draws."""
    heard = np.einsum("dmna,dna->dm", g.conj(), w)
    signal = heard[:, k].mean()
    heard[:, k] -= signal
    by_user = (abs(heard) ** 2).sum(axis=0)
    by_user += np.einsum("dna,dmna->m", w.conj(), _through(errors, w)).real
    by_user[k] -= len(w) * abs(signal) ** 2 / sinr
    by_bs = (abs(w) ** 2).sum(axis=(0, 2))
    return np.concatenate([by_bs, by_user]) / by_bs.sum()


def _errors(problem: Problem, users: NDArray[np.intp], bss: NDArray[np.intp]) -> NDArray[Any]:
    """E as `[user, bs, antenna, antenna]`; without a covariance, as `[user, bs, 1, 1]`."""
    rows = np.ix_(users, bss)
    variance = np.zeros((len(users), len(bss), 1, 1))
    if problem.csi_error_var is not None:
        variance[:, :, 0, 0] = problem.csi_error_var[rows]
    if problem.csi_error_cov is None:
        return variance
    covariance = problem.csi_error_cov[rows]
    covariance = covariance if problem.conjugate else covariance.conj()
    return covariance + variance * np.eye(covariance.shape[-1])


def _through(errors: NDArray[Any], w: Complexes) -> Complexes:
    """E_m w as `[draw, user, bs, antenna]`."""
    if errors.shape[-1] == 1:
        return errors[..., 0] * w[:, None]
    return np.moveaxis(errors @ np.moveaxis(w, 0, -1), -1, 0)


def _unscaled_rule(problem: Problem, bs_weight: Reals, weight: Reals) -> Rule:
    errors = _errors(problem, np.arange(len(weight)), np.arange(len(bs_weight)))
    noise = np.tensordot(weight, errors, 1) + bs_weight[:, None, None] * np.eye(errors.shape[-1])
    regulariser = noise[:, 0, 0].real if noise.shape[-1] == 1 else noise
    scale = np.ones(len(weight), dtype=np.complex128)
    return Rule(weight, regulariser, scale, problem.conjugate, problem.antennas)
