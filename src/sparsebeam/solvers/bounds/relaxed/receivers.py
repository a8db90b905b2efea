"""Y(t) and the term's value, from the best v of Lemma 4 on each draw.

Nothing in this file has to be accurate, as `certifying.py` proves a bound from any v.
"""

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, block, conj, repeated, root, total
from sparsebeam.solvers.bounds.relaxed.algebra import factor, inner, solve
from sparsebeam.solvers.bounds.relaxed.term import Term, error_row, first_antenna, noise_at
from sparsebeam.solvers.dual.state import FINEST_GAP, MANY_STEPS, ROUGH


@subroutine
def _sum_errors(term: Term, place: int) -> None:
    """sum_m q_m E_mn of that active BS."""
    for a in range(term.antennas):
        first = error_row(term, term.active[place], a)
        for b in range(term.antennas):
            parts = repeated(0j)
            for m in range(0, term.users, WIDTH):
                parts += term.error[first + b, block(m)] * term.q[block(m)]
            term.errors[place * term.antennas + a, b] = total(parts)
    term.work += term.antennas**2 * (4.0 * term.users + 60.0)


@subroutine
def list_active(term: Term) -> None:
    """The BSs with z_n > 0, and their errors."""
    term.num_active = 0
    for m in range(term.users):
        term.q[m] = 1.0 / term.point[m]
    for n in range(term.bss):
        if term.num_active == term.most_active:
            term.point[term.users + n] = 0.0
        elif term.point[term.users + n] > 0:
            term.active[term.num_active] = n
            if term.has_error:
                _sum_errors(term, term.num_active)
            term.num_active += 1
    dims = term.num_active * term.antennas
    term.in_users_space = (term.has_gram or term.draws > 1) and dims > term.users
    term.order = term.users if term.in_users_space else dims
    if term.in_users_space and not term.has_gram:
        _factor_noise(term)
    term.work += 30.0 * (term.bss + term.users)


@subroutine
def _factor_noise(term: Term) -> None:
    """`lower`. No pivot is below the noise, whatever rounding says."""
    for row in range(term.num_active * term.antennas):
        n, a = term.active[row // term.antennas], row % term.antennas
        noise = noise_at(term, n, a) / term.point[term.users + n]
        for b in range(a + 1):
            entry = term.errors[row, b] if term.has_error else 0j
            for c in range(b):
                entry -= term.lower[row, c] * conj(term.lower[row - a + b, c])
            if b < a:
                term.lower[row, b] = entry * term.lower[row - a + b, b].real
            else:
                term.lower[row, a] = complex((noise + max(entry.real, 0.0)) ** -0.5)


@subroutine
def _sum_whitened(term: Term, d: int) -> None:
    """sum_n G_n^H D_n^-1 G_n, from the rows L^-1 G_n."""
    users, rows, white = term.users, term.num_active * term.antennas, term.interferers
    for row in range(rows):
        a = row % term.antennas
        antenna = first_antenna(term, d, term.active[row // term.antennas]) + a
        for m in range(0, users, WIDTH):
            rest = term.channel[antenna, block(m)]
            for b in range(a):
                rest -= term.lower[row, b] * white[row - a + b, block(m)]
            white[row, block(m)] = rest * term.lower[row, a].real
    for i in range(users):
        for j in range(i - i % WIDTH, users, WIDTH):
            term.matrix[i, block(j)] = inner(white, i, white, j, rows)
    term.work += 1.5 * rows * users * (users + 6 * WIDTH)


@subroutine
def _turn_back(term: Term, d: int) -> None:
    """u = L^-H L^-1 G v."""
    for row in range(term.num_active * term.antennas - 1, -1, -1):
        a, parts = row % term.antennas, repeated(0j)
        for m in range(0, term.users, WIDTH):
            parts += term.interferers[row, block(m)] * term.v[d, block(m)]
        rest = total(parts)
        for b in range(a + 1, term.antennas):
            rest -= conj(term.lower[row - a + b, a]) * term.u[d, row - a + b]
        term.u[d, row] = rest * term.lower[row, a].real


@subroutine
def _sum_grams(term: Term) -> None:
    """sum_n G_n^H G_n / D_n, from the table."""
    users, matrix = term.users, term.matrix
    for place in range(term.num_active):
        n = term.active[place]
        term.weight[place] = term.point[users + n] / noise_at(term, n, 0)
    for i in range(users):
        for j in range(i - i % WIDTH, users, WIDTH):
            entries = repeated(0j)
            for place in range(term.num_active):
                entries += term.gram[term.active[place] * users + i, block(j)] * term.weight[place]
            matrix[i, block(j)] = entries
    term.work += 3.0 * term.num_active * users * (users + WIDTH)


@subroutine
def _write_users_space(term: Term, d: int) -> float:
    """M = diag(y) + sum_n G_n^H D_n^-1 G_n, with column k on the right side. Returns M_kk."""
    k, users, matrix = term.user, term.users, term.matrix
    if term.has_gram:
        _sum_grams(term)
    else:
        _sum_whitened(term, d)
    own_gain = matrix[k, k].real
    for i in range(users):
        term.right_side[i] = -matrix[i, k] if i < k else -conj(matrix[k, i])
        matrix[i, k] = matrix[k, i] = 0j
        matrix[i, i] += term.point[i]
    term.right_side[k] = 0j
    return own_gain


@subroutine
def _write_antennas_space(term: Term, d: int) -> None:
    """B_k of (2), with g_k on the right side."""
    k, users, order, scaled = term.user, term.users, term.order, term.interferers
    for m in range(0, users, WIDTH):
        term.by_user[block(m)] = root(term.q[block(m)])
    term.by_user[k] = 0.0
    for j in range(order):
        n, a = term.active[j // term.antennas], j % term.antennas
        row = first_antenna(term, d, n) + a
        term.right_side[j] = term.channel[row, k]
        for m in range(0, users, WIDTH):
            scaled[j, block(m)] = term.channel[row, block(m)] * term.by_user[block(m)]
        for column in range(j - j % WIDTH, order, WIDTH):
            term.matrix[j, block(column)] = repeated(0j)
        for i in range(j + 1):
            parts = repeated(0j)
            for m in range(0, users, WIDTH):
                parts += scaled[i, block(m)] * conj(scaled[j, block(m)])
            term.matrix[i, j] = total(parts)
        for i in range(j - a, j + 1 if term.has_error else 0):
            term.matrix[i, j] += term.errors[i, a]
        term.matrix[j, j] += noise_at(term, n, a) / term.point[users + n]
    term.work += users * (order * (1.5 * order + 30.0) + 100.0) + 30.0 * order * order


@subroutine
def receive(term: Term, d: int) -> None:
    """That draw's v, x and `own_slope`. Its factor stays in `matrix`."""
    k, users, own_gain = term.user, term.users, 0.0
    if term.in_users_space:
        own_gain = _write_users_space(term, d)
    else:
        _write_antennas_space(term, d)
    factor(term)
    energy, term.own_slope[d] = solve(term), 0.0
    if term.in_users_space:
        term.x[d] = max(own_gain - energy, 0.0)
        for m in range(0, users, WIDTH):
            term.v[d, block(m)] = term.solution[block(m)]
    else:
        term.x[d] = energy
        for m in range(0, users, WIDTH):
            term.v[d, block(m)] = repeated(0j)
        for i in range(term.order):  # v_m = -q_m g_m^H u
            n, a, u = term.active[i // term.antennas], i % term.antennas, term.solution[i]
            row, term.u[d, i] = first_antenna(term, d, n) + a, u
            for m in range(0, users, WIDTH):
                term.v[d, block(m)] -= conj(term.channel[row, block(m)]) * u
        for m in range(0, users, WIDTH):
            term.v[d, block(m)] *= term.q[block(m)]
    term.v[d, k] = 1.0 + 0j
    if term.has_error and term.in_users_space:
        _turn_back(term, d)
    for i in range(term.num_active * term.antennas if term.has_error else 0):
        a, own_error = i % term.antennas, 0j
        first = error_row(term, term.active[i // term.antennas], a)
        for b in range(term.antennas):
            own_error += term.error[first + b, k] * term.u[d, i - a + b]
        term.own_slope[d] += (conj(term.u[d, i]) * own_error).real * term.q[k] ** 2


@subroutine
def _solve_own_y(term: Term) -> None:
    """The target is met where the mean of a_d = Y / (x_d + Y) is 1 / (1 + gamma).

    The harmonic mean of the 1 / a_d is concave in r = 1 / Y, so Newton's method rises to it.
    """
    guess, wanted = term.point[term.user], 1.0 + term.sinr_target[term.user]
    r = 1.0  # as no Y is above the root's
    for _ in range(MANY_STEPS):
        mean, fall = 0.0, 0.0
        for d in range(term.draws):
            rest = max(term.x[d] - term.own_slope[d] * guess, 0.0)
            term.mix[d] = a = 1.0 / (1.0 + term.own_slope[d] + rest * r)
            mean += a / term.draws
            fall += a * a * rest / term.draws
        rise = min((wanted * mean - 1.0) * mean / fall, 1.0 / FINEST_GAP - r)
        if not rise > 1e-10 * r:
            break
        r += rise
    term.own_y = 1.0 / r


@subroutine
def evaluate(term: Term) -> None:
    """`own_y` and `value`. A user's own channel error makes Y(t) a fixed point."""
    k, tolerance = term.user, 0.1 if term.draws > 1 else ROUGH  # The value errs by its square.
    for turn in range(MANY_STEPS):
        if turn:
            term.point[k] = term.own_y
        list_active(term)
        for d in range(term.draws):
            receive(term, d)
        _solve_own_y(term)
        if not (term.has_error and abs(term.own_y / term.point[k] - 1.0) > tolerance):
            break
    term.value = term.power_price[k] / term.own_y - term.own_price[k] * term.own_y
    for i in range(term.users + term.bss):
        term.value += term.price[k, i] * term.point[i]
