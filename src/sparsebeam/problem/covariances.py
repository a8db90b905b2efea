"""The check of covariances, in which each matrix is judged on its own scale."""

from typing import Any, NamedTuple

import numpy as np

from sparsebeam._arrays import Complexes
from sparsebeam.errors import InputError
from sparsebeam.problem import checks as _checks
from sparsebeam.problem.memory import check_memory

# Shares of a matrix's trace. Single precision, or a difference of covariances, leaves
# faults below the first; those above the second are removed.
_TOLERANCE, _ROUNDING = 1e-6, 1e-14


class Checked(NamedTuple):
    """Matrices from another problem, whose eigenvalues need not be found again."""

    matrices: Complexes


def covariance_array(value: Any, name: str, shape: tuple[int, ...], antennas: Any) -> Complexes:
    """Hermitian, positive semidefinite `[user, bs, antenna, antenna]` for channels of `shape`."""
    users, bss, size = shape[-3:]
    wanted = (users, bss, size, size)
    known = isinstance(value, Checked)
    given = value.matrices if known else _checks.numeric_array(value, name, "iufc")
    fits = given.ndim == 4 and given.shape[0] in (1, users) and given.shape[1] in (1, bss)
    if not fits or given.shape[2:] != (size, size):
        other = "; a variance per link is csi_error_var" if given.ndim == 0 else ""
        raise InputError(
            f"{name} has shape {given.shape}: give [user, bs, antenna, antenna] = {wanted}{other}"
        )
    if not known:
        needed_bytes = 16 * users * bss * size**2 + 32 * given.size
        check_memory(needed_bytes, f"a copy of {name} for", shape[-3:])
    matrices = given if known else repaired(given, name)
    if min(antennas) < size:
        # A padded antenna would otherwise seem able to cancel the error of the real ones.
        present = np.arange(size) < np.array(antennas)[:, None]
        matrices = matrices * (present[:, :, None] & present[:, None, :])
    return _checks.frozen(np.ascontiguousarray(np.broadcast_to(matrices, wanted)))


def repaired(given: Any, name: str) -> Complexes:
    """A copy of `[user, bs, antenna, antenna]` without the faults that rounding leaves."""
    copy = np.empty(given.shape, dtype=np.complex128)
    for user, row in enumerate(given):
        _checks.check_amplitudes(row, name, user)
        copy[user] = _of_user(row.astype(np.complex128), name, user)
    return copy


def is_definite(matrices: Complexes) -> bool:
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return False
    return True


def _of_user(given: Complexes, name: str, user: int) -> Complexes:
    remedy = "give E[x x^H] of each link's vector x, as [user, bs, antenna, antenna]"
    matrices, scale = (given + given.conj().mT) / 2, abs(given.diagonal(0, 1, 2)).sum(axis=1)
    if (skewed := abs(given - given.conj().mT).max(axis=(1, 2)) > _TOLERANCE * scale).any():
        raise InputError(f"{name}[{user}, {skewed.argmax()}] is not Hermitian: {remedy}")
    if is_definite(matrices):
        return matrices
    values, vectors = np.linalg.eigh(matrices)
    for bs in np.flatnonzero(values[:, 0] < -_TOLERANCE * scale):
        if (matrices[bs].diagonal().real < 0).all():
            remedy = "its diagonal is negative, as gains in dB are; give 10 ** (dB / 10)"
        raise InputError(
            f"{name}[{user}, {bs}] is not positive semidefinite (it has the eigenvalue "
            f"{values[bs, 0]:.3g}): {remedy}"
        )
    slight = values[:, 0] < -_ROUNDING * scale
    vectors *= matrices.diagonal(0, 1, 2)[..., None] != 0  # An absent antenna stays exactly 0.
    clipped = ((vectors * values.clip(min=0.0)[:, None]) @ vectors.conj().mT)[slight]
    matrices[slight] = (clipped + clipped.conj().mT) / 2
    return matrices
