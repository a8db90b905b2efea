"""The mathematics of docs/theory.md in plain NumPy, to read and to step through.

    net = Network.from_problem(problem)
    w = least_power(net, links)
    objective, links = branch_on_sizes(net, problem.power_weight)

It shares no code with the kernels, and the tests hold them to it. It is for a handful of BSs and
users at a moderate spread of gains, as it makes no allowance for rounding. It takes one draw or
`Moments`, in either direction. Of the limits it knows only channel error and the users' powers,
so Lambda is the identity and every load a_k is 1. At its end is the bound on the sum rate.
"""

import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.problem import Problem

Real = NDArray[np.floating]
Complex = NDArray[np.complex128]
Mask = NDArray[np.bool_]  # a cluster S is [bs], and links are [user, bs]
Sizes = tuple[int, ...]  # one per user

# Targets count as infeasible if they need this many times the power without interference.
POWER_CEILING = 1e9
_KNOWN_LIMITS = ("csi_error_var", "csi_error_cov", "user_max_power_dbm")


@dataclass(frozen=True)
class Network:
    """The terms of (1), on the scale at which every noise is 1 and powers are in mW.

    Of stream k, user m receives g_km^H w_k, and the further power sum_n w_kn^H E_kmn w_kn.
    Channels are the same for every stream. With `Moments`, each stream meets a network of its own,
    of BSs with one antenna: the mean is its channel, and the variance its error.
    """

    g: Complex  # [stream, user, bs, antenna]
    gamma: Real  # [user], the linear SINR targets
    E: Complex  # [stream, user, bs, antenna, antenna]
    q_max: Real  # [user], the most that each may send in the uplink

    @classmethod
    def from_problem(cls, problem: Problem) -> "Network":
        refused = [name for name in problem.limits if name not in _KNOWN_LIMITS]
        if refused := refused + ["draws"] * (problem.channels.ndim == 4):
            raise InputError(f"the reference solver cannot honour {', '.join(refused)}")
        users, bss, antennas = problem.channels.shape
        h = np.zeros((users, users, bss, antennas), dtype=complex)
        C = np.zeros((*h.shape, antennas), dtype=complex)
        if problem.moments is None:
            h += problem.channels
        else:
            h[..., 0] = problem.moments.mean.swapaxes(0, 1)
            C[..., 0, 0] = problem.moments.variance.swapaxes(0, 1)
        if problem.csi_error_var is not None:
            C += problem.csi_error_var[:, :, None, None] * np.eye(antennas)
        if problem.csi_error_cov is not None:
            C += problem.csi_error_cov
        g, E = (h, C) if problem.conjugate else (h.conj(), C.conj())
        noise_mw: Any = 10 ** (problem.noise_dbm[:, None, None] / 10)
        limits_dbm = problem.user_max_power_dbm
        q_max = np.full(users, math.inf) if limits_dbm is None else 10 ** (limits_dbm / 10)
        return cls(
            g / np.sqrt(noise_mw), 10 ** (problem.sinr_db / 10), E / noise_mw[..., None], q_max
        )


def mmse_receiver(net: Network, q: Real, k: int, S: Mask) -> Complex:
    """u = B_k(q)^-1 g_kk, the minimiser in (2), as `[bs, antenna]` with zeros outside S.

    B_k(q) = D + sum_{m != k} q_m g_km g_km^H, where D has the block I + sum_m q_m E_kmn for BS n.
    """
    g, others = net.g[k][:, S].reshape(len(q), -1), np.arange(len(q)) != k
    errors = np.einsum("m,mnab,nj->najb", q, net.E[k][:, S], np.eye(int(S.sum())))
    D = np.eye(g.shape[1]) + errors.reshape(g.shape[1], -1)
    B = D + (q[others] * g[others].T) @ g[others].conj()
    u = np.zeros_like(net.g[k, k])
    u[S] = np.linalg.solve(B, g[k]).reshape(u[S].shape)
    return u


def interference(net: Network, q: Real, k: int, S: Mask) -> float:
    """I_k(q, S) = gamma_k / (g_k^H B_k(q)^-1 g_k), eq. (2): the uplink power that user k needs."""
    if not net.g[k, k, S].any():
        return math.inf
    return net.gamma[k] / np.vdot(net.g[k, k], mmse_receiver(net, q, k, S)).real


def affine_map(net: Network, q: Real, links: Mask) -> tuple[Complex, Real, Real]:
    """The MMSE receivers u at q, and the b and F of Lemma 2 for them, so that I(q) = b + F q.

    Each u_k is scaled to |g_k^H u_k|^2 = gamma_k, which leaves u_k^H B_k u_k of the quotient (2).
    """
    u = np.array([mmse_receiver(net, q, k, S) for k, S in enumerate(links)])
    u *= (np.sqrt(net.gamma) / abs(np.einsum("kkna,kna->k", net.g.conj(), u)))[:, None, None]
    b = (abs(u) ** 2).sum(axis=(1, 2))
    F = abs(np.einsum("kmna,kna->km", net.g.conj(), u)) ** 2
    np.fill_diagonal(F, 0)
    return u, b, F + np.einsum("kna,kmnab,knb->km", u.conj(), net.E, u).real


def best_clusters(net: Network, q: Real, choices: Sequence[Sequence[Mask]]) -> tuple[Real, Mask]:
    """Each user's least I_k(q, S) of (2) over the clusters `choices[k]`, and those clusters."""
    values = [[interference(net, q, k, S) for S in own] for k, own in enumerate(choices)]
    links = [own[row.index(min(row))] for own, row in zip(choices, values, strict=True)]
    return np.array([min(row) for row in values]), np.array(links)


def fixed_point(net: Network, choices: Sequence[Sequence[Mask]]) -> tuple[Real, Mask] | None:
    """q* = J(q*) and its links, where J_k is the least I_k over `choices[k]`; None if infeasible.

    This is "The iteration" after Lemma 3. With one cluster a user, J is I. In the uplink q* is what
    the users send, and least in every entry, so no design keeps a limit that q* breaks.
    """
    users = len(choices)
    q: Real = np.zeros(users)
    ceiling = POWER_CEILING * best_clusters(net, q, choices)[0].sum()
    if ceiling == math.inf:
        return None
    for _ in range(200):
        J, links = best_clusters(net, q, choices)
        if math.isclose(q.sum(), ceiling) and (q <= J).all():
            return None  # by Lemma 1, every design needs at least sum(q)
        _, b, F = affine_map(net, q, links)
        # Share the ceiling so that all miss their targets by one factor: b + F q = factor * q.
        eigenvalues, eigenvectors = np.linalg.eig(F + b[:, None] / ceiling)
        factor, shares = eigenvalues.real.max(), abs(eigenvectors[:, eigenvalues.real.argmax()])
        if factor >= 1:
            q = ceiling * shares / shares.sum()
            continue
        x = np.linalg.solve(np.eye(users) - F, b)  # Newton's step, which is now positive
        if np.allclose(x, q, rtol=1e-9, atol=0):
            return (x, links) if (x <= net.q_max).all() else None
        q = x
    raise ArithmeticError("rounding keeps the reference solver from reaching the fixed point")


def least_power(net: Network, links: Mask) -> Complex | None:
    """The beamformers w of least power on these links, `[user, bs, antenna]`; None if infeasible.

    Lemma 2 builds a design of power sum(q*), and by Lemma 1 none has less.
    In the uplink they are the best combiners, and the users send q*.
    """
    found = fixed_point(net, [[S] for S in links])
    if found is None:
        return None
    q, _ = found
    u, _, F = affine_map(net, q, links)
    pi = np.linalg.solve(np.eye(len(q)) - F.T, np.ones(len(q)))
    return u * np.sqrt(pi)[:, None, None]


def clusters_of_size(net: Network, c: int) -> list[Mask]:
    """Every cluster of c BSs: what the minimum in T_k(q, c) runs over."""
    bss = range(net.g.shape[2])
    return [np.isin(bss, members) for members in itertools.combinations(bss, c)]


def table(net: Network, q: Real) -> Real:
    """Theorem 1's T[k, c]: the least I_k(q, S) over |S| = c, for c from 0 (infinite) to N."""
    users, bss = net.g.shape[1:3]
    columns = [best_clusters(net, q, [clusters_of_size(net, c)] * users)[0] for c in range(bss + 1)]
    return np.transpose(columns)


def bound(T: Real, eps: float, low: Sizes, high: Sizes) -> float:
    """Theorem 1: sum over k of the least c + eps T_k(q, c) with l_k <= c <= h_k.

    If T is the table at some q <= J(q), no design with such sizes has a smaller objective.
    """
    return sum(min(c + eps * T[k, c] for c in range(low[k], high[k] + 1)) for k in range(len(T)))


def branch_on_sizes(net: Network, eps: float) -> tuple[float, Mask] | None:
    """The least `links + eps * power`, and its links; None if infeasible.

    It splits the node of least bound until that node has l = h. There the fixed point of J is a
    design that attains Theorem 1's bound ("Why sizes are enough"), so it is the optimum. Ties go
    to the least sum(q), which makes eps = 0 the fewest links and then the least power.
    """
    users, bss = net.g.shape[1:3]
    nodes: list[tuple[float, float, Sizes, Sizes, Mask]] = []

    def open_node(low: Sizes, high: Sizes) -> None:
        if found := fixed_point(net, [clusters_of_size(net, h) for h in high]):
            q, links = found
            heapq.heappush(nodes, (bound(table(net, q), eps, low, high), q.sum(), low, high, links))

    open_node((1,) * users, (bss,) * users)
    while nodes:
        objective, _, low, high, links = heapq.heappop(nodes)
        if low == high:
            return objective, links
        k = int(np.argmax(np.subtract(high, low)))
        c = (low[k] + high[k]) // 2
        open_node(low, (*high[:k], c, *high[k + 1 :]))  # |S_k| <= c
        open_node((*low[:k], c + 1, *low[k + 1 :]), high)  # |S_k| > c
    return None


def local_gains(net: Network, k: int) -> tuple[Real, Real]:
    """User k's c_n `[bs]` and v_mn `[user, bs]` in Theorem 7, for `Moments` in the uplink."""
    return abs(net.g[k, k, :, 0]) ** 2, net.E[k, :, :, 0, 0].real


def priced_rate(net: Network, k: int, size: int, q: Real, prices: Real, delta: Real) -> Real:
    """What V_k of Theorem 7 maximises, at each row of q. `prices` is lambda, with a zero diagonal.

    At one q for all users the prices cancel, and the sum is at least the sum rate in nats.
    """
    c, v = local_gains(net, k)
    s = np.sort(q[:, [k]] * c / (1 + q @ v))[:, -size:].sum(axis=1)
    phi = np.log1p(q / delta)
    return np.log1p(s) + phi @ prices[k] - prices[:, k].sum() * phi[:, k]


def secant_bound(
    net: Network, k: int, size: int, prices: Real, delta: Real, ranges: Real, s: float, kappa: float
) -> float:
    """Lemma 9: no `priced_rate` is higher within `ranges`, which is `[(low, high), (rho, *E)]`.

    It holds for any s >= 0, where the logarithm's tangent touches, and any kappa >= 0.
    """
    (c, v), others = local_gains(net, k), np.arange(len(delta)) != k
    rhos, E, tau, pays = ranges[:, 0], ranges[:, 1:], 1 / (1 + s), prices[:, k].sum()
    at_ends = np.maximum(0, c / (v[k] + E) - kappa)
    beta = (at_ends[0] - at_ends[1]) / (E[1] - E[0])
    middle, values = math.sqrt(rhos.prod()), []
    for rho in rhos:
        with np.errstate(divide="ignore", invalid="ignore"):
            q = np.fmin(prices[k] / (tau * rho * v @ beta) - delta, net.q_max).clip(min=0) * others
        relaxed = kappa * size + (at_ends[0] - beta * (rho * (1 + q @ v) - E[0])).sum()
        own_phi = math.log1p(1 / (middle * delta[k])) - (rho / middle - 1) / (1 + middle * delta[k])
        earned = prices[k] @ np.log1p(q / delta) - pays * own_phi
        values.append(math.log1p(s) + tau * (relaxed - s) + earned)
    return max(values)
