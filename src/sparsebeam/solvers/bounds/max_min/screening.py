"""One user's z_k on a cluster plus each other BS, eight BSs at a time, from the shared R.

Where interference rules, Lemma 4 lets most last BSs of a cluster through, and each then costs a
regression. Eliminating the cluster from R judges them all at once. R's diagonal is first lowered
by more than the rounding can raise it, so no z_k is too small.
"""

import math

from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, minimum, repeated, where_less
from sparsebeam._jit.workspace import Workspace, array, opener, padded, scalar, size
from sparsebeam.solvers.dual.elimination import eliminate_lanes
from sparsebeam.solvers.dual.interface import covariance_between, own_channel, received_power
from sparsebeam.solvers.dual.state import ROUNDING, Dual

MOST_SCREENED = 8  # BSs in a cluster, and antennas at a BS


class Screen(Workspace):
    """BS n's antenna a is the column a * `stride` + n. A level is a number of eliminated BSs."""

    stride = size()
    entries = size()  # of one BS's block left of the diagonal, and of conj(g_k) below it
    shrink = scalar(float)

    covariance = array(complex, "dims", "columns")  # R, whose rows are filled when first needed
    has_rows = array(int, "bss")
    rows = array(complex, "most_dims", "columns")  # diag(d) U of the cluster
    inverse_pivot = array(float, "most_dims")
    factors = array(complex, "most_dims")
    own = array(complex, "most_dims")  # conj(g_k), eliminated, over d

    # Each BS's block of the Schur complement.
    blocks = array(complex, "levels_by_entries", "bss")
    diagonals = array(float, "levels_by_antennas", "bss")
    z = array(float, "levels")
    z_with = array(float, "bss")  # with that BS too; infinite where rounding leaves it unknown

    triangle = array(complex, "entries", WIDTH)
    products = array(complex, "antennas_and_one", WIDTH)
    pivots = array(float, "antennas_and_one", WIDTH)


open_screen = opener(Screen)


def new_screen(dual: Dual) -> Screen:
    antennas, levels = dual.antennas, MOST_SCREENED
    entries = antennas * (antennas + 1) // 2
    screen = Screen(
        stride=padded(dual.bss),
        entries=entries,
        dims=dual.dims,
        bss=dual.bss,
        columns=antennas * padded(dual.bss),
        most_dims=levels * antennas,
        levels=levels,
        levels_by_entries=levels * entries,
        levels_by_antennas=levels * antennas,
        antennas_and_one=antennas + 1,
    )
    screen.shrink = 1.0 - ROUNDING * levels * antennas * (dual.users + 2 * levels * antennas + 8)
    return screen


@subroutine
def start_screen(dual: Dual, screen: Screen, k: int, new_covariance: bool) -> None:
    """Level 0 for user k, after `prepare`: each BS's own block of R and conj(g_k), and z_k = 0."""
    antennas, screen.z[0] = dual.antennas, 0.0
    for n in range(dual.bss):
        first, entry = n * antennas, 0
        for a in range(antennas):
            screen.blocks[screen.entries - antennas + a, n] = own_channel(dual, k, first + a)
            if new_covariance:
                screen.has_rows[n] = False
                screen.diagonals[a, n] = screen.shrink * received_power(dual, k, first + a)
                for b in range(a):
                    screen.blocks[entry, n] = covariance_between(dual, k, first + a, first + b)
                    entry += 1


@subroutine
def _fill_rows(dual: Dual, screen: Screen, k: int, n: int) -> None:
    """BS n's rows of R = Lambda + sum_m q_m g_m g_m^H, with the lowered diagonal."""
    antennas, screen.has_rows[n] = dual.antennas, True
    for a in range(antennas):
        i = n * antennas + a
        for other in range(dual.bss):
            for b in range(antennas):
                j, entry = other * antennas + b, complex(screen.diagonals[a, n])
                if j != i:
                    entry = covariance_between(dual, k, i, j)
                screen.covariance[i, b * screen.stride + other] = entry


@subroutine
def _add_rows(dual: Dual, screen: Screen, level: int, n: int) -> None:
    """BS n's rows of R = U^H diag(d) U, and its terms of z_k = sum |U^-H g_k|^2 / d."""
    antennas, stride, rows = dual.antennas, screen.stride, screen.rows
    first, z = level * antennas, screen.z[level]
    for a in range(antennas):
        row, column = first + a, a * stride + n
        own = screen.blocks[(level + 1) * screen.entries - antennas + a, n]
        for p in range(row):
            screen.factors[p] = conj(rows[p, column]) * screen.inverse_pivot[p]
        for p in range(first, row):
            own -= screen.own[p] * rows[p, column]
        # Two blocks at a time, so that the sums do not wait on each other.
        for j in range(0, antennas * stride, 2 * WIDTH):
            left, right = block(j), block(min(j + WIDTH, antennas * stride - WIDTH))
            one = screen.covariance[n * antennas + a, left]
            two = screen.covariance[n * antennas + a, right]
            for p in range(row):
                one -= screen.factors[p] * rows[p, left]
                two -= screen.factors[p] * rows[p, right]
            rows[row, left], rows[row, right] = one, two
        pivot = rows[row, column].real
        screen.inverse_pivot[row] = inverse = 1.0 / pivot if pivot > 0 else math.nan
        screen.own[row] = own * inverse
        z += abs2(own) * inverse
    screen.z[level + 1] = z


@subroutine
def eliminate_bs(dual: Dual, screen: Screen, k: int, level: int, n: int) -> None:
    """The next level's blocks: the Schur complements R_mm - R_mn R_nn^-1 R_nm of this one's."""
    if not screen.has_rows[n]:
        _fill_rows(dual, screen, k, n)
    _add_rows(dual, screen, level, n)
    antennas, stride, rows, blocks = dual.antennas, screen.stride, screen.rows, screen.blocks
    first, end = level * antennas, (level + 1) * antennas
    for j in range(0, stride, WIDTH):
        lanes, entry = block(j), level * screen.entries
        for a in range(antennas):
            diagonal = screen.diagonals[first + a, lanes]
            own = blocks[(level + 1) * screen.entries - antennas + a, lanes]
            for p in range(first, end):
                here = rows[p, block(a * stride + j)]
                screen.products[p - first, block(0)] = conj(here) * screen.inverse_pivot[p]
                diagonal -= abs2(here) * screen.inverse_pivot[p]
                own -= screen.own[p] * here
            screen.diagonals[end + a, lanes] = diagonal
            blocks[(level + 2) * screen.entries - antennas + a, lanes] = own
            for b in range(a):
                entries = blocks[entry, lanes]
                for p in range(first, end):
                    entries -= screen.products[p - first, block(0)] * rows[p, block(b * stride + j)]
                blocks[entry + screen.entries, lanes] = entries
                entry += 1


@subroutine
def judge_last_bss(dual: Dual, screen: Screen, level: int) -> None:
    """z_with[n] = z + g_n^H R_nn^-1 g_n, with the blocks that are left at that level."""
    antennas, lane, pivots = dual.antennas, block(0), screen.pivots
    for j in range(0, screen.stride, WIDTH):
        for entry in range(screen.entries):
            screen.triangle[entry, lane] = screen.blocks[level * screen.entries + entry, block(j)]
        for a in range(antennas):
            pivots[a, lane] = screen.diagonals[level * antennas + a, block(j)]
        pivots[antennas, lane] = repeated(0.0)
        eliminate_lanes(screen.triangle, pivots, screen.products, antennas)
        z = screen.z[level] - 1.0 / pivots[antennas, lane]
        for a in range(antennas):
            z = where_less(0.0, pivots[a, lane], z, math.inf)
        screen.z_with[block(j)] = minimum(repeated(math.inf), z)
