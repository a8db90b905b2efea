"""A problem at the scale of `term.py`, in the tables that the kernel reads."""

import numpy as np

from sparsebeam._arrays import Complexes, Reals
from sparsebeam._jit.lanes import WIDTH
from sparsebeam._jit.workspace import aligned_zeros, complex_table, padded
from sparsebeam.problem import Problem
from sparsebeam.problem.views import heard_at, num_views
from sparsebeam.solvers.bounds.relaxed.term import Term
from sparsebeam.solvers.dual.elimination import LARGE_DIMS, MOST_UNKNOWNS
from sparsebeam.solvers.dual.state import MOST_BYTES, ROUGH, ROUNDING
from sparsebeam.solvers.incumbent import Root
from sparsebeam.solvers.settings import Settings
from sparsebeam.units import from_db

_MOST_ENTRIES = 5e7  # of the table of channels, which then takes 0.8 GB


def fits_tables(problem: Problem) -> bool:
    entries = num_views(problem) * np.prod(problem.channels.shape[-3:])
    return bool(entries <= _MOST_ENTRIES) and problem.channels.shape[-1] <= LARGE_DIMS


def new_term(problem: Problem, root: Root, settings: Settings) -> Term | None:
    """None if time runs out."""
    users, bss, antennas = problem.channels.shape[-3:]
    views, per_noise = num_views(problem), root.q / from_db(problem.noise_dbm)
    streams = views if problem.num_draws == 1 else 1
    channel = _zeros(bss, views, antennas, 2, users)
    amplitude, error_share = _zeros(views, users, bss), _zeros(streams, bss, users)
    noise_share = _zeros(streams, bss)
    for n in range(bss):
        if settings.out_of_time():
            return None
        h, variance = heard_at(problem, n)
        g, errors = h * np.sqrt(per_noise), variance * per_noise
        noise = root.bs_weight[n] + errors.sum(axis=1, keepdims=True)
        g, errors, white = g / np.sqrt(noise)[:, :, None], errors / noise, root.bs_weight[n] / noise
        sizes = abs(g)
        if problem.csi_error_cov is not None:
            covariances = problem.csi_error_cov[:, n] * (per_noise / noise[0])[:, None, None]
            if (whitened := _whitener(errors[0], covariances)) is not None:
                g, sizes, errors[0] = whitened[0] @ g, abs(whitened[0]) @ sizes, whitened[1]
                white[0] = 1.0 - errors.sum()
        channel[n, :, :, 0, :users], channel[n, :, :, 1, :users] = g.real, g.imag
        amplitude[:, :, n] = np.linalg.norm(sizes, axis=1)
        error_share[:, n, :users], noise_share[:, n] = errors, white[:, 0]

    term = _allocated(problem, has_error=bool(error_share.any()))
    term.attach("channel", channel.reshape(-1, 2, padded(users)))
    term.attach("amplitude", amplitude.reshape(-1, padded(bss)))
    term.attach("error_share", error_share.reshape(-1, padded(users)))
    term.attach("noise_share", noise_share)
    if term.has_gram:
        g = channel[:, 0, :, 0, :users] + 1j * channel[:, 0, :, 1, :users]
        term.attach("gram", complex_table((g.conj().swapaxes(1, 2) @ g).reshape(-1, users)))
    return term


def _zeros(*shape: int) -> Reals:
    shape = (*shape[:-1], padded(shape[-1]))
    return aligned_zeros(int(np.prod(shape))).reshape(shape)


def _whitener(variances: Reals, covariances: Complexes) -> tuple[Complexes, Reals] | None:
    """W with W D W^H >= I for D = I + sum C_m, and what each user's error surely adds to it.

    None where rounding hides D. Without the covariances a BS's gain is only higher.
    """
    users, antennas, _ = covariances.shape
    values, vectors = np.linalg.eigh(np.eye(antennas) + covariances.sum(axis=0))
    error = 8 * (users + 4 * antennas) * antennas * ROUNDING * values[-1] / values[0]
    if not 0 < error < ROUGH:
        return None
    whitener = (vectors / np.sqrt(values)).conj().T
    errors = covariances + variances[:, None, None] * np.eye(antennas)
    least = np.linalg.eigvalsh(whitener @ errors @ whitener.conj().T)[:, 0]
    return whitener * (1.0 + error), np.maximum(least * (1.0 - error) - error, 0.0)


def _allocated(problem: Problem, has_error: bool) -> Term:
    users, bss, antennas = problem.channels.shape[-3:]
    views = num_views(problem)
    has_gram = views == 1 and not has_error
    has_gram &= users <= MOST_UNKNOWNS and 16 * bss * users**2 <= MOST_BYTES
    most_active = min(bss, MOST_UNKNOWNS if has_gram else LARGE_DIMS // antennas)
    term = Term(
        users=users,
        bss=bss,
        antennas=antennas,
        dims=bss * antennas,
        variables=users + bss,
        all_draws=problem.num_draws,
        num_views=views,
        most_active=most_active,
        most_moving=MOST_UNKNOWNS + most_active,
        # Rows that lie a power of two apart would compete for the same lines of the cache.
        most_order=padded(users if has_gram else most_active * antennas) | WIDTH,
    )
    term.draws, term.by_stream = problem.num_draws, views > problem.num_draws
    term.has_error, term.has_gram = has_error, has_gram
    term.sinr_target[:] = from_db(problem.sinr_db)
    return term
