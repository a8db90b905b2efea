"""Cholesky's factor U^H U of `term.matrix`, and what is solved with it."""

import math
from typing import Any

from sparsebeam._arrays import Complexes
from sparsebeam._jit.compiling import subroutine
from sparsebeam._jit.lanes import WIDTH, abs2, block, conj, repeated, total
from sparsebeam.solvers.bounds.relaxed.term import Term
from sparsebeam.solvers.dual.state import ROUNDING


@subroutine
def inner(left: Complexes, i: int, right: Complexes, j: int, rows: int) -> Any:
    """Column i of `left`, conjugated, times the eight columns of `right` from j on."""
    by_real, by_imaginary = repeated(0j), repeated(0j)
    for row in range(rows):
        entry, entries = left[row, i], right[row, block(j)]
        by_real += entries * entry.real
        by_imaginary += entries * entry.imag
    return by_real - by_imaginary * 1j


@subroutine
def factor(term: Term) -> None:
    """U^H U = `matrix`, in place. A pivot that is lost to rounding is raised to that rounding."""
    matrix, order = term.matrix, term.order
    for i in range(order):
        least_pivot = order * ROUNDING * matrix[i, i].real
        for j in range(i - i % WIDTH, order, WIDTH):
            matrix[i, block(j)] -= inner(matrix, i, matrix, j, i)
        term.inverse_pivot[i] = scale = 1.0 / math.sqrt(max(matrix[i, i].real, least_pivot))
        for j in range(i - i % WIDTH, order, WIDTH):
            matrix[i, block(j)] *= scale
    term.work += order * order * (0.7 * order + 30.0) + 600.0 * order


@subroutine
def solve(term: Term) -> float:
    """`solution` for `right_side` b, which is used up. Returns b^H (U^H U)^-1 b."""
    matrix, order, energy = term.matrix, term.order, 0.0
    for i in range(order):
        term.halfway[i] = entry = term.right_side[i] * term.inverse_pivot[i]
        energy += abs2(entry)
        for j in range(i - i % WIDTH, order, WIDTH):
            term.right_side[block(j)] -= conj(matrix[i, block(j)]) * entry
    for j in range(0, order, WIDTH):
        term.solution[block(j)] = repeated(0j)
    for i in range(order - 1, -1, -1):
        known = repeated(0j)
        for j in range(i - i % WIDTH, order, WIDTH):
            known += matrix[i, block(j)] * term.solution[block(j)]
        term.solution[i] = (term.halfway[i] - total(known)) * term.inverse_pivot[i]
    return energy


@subroutine
def whiten_responses(term: Term) -> None:
    """Multiply `response` by U^-H."""
    response = term.response
    for i in range(term.order):
        for j in range(0, term.num_moving, WIDTH):
            rest = response[i, block(j)] - inner(term.matrix, i, response, j, i)
            response[i, block(j)] = rest * term.inverse_pivot[i]
    term.work += 2.0 * term.order * (term.order + 16) * term.num_moving
