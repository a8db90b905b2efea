"""The check of covariances, in which each matrix is judged on its own scale."""

from typing import Any, NamedTuple

import numpy as np

from sparsebeam._arrays import Complexes, Reals
from sparsebeam.errors import InputError
from sparsebeam.problem import checks as _checks
from sparsebeam.problem.memory import check_memory

# Shares of a matrix's scale. Single precision, or a difference of covariances, leaves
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
        needed_bytes = 16 * users * bss * size**2 + 56 * given.size
        check_memory(needed_bytes, f"a copy of {name} for", shape[-3:])
    matrices = given if known else _repaired(given, name)
    if min(antennas) < size:
        # A padded antenna would otherwise seem able to cancel the error of the real ones.
        present = np.arange(size) < np.array(antennas)[:, None]
        matrices = matrices * (present[:, :, None] & present[:, None, :])
    return _checks.frozen(np.ascontiguousarray(np.broadcast_to(matrices, wanted)))


def _repaired(given: Any, name: str) -> Complexes:
    for user, row in enumerate(given):
        _checks.check_amplitudes(row, name, user)
    given = np.ascontiguousarray(given, np.complex128)
    matrices, scale = (given + given.conj().mT) / 2, abs(given).max(axis=(2, 3))
    least = np.linalg.eigvalsh(matrices)[..., 0]
    check_covariances(given, least, scale, name)
    if (slight := least < -_ROUNDING * matrices.shape[-1] * scale).any():
        values, vectors = np.linalg.eigh(matrices[slight])
        clipped = (vectors * values.clip(min=0.0)[:, None]) @ vectors.conj().mT
        matrices[slight] = (clipped + clipped.conj().mT) / 2
    return matrices


def check_covariances(
    matrices: Complexes, least: Any, scale: Reals, name: str, *index: int
) -> None:
    """Of the array `name`, or its part at this index. `least` has the least eigenvalues."""
    remedy = "give E[x x^H] of each link's vector x, as [user, bs, antenna, antenna]"
    slack = _TOLERANCE * scale
    if (skewed := abs(matrices - matrices.conj().mT).max(axis=(-2, -1)) > slack).any():
        place = np.argwhere(skewed)[0].tolist()
        raise InputError(f"{name}{[*index, *place]} is not Hermitian: {remedy}")
    if (negative := least < -slack).any():
        place = np.argwhere(negative)[0].tolist()
        if (matrices[*place].diagonal().real < 0).all():
            remedy = "its diagonal is negative, as gains in dB are; give 10 ** (dB / 10)"
        raise InputError(
            f"{name}{[*index, *place]} is not positive semidefinite (it has the eigenvalue "
            f"{least[*place]:.3g}): {remedy}"
        )
