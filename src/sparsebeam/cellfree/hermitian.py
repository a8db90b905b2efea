"""Stacks of small complex matrices, on the last two axes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sparsebeam._arrays import Complexes, Reals
from sparsebeam.problem.covariances import is_definite


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().mT


def diagonal(matrices: Complexes) -> Reals:
    return np.einsum("...aa->...a", matrices).real


def of_eigenvalues(function: Callable[[Reals], Reals], matrices: Complexes) -> Complexes:
    """The function of each semidefinite matrix. The rows of an absent antenna stay exactly 0."""
    values, vectors = np.linalg.eigh(matrices)
    vectors *= diagonal(matrices)[..., None] > 0
    return (vectors * function(values.clip(0))[..., None, :]) @ adjoint(vectors)


def semidefinite(matrices: Complexes) -> Complexes:
    """Without the asymmetry and the negative eigenvalues that rounding leaves."""
    if not is_definite(matrices):
        matrices = of_eigenvalues(lambda values: values, matrices)
    return (matrices + adjoint(matrices)) / 2


def traces_of_products(left: Complexes, right: Complexes) -> Reals:
    """Re tr(left[i] right[j]^H) as `[..., i, j]`."""
    return _as_rows(left) @ _as_rows(right).mT


def _as_rows(matrices: Complexes) -> Any:
    *stack, rows, columns = matrices.shape
    return np.ascontiguousarray(matrices).reshape(*stack, rows * columns).view(float)


def sum_of_squares(values: Complexes, subscripts: str) -> Reals:
    """Σ |values|², summed as `subscripts` tell `np.einsum`, with no array of squares.

    The last axis must stay the last.
    """
    given, kept = subscripts.split("->")
    parts: Any = np.ascontiguousarray(values).view(float)
    squares = np.einsum(f"{given},{given}->{kept}", parts, parts)
    return squares[..., ::2] + squares[..., 1::2]


def ratio(above: Any, below: Any) -> Any:
    """0 where `below` is 0 or about to underflow: a beam that is 0 stays so at any scale."""
    return above / np.where(below > 1e-280, below, np.inf)
