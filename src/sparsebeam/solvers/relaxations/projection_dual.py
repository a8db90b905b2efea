"""The optimality conditions of the projection (AP), and their derivatives.

The channels g_k have norm 1 and noise n_k, and are given in an orthonormal basis of their span,
so the work does not grow with the antennas. With multipliers q and the point p to project, let

    B_k = I + sum_{m != k} q_m g_m g_m^H,   tau_k = g_k^H B_k^-1 g_k,   c_k = g_k^H B_k^-1 p_k.

If user k needs the signal amplitude a_k, the Lagrangian is least at

    w_k = B_k^-1 (p_k + g_k (c_k / |c_k|) max(0, a_k - |c_k|) / tau_k),

and the conditions for the global optimum are two equations per user:

    q_k = (gamma_k / tau_k) max(0, 1 - |c_k| / a_k),
    a_k^2 = gamma_k (n_k + sum_{m != k} |g_k^H w_m|^2).

Unlike the dual's gradient they stay regular in the hard case c_k = 0, where
B_k - (q_k / gamma_k) g_k g_k^H is singular. Every B_k is one rank away from
C = I + sum_m q_m g_m g_m^H, which is factored once, without forming a product that squares its
condition.
"""

import math

from sparsebeam._arrays import Complexes
from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import abs2
from sparsebeam._jit.workspace import Workspace, array, attached, opener, shared_flag, size


class Projector(Workspace):
    users = size()
    dims = size()  # the antennas of all BSs
    rank = size()  # of the basis
    both = size()  # twice the users
    augmented = size()  # one more
    interrupted = shared_flag()  # by the watchdog; the projection then stays where it has come to

    # The network.
    basis = attached(complex)  # [rank, dims]
    channels = attached(complex)  # [user, rank]: row k is zero beyond column k
    noise = array(float, "users")
    targets = array(float, "users")

    # The unknowns: q, then a. They carry over from one projection to the next.
    unknowns = array(float, "both")
    before_step = array(float, "both")
    last_solved = array(float, "both")

    # What follows from them.
    point = array(complex, "users", "rank")  # p_k
    factor = array(complex, "rank", "rank")  # lower triangular F with C = F^H F
    whitened = array(complex, "both", "rank")  # F^-H g_k, then F^-H p_k
    coupling = array(complex, "users", "users")  # g_k^H C^-1 g_m
    passed = array(complex, "users", "users")  # g_k^H C^-1 p_m
    natural = array(complex, "users")  # c_k
    push = array(complex, "users")  # w_k = C^-1 (p_k + push_k g_k)
    received = array(complex, "users", "users")  # g_k^H w_m
    wanted = array(float, "both")  # the equations' right-hand sides
    slopes = array(complex, "users", "users")
    system = array(float, "both", "augmented")  # Newton's matrix beside its right-hand side


open_projector = opener(Projector)


@subroutine
def whiten(space: Projector) -> None:
    """Factor C by reflections of [I; sqrt(q) G^H], and fill `coupling` and `passed`."""
    factor, rows = space.factor, space.whitened
    users, rank = space.users, space.rank
    for k in range(users):
        root = math.sqrt(space.unknowns[k])
        for j in range(rank):
            rows[k, j] = root * space.channels[k, j].conjugate()
    # From the last column to the first, so that the triangle's zeros stay zero.
    for j in range(rank - 1, -1, -1):
        if space.interrupted:
            return
        square = 1.0
        for k in range(j, users):
            square += abs2(rows[k, j])
        norm = math.sqrt(square)
        factor[j, j] = complex(1.0 / norm)  # the diagonal is kept inverted
        for i in range(j):
            total = 0j
            for k in range(j, users):
                total += rows[k, j].conjugate() * rows[k, i]
            total *= 1.0 / norm
            factor[j, i] = total
            total *= 1.0 / (norm + 1.0)
            for k in range(j, users):
                rows[k, i] -= total * rows[k, j]

    for k in range(2 * users):
        last = min(k + 1, rank)
        for j in range(last):
            rows[k, j] = space.channels[k, j] if k < users else space.point[k - users, j]
        for j in range(last - 1, -1, -1):
            entry = rows[k, j] * factor[j, j].real
            rows[k, j] = entry
            for i in range(j):
                rows[k, i] -= factor[j, i].conjugate() * entry
    for k in range(users):
        for m in range(k, 2 * users):
            total = 0j
            for j in range(min(k + 1, rank)):
                total += rows[k, j].conjugate() * rows[m, j]
            if m < users:
                space.coupling[k, m], space.coupling[m, k] = total, total.conjugate()
            else:
                space.passed[k, m - users] = total


@subroutine
def evaluate(space: Projector) -> float:
    """Fill `natural`, `push`, `received` and `wanted`; return the relative residual's norm."""
    unknowns, wanted, received = space.unknowns, space.wanted, space.received
    users = space.users
    square = 0.0
    for k in range(users):
        own = space.coupling[k, k].real
        rest = 1.0 - unknowns[k] * own  # C^-1 g_k = rest * B_k^-1 g_k
        if not rest > 0.0:
            return math.inf
        signal = space.natural[k] = space.passed[k, k] * (1.0 / rest)
        given = math.sqrt(abs2(signal))
        if unknowns[users + k] == 0.0:  # a cold start
            unknowns[users + k] = max(given, math.sqrt(space.targets[k] * space.noise[k]))
        needed = unknowns[users + k]
        if given < needed:
            # In the hard case any phase will do.
            signal = signal * (needed / given) if given > 1e-14 * needed else complex(needed)
        space.push[k] = (signal - space.passed[k, k]) * (1.0 / own)
        for m in range(users):
            received[m, k] = space.passed[m, k] + space.coupling[m, k] * space.push[k]
        received[k, k] = signal
        most = space.targets[k] * rest / own
        wanted[k] = most * max(0.0, 1.0 - given / needed)
        square += ((wanted[k] - unknowns[k]) / most) ** 2
    for k in range(users):
        total = space.noise[k]
        for m in range(users):
            if m != k:
                total += abs2(received[k, m])
        wanted[users + k] = math.sqrt(space.targets[k] * total)
        square += (unknowns[users + k] / wanted[users + k] - 1.0) ** 2
    return math.sqrt(square)


@subroutine
def linearise(space: Projector) -> None:
    """Fill `system` with the equations' derivatives, each row relative to its own size."""
    unknowns, system, slopes = space.unknowns, space.system, space.slopes
    coupling, received = space.coupling, space.received
    users = space.users
    for i in range(2 * users):
        for j in range(2 * users):
            system[i, j] = 0.0

    # d received[k, m] / d q_j = coupling[k, m] slopes[m, j] - coupling[k, j] received[j, m]
    for m in range(users):
        inverse = 1.0 / coupling[m, m].real
        rest = 1.0 - unknowns[m] * coupling[m, m].real
        most = space.targets[m] * rest * inverse
        needed, natural = unknowns[users + m], space.natural[m]
        given = math.sqrt(abs2(natural))
        phase = received[m, m] * (1.0 / needed)
        natural_push = (natural - space.passed[m, m]) * inverse
        for j in range(users):
            change = 0j  # of c_m, and then of the signal
            if j != m:
                change = -coupling[m, j] * (space.passed[j, m] + coupling[j, m] * natural_push)
                change *= 1.0 / rest
            if given < needed and j != m:
                change *= phase.conjugate()
                leak = abs2(coupling[m, j]) * inverse / rest
                system[m, j] = change.real / needed - leak * (1.0 - given / needed)
                turn = change.imag / given if given > 1e-14 * needed else 0.0
                change = 1j * turn * received[m, m]
            slopes[m, j] = (coupling[m, j] * received[j, m] + change) * inverse
        system[m, m] = 1.0 / most
        system[m, space.both] = (space.wanted[m] - unknowns[m]) / most
        if given < needed:
            system[m, users + m] = -given / needed**2
            for k in range(users):
                if k != m:
                    rise = received[k, m].conjugate() * coupling[k, m] * phase
                    system[users + k, users + m] = rise.real * inverse

    # The second equation is taken as a / wanted = 1, which is nearly linear in q.
    for k in range(users):
        if space.interrupted:
            return
        a = users + k
        for m in range(users):
            if m != k:
                heard = received[k, m].conjugate()
                through = heard * coupling[k, m]
                for j in range(users):
                    rise = through * slopes[m, j] - heard * coupling[k, j] * received[j, m]
                    system[a, j] += rise.real
        ratio = unknowns[a] / space.wanted[a]
        weight = -ratio * space.targets[k] / space.wanted[a] ** 2
        for j in range(2 * users):
            system[a, j] *= weight
        system[a, a] = 1.0 / space.wanted[a]
        system[a, space.both] = 1.0 - ratio


@subroutine
def write_nearest(
    space: Projector, start: Complexes, point: Complexes, share: float, nearest: Complexes
) -> None:
    """w_k = C^-1 (p_k + push_k g_k) inside the channels' span, and p_k outside it."""
    users, rank = space.users, space.rank
    for k in range(users):
        for i in range(space.dims):
            nearest[k, i] = (1.0 - share) * start[k, i] + share * point[k, i]
        row = users + k
        for j in range(rank):
            total = space.whitened[row, j]
            if j <= k:
                total += space.push[k] * space.whitened[k, j]
            for i in range(j):
                total -= space.factor[j, i] * space.whitened[row, i]
            space.whitened[row, j] = total * space.factor[j, j].real
            move = space.whitened[row, j] - space.point[k, j]
            for i in range(space.dims):
                nearest[k, i] += move * space.basis[j, i]
