"""The beamformers nearest to given ones that meet every target: the paper's (AP).

Newton's method solves the equations of projection_dual.py, which also explains the symbols.
"""

import contextlib
import math

import numpy as np

from sparsebeam._arrays import Complexes, Reals
from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, block
from sparsebeam._jit.workspace import Memory, complex_table
from sparsebeam.solvers.dual.state import MANY_STEPS, MOST_BACKTRACKS, NEGLIGIBLE, SUM_ROUNDING
from sparsebeam.solvers.relaxations.projection_dual import (
    Projector,
    evaluate,
    linearise,
    open_projector,
    whiten,
    write_nearest,
)


def new_projector(channels: Complexes, targets: Reals, least_power: Complexes) -> Projector:
    """For channels g with noise 1, starting from the projection of 0, which is `least_power`.

    Both are `[user, antenna]`.
    """
    norms = np.linalg.norm(channels, axis=1)
    directions = channels / norms[:, None]
    basis, triangle = np.linalg.qr(directions.T)
    rank, users = triangle.shape
    space = Projector(
        users=users, dims=len(basis), rank=rank, both=2 * users, augmented=2 * users + 1
    )
    space.attach("basis", complex_table(basis.T))
    space.attach("channels", complex_table(triangle.T))
    space.noise[:], space.targets[:] = norms**-2, targets

    heard = abs(least_power @ directions.conj().T) ** 2  # [stream, user]
    signal = heard.diagonal()
    balance = heard * -(targets / signal)[:, None]
    np.fill_diagonal(balance, 1.0)
    power = (abs(least_power) ** 2).sum(axis=1)
    with contextlib.suppress(np.linalg.LinAlgError):
        space.unknowns[:users] = np.linalg.solve(balance, power * targets / signal).clip(0.0)
    space.unknowns[users:] = np.sqrt(signal)
    return space


@subroutine
def project(memory: Memory, start: Complexes, point: Complexes, nearest: Complexes) -> float:
    """Write the projection of `start + share * (point - start)` to `nearest`; return the share.

    All are `[user, antenna]`, and `start` meets the targets. The share is 1 unless no multipliers
    were found for `point`: the relaxation is not tight everywhere, but it is near `start`.
    """
    space = open_projector(memory)
    unknowns, solved = space.unknowns, space.last_solved
    users, rank = space.users, space.rank
    for k in range(users):
        solved[k] = solved[users + k] = 0.0
        for i in range(space.dims):
            nearest[k, i] = start[k, i]

    # The first attempt starts from the last projection; the others follow the way from `start`.
    reached, stride = 0.0, 1.0
    for _ in range(MANY_STEPS):
        if space.interrupted:
            break
        share = min(1.0, reached + stride)
        for k in range(users):
            for j in range(rank):
                total = 0j
                for i in range(space.dims):
                    entry = (1.0 - share) * start[k, i] + share * point[k, i]
                    total += space.basis[j, i].conjugate() * entry
                space.point[k, j] = total
        if _newton(space):
            write_nearest(space, start, point, share, nearest)
            if share == 1.0:
                return share
            reached, stride = share, 2.0 * stride
            for i in range(2 * users):
                solved[i] = unknowns[i]
        else:
            stride = 0.25 * (share - reached)
            for i in range(2 * users):
                unknowns[i] = solved[i]
    return reached


@subroutine
def _newton(space: Projector) -> bool:
    """Solve the two equations from `unknowns`, halving steps that do not lower the residual."""
    unknowns, before, step = space.unknowns, space.before_step, space.system
    users = space.users
    least, length, steps = math.inf, 1.0, 0
    while True:
        whiten(space)
        if space.interrupted:
            return False
        residual = evaluate(space)
        if residual < SUM_ROUNDING:
            return True
        if residual < least:
            least, length, steps = residual, 1.0, steps + 1
            if steps > MANY_STEPS:
                return residual < NEGLIGIBLE
            linearise(space)
            if space.interrupted:
                return False
            _eliminate(step, space.both)
            for i in range(2 * users):
                before[i] = unknowns[i]
        elif residual < NEGLIGIBLE:  # rounding allows no more
            return True
        elif steps == 0 or length < 0.5**MOST_BACKTRACKS:
            return False
        else:
            length *= 0.5
        for k in range(users):
            a = users + k
            unknowns[k] = max(before[k] + length * step[k, space.both], 0.0)
            unknowns[a] = max(before[a] + length * step[a, space.both], 0.1 * before[a])


@subroutine
def _eliminate(system: Reals, rows: int) -> None:
    """Gaussian elimination with row pivoting; the last column becomes the solution."""
    for j in range(rows):
        pivot = j
        for i in range(j + 1, rows):
            if abs(system[i, j]) > abs(system[pivot, j]):
                pivot = i
        inverse = 1.0 / system[pivot, j]
        for column in range(j - j % WIDTH, rows + 1, WIDTH):
            entries = system[pivot, block(column)]
            system[pivot, block(column)] = system[j, block(column)]
            system[j, block(column)] = entries * inverse
        for i in range(j + 1, rows):
            multiple = system[i, j]
            for column in range(j - j % WIDTH, rows + 1, WIDTH):
                system[i, block(column)] -= multiple * system[j, block(column)]
    for j in range(rows - 1, 0, -1):
        for i in range(j):
            system[i, rows] -= system[i, j] * system[j, rows]
