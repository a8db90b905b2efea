"""A bound on the term of every cluster that obeys the rules in hand.

Any v_d and a_d give a cut, Y <= slope . (y, z) for all y <= 1 and all clusters z (Lemma 8). Then,
for any tau > Lambda_k, the term is at least (Theorem 5)

    2 sqrt(power_price (tau - Lambda_k))  +  the least of (price - tau slope) . (y, z).
"""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, minimum, real, repeated, root, total
from sparsebeam.solvers.bounds.relaxed.term import (
    Term,
    error_row,
    first_antenna,
    noise_at,
    own_worth,
    view_of,
)
from sparsebeam.solvers.clusters.rules import FORCED, FREE
from sparsebeam.solvers.dual.state import FINEST_GAP, NONE, ROUNDING

# Factors on the tau - Lambda_k that is best once the point is.
_TRIALS = (1.1, 1.0, 0.98, 0.94, 0.85, 0.7, 0.5, 0.2)


@subroutine
def _rounding(term: Term) -> float:
    """The most relative rounding of any one sum here, with that of the tables from decibels on."""
    terms = 2 * term.users + term.bss + (term.draws + 8 * term.antennas) * (term.antennas + 1)
    return terms * ROUNDING + FINEST_GAP


@subroutine
def _sum_over_draws(term: Term) -> float:
    """`leakage` and `gain_bound`, with the weights a_d^2 / D. Returns the mean of a_d (2 - a_d)."""
    users, signal = term.users, 0.0
    for m in range(0, users, WIDTH):
        term.leakage[block(m)] = repeated(0.0)
    for n in range(0, term.bss, WIDTH):
        term.gain_bound[block(n)] = repeated(0.0)
    for d in range(term.draws):
        a, first = term.mix[d], view_of(term, d) * users
        weight = a * a / term.draws
        signal += a * (2.0 - a) / term.draws
        for m in range(0, users, WIDTH):
            term.leakage[block(m)] += weight * abs2(term.v[d, block(m)])
            term.by_user[block(m)] = root(abs2(term.v[d, block(m)]))
        for n in range(0, term.bss, WIDTH):
            moduli = repeated(0.0)
            for m in range(users):
                moduli += term.amplitude[first + m, block(n)] * term.by_user[m]
            term.gain_bound[block(n)] += weight * moduli * moduli
    term.leakage[term.user] = 0.0
    term.work += 4.0 * term.draws * users * (term.bss + WIDTH)
    return signal


@subroutine
def _charge_errors(term: Term, place: int) -> float:
    """Add q_m^2 u^H E_mn u to `leakage`. Returns a bound on the size of sum_m q_m E_mn u."""
    n, first, energy = term.active[place], place * term.antennas, 0.0
    for a in range(term.antennas):
        for b in range(term.antennas):
            term.spread[a, b] = 0j
            for d in range(term.draws):
                product = conj(term.u[d, first + a]) * term.u[d, first + b]
                term.spread[a, b] += product * (term.mix[d] ** 2 / term.draws)
        energy += term.spread[a, a].real
    sizes = repeated(0.0)
    for m in range(0, term.users, WIDTH):
        size, q = term.error_size[view_of(term, 0) * term.bss + n, block(m)], term.q[block(m)]
        leaked = size * (_rounding(term) * energy)
        for a in range(term.antennas):
            for b in range(term.antennas):
                leaked += real(term.error[error_row(term, n, a) + b, block(m)] * term.spread[a, b])
        term.leakage[block(m)] += leaked * q * q
        sizes += size * q
    term.work += term.antennas**2 * (40.0 * term.draws + 4.0 * term.users)
    return total(sizes) * math.sqrt(energy)


@subroutine
def bs_slope(term: Term, n: int, place: int, at_root: bool) -> float:
    """The cut's factor of z_n: the weighted sum of r^H Lambda_n^-1 r, raised by r's rounding.

    r is G_n v, less sum_m q_m E_mn u if the BS has a `place` among the active ones.
    `at_root`, the errors count as noise instead, at the least that they can be.
    """
    antennas, size, gain, least_noise = term.antennas, math.sqrt(term.gain_bound[n]), 0.0, math.inf
    shares = term.has_error and place != NONE
    if shares:
        size += _charge_errors(term, place)
    for a in range(antennas):
        energy, noise = 0.0, noise_at(term, n, a)
        if at_root:
            noise += term.root_error[view_of(term, 0), n * antennas + a]
        for d in range(term.draws):
            parts, row = repeated(0j), first_antenna(term, d, n) + a
            for m in range(0, term.users, WIDTH):
                parts += term.channel[row, block(m)] * term.v[d, block(m)]
            term.heard[n * antennas + a] = r = total(parts)
            for b in range(antennas if shares else 0):
                r -= term.errors[place * antennas + a, b] * term.u[d, place * antennas + b]
            energy += term.mix[d] ** 2 * abs2(r)
        gain, least_noise = gain + energy / (noise * term.draws), min(least_noise, noise)
    term.work += term.draws * antennas * (8.0 * term.users + 60.0)
    return (math.sqrt(gain) + _rounding(term) * size / math.sqrt(least_noise)) ** 2


@subroutine
def write_cut(term: Term) -> bool:
    """`slope`, rounded up, at the last `evaluate`; False if that gives none."""
    k, users, error = term.user, term.users, _rounding(term)
    signal = _sum_over_draws(term)
    for place in range(term.num_active):
        n = term.active[place]
        term.slope[users + n] = bs_slope(term, n, place, False)
    needed = 1.0 / (1.0 + term.sinr_target[k]) + term.leakage[k]
    term.margin = signal * (1.0 - error) - needed * (1.0 + 4.0 * error)
    scale, term.leakage[k] = (1.0 + 8.0 * error) / term.margin, 0.0
    most_worth, slopes = _TRIALS[0] * own_worth(term) * scale, 0.0
    for m in range(users):
        term.slope[m] = term.leakage[m]
    for n in range(term.bss):
        if term.point[users + n] == 0:
            # The rough bound spares the BSs that are not worth a link even at that gain.
            gain, price = term.gain_bound[n], term.price[k, users + n]
            wanted = term.rule[n] == FREE and gain * most_worth > price
            term.slope[users + n] = bs_slope(term, n, NONE, True) if wanted else gain
    for i in range(users + term.bss):
        term.slope[i] *= scale
        slopes += term.slope[i]
    return term.margin > 0 and slopes < math.inf


@subroutine
def certified_term(term: Term) -> float:
    """Theorem 5 for the cut, at the best of eight tau."""
    k, users, error = term.user, term.users, _rounding(term)
    for lane in range(WIDTH):
        term.lanes[lane] = _TRIALS[lane] * term.power_price[k] / term.own_y**2
    net_worth = term.lanes[block(0)]
    tau = (net_worth + term.own_price[k]) * (1.0 + error)
    paid, earned = 2.0 * root(net_worth * term.power_price[k]), repeated(0.0)
    for i in range(users + term.bss):
        rule = FREE if i < users else term.rule[i - users]
        price = term.price[k, i] * (1.0 - error)
        if rule == FORCED:
            paid += price
            earned += tau * term.slope[i]
        elif rule == FREE:
            earned -= minimum(repeated(0.0), price - tau * term.slope[i])
    term.lanes[block(0)] = paid * (1.0 - error) - earned * (1.0 + error)
    bound = -math.inf
    for lane in range(WIDTH):
        if bound < term.lanes[lane] < math.inf:
            bound = term.lanes[lane]
    term.work += 150.0 * (users + term.bss)
    return bound
