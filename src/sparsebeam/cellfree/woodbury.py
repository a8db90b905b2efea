"""Central beams where a cluster has more antennas than users to heed, eight draws at a time.

In the symbols of `beams.py`, v_k = T^H (I + G G^H)^-1 g_k = T^H G (I + G^H G)^-1 e_k.
Each entry of a matrix here is a row of the workspace, with one draw in each lane.
"""

import math

from sparsebeam._arrays import Complexes, Indices, Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, repeated, root
from sparsebeam._jit.workspace import Memory, Workspace, array, opener, size

DRAWS_AT_ONCE = WIDTH


class Woodbury(Workspace):
    bss = size()
    antennas = size()
    width = size()  # of `factor`
    estimates = array(complex, "coefficients", WIDTH)  # sqrt(p) ĥ as [user, bs, antenna]
    g = array(complex, "stacked", WIDTH)  # [m, the cluster's antennas]
    factor = array(complex, "square", WIDTH)  # G^H G, then the Cholesky factor of I + G^H G
    inverse_pivot = array(float, "width", WIDTH)
    x = array(complex, "width", WIDTH)
    u = array(complex, "length", WIDTH)


_open = opener(Woodbury)


def workspace(shape: tuple[int, ...], most_users: int, most_bss: int) -> Woodbury:
    width, length = most_users + most_users % 2, most_bss * shape[2]
    return Woodbury(
        bss=shape[1],
        antennas=shape[2],
        width=width,
        length=length,
        coefficients=math.prod(shape),
        stacked=width * length,
        square=width * width,
    )


@kernel
def load(memory: Memory, estimates: Complexes, amplitude: Reals) -> None:
    """sqrt(p) ĥ of up to eight draws, one in each lane."""
    work = _open(memory)
    draws, users, bss, antennas = estimates.shape
    row = 0
    for m in range(users):
        for n in range(bss):
            for a in range(antennas):
                for draw in range(draws):
                    work.estimates[row, draw] = amplitude[m] * estimates[draw, m, n, a]
                row += 1


@kernel
def solve(
    memory: Memory,
    bss: Indices,
    served: Indices,
    heeded: Indices,
    whitening: Complexes,
    beams: Complexes,
) -> None:
    """Write the beams of the `served` users, who are among the `heeded`, for the loaded draws."""
    work, lanes = _open(memory), block(0)
    antennas, count = work.antennas, len(heeded)
    length = len(bss) * antennas
    for m in range(count):
        for n in range(len(bss)):
            source, target = (heeded[m] * work.bss + bss[n]) * antennas, m * length + n * antennas
            for a in range(antennas):
                entry = repeated(0j)
                for b in range(a + 1):
                    entry += whitening[n, a, b] * work.estimates[source + b, lanes]
                work.g[target + a, lanes] = entry
    _form_gram(work, count, length)
    _factorise(work, count)

    place = 0
    for k in served:
        while heeded[place] != k:
            place += 1
        _solve_for_unit(work, count, place)
        for i in range(length):
            work.u[i, lanes] = repeated(0j)
        for m in range(count):
            weight = work.x[m, lanes]
            for i in range(length):
                work.u[i, lanes] += weight * work.g[m * length + i, lanes]
        for n in range(len(bss)):
            for a in range(antennas):
                entry = repeated(0j)
                for b in range(a, antennas):
                    entry += conj(whitening[n, b, a]) * work.u[n * antennas + b, lanes]
                work.u[n * antennas + a, lanes] = entry
                for draw in range(len(beams)):
                    beams[draw, k, bss[n], a] = work.u[n * antennas + a, draw]


@subroutine
def _form_gram(work: Woodbury, count: int, length: int) -> None:
    """The lower half of G^H G, two rows by two columns. An odd count leaves a row of waste."""
    g, lanes, width = work.g, block(0), work.width
    for i in range(0, count, 2):
        for j in range(0, i + 1, 2):
            upper_left = upper_right = lower_left = lower_right = repeated(0j)
            for a in range(length):
                upper, lower = conj(g[i * length + a, lanes]), conj(g[(i + 1) * length + a, lanes])
                left, right = g[j * length + a, lanes], g[(j + 1) * length + a, lanes]
                upper_left += upper * left
                upper_right += upper * right
                lower_left += lower * left
                lower_right += lower * right
            work.factor[i * width + j, lanes] = upper_left
            work.factor[i * width + j + 1, lanes] = upper_right
            work.factor[(i + 1) * width + j, lanes] = lower_left
            work.factor[(i + 1) * width + j + 1, lanes] = lower_right


@subroutine
def _factorise(work: Woodbury, count: int) -> None:
    """I + G^H G = F F^H, in place, with the reciprocals of F's diagonal apart."""
    factor, lanes, width = work.factor, block(0), work.width
    for j in range(count):
        for i in range(j, count):
            entry = factor[i * width + j, lanes]
            for m in range(j):
                entry -= factor[i * width + m, lanes] * conj(factor[j * width + m, lanes])
            if i == j:
                work.inverse_pivot[j, lanes] = 1.0 / root(1.0 + root(abs2(entry)))
            else:
                factor[i * width + j, lanes] = entry * work.inverse_pivot[j, lanes]


@subroutine
def _solve_for_unit(work: Woodbury, count: int, place: int) -> None:
    """x = (F F^H)^-1 e_place."""
    factor, x, lanes, width = work.factor, work.x, block(0), work.width
    for i in range(count):
        entry = repeated(1 + 0j if i == place else 0j)
        for m in range(place, i):
            entry -= factor[i * width + m, lanes] * x[m, lanes]
        x[i, lanes] = entry * work.inverse_pivot[i, lanes]
    for i in range(count - 1, -1, -1):
        entry = x[i, lanes]
        for m in range(i + 1, count):
            entry -= conj(factor[m * width + i, lanes]) * x[m, lanes]
        x[i, lanes] = entry * work.inverse_pivot[i, lanes]
