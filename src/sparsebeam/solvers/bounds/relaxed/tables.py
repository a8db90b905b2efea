"""A problem at the scale of `term.py`, in the tables that the kernel reads."""

import numpy as np

from sparsebeam._arrays import Complexes, Reals
from sparsebeam._jit.lanes import WIDTH
from sparsebeam._jit.workspace import aligned_zeros, padded
from sparsebeam.problem import Problem
from sparsebeam.problem.views import heard_at, num_views
from sparsebeam.solvers.bounds.relaxed.term import Term
from sparsebeam.solvers.dual.elimination import LARGE_DIMS, MOST_UNKNOWNS
from sparsebeam.solvers.dual.state import MOST_BYTES, ROUGH, ROUNDING
from sparsebeam.solvers.effort import CALL_WORK
from sparsebeam.solvers.settings import Settings
from sparsebeam.units import from_db

_MOST_ENTRIES = 5e7  # of the table of channels, which then takes 0.8 GB


def fits_tables(problem: Problem) -> bool:
    users, bss, antennas = problem.channels.shape[-3:]
    entries = (num_views(problem) + antennas * _has_error(problem)) * users * bss * antennas
    return entries <= _MOST_ENTRIES and antennas <= LARGE_DIMS


def _has_error(problem: Problem) -> bool:
    errors = problem.moments, problem.csi_error_var, problem.csi_error_cov
    return any(each is not None for each in errors)


def fill_tables(
    term: Term, problem: Problem, root_q: Reals, bs_weight: Reals, settings: Settings
) -> bool:
    """At this root. False if time runs out, which leaves them spoilt."""
    users, bss, antennas = problem.channels.shape[-3:]
    streams, per_noise = len(term.noise), root_q / from_db(problem.noise_dbm)
    channel = term.channel.reshape(bss, term.num_views, antennas, 2, -1)[..., :users]
    for n in range(bss):
        if settings.out_of_time():
            return False
        h, variance = heard_at(problem, n)
        heard = bs_weight[n] + (variance @ per_noise)[:, None]
        g, size = h * np.sqrt(per_noise / heard[:, None]), variance * per_noise / heard
        moduli, noise = abs(g), bs_weight[n] / heard
        errors: Complexes = size[..., None, None] * np.eye(antennas if term.has_error else 0)
        if problem.csi_error_cov is not None:
            whole = errors[0] + problem.csi_error_cov[:, n] * (per_noise / heard[0])[:, None, None]
            if (found := _whitener(whole, noise[0, 0])) is not None:
                whitener, values, allowance = found
                g, moduli = (allowance * whitener) @ g, abs(allowance * whitener) @ moduli
                errors, noise = (whitener @ whole @ whitener.conj().T)[None], noise / values
                size = whole.trace(axis1=1, axis2=2).real[None] / values[0]
        channel[n, :, :, 0], channel[n, :, :, 1] = g.real, g.imag
        term.amplitude[:, n] = np.linalg.norm(moduli, axis=1).ravel()
        own = slice(n * antennas, (n + 1) * antennas)
        term.noise[:, own], term.root_error[:, own] = noise, 1.0 - noise
        if term.has_error:
            table = term.error.reshape(streams, bss, antennas, antennas, 2, -1)[:, n, ..., :users]
            table[:] = np.moveaxis(np.stack([errors.real, errors.imag], axis=-1), 1, -1)
            term.error_size[n::bss, :users] = size
        elif term.has_gram:
            gram, rows = g[0].conj().T @ g[0], term.gram[n * users : (n + 1) * users, :, :users]
            rows[:, 0], rows[:, 1] = gram.real, gram.imag
    term.work += 30.0 * channel.size + 5 * CALL_WORK * bss
    return True


def _zeros(*shape: int) -> Reals:
    shape = (*shape[:-1], padded(shape[-1]))
    return aligned_zeros(int(np.prod(shape))).reshape(shape)


def _whitener(errors: Complexes, noise: float) -> tuple[Complexes, Reals, float] | None:
    """W with W D W^H = I for D = noise + sum E_m, D's eigenvalues, and a factor for W's rounding.

    None where rounding hides D. Without the covariances a BS's gain is only higher.
    """
    users, antennas, _ = errors.shape
    values, vectors = np.linalg.eigh(noise * np.eye(antennas) + errors.sum(axis=0))
    error = 8 * (users + 4 * antennas) * antennas * ROUNDING * values[-1] / values[0]
    return ((vectors / np.sqrt(values)).conj().T, values, 1 + error) if 0 < error < ROUGH else None


def new_term(problem: Problem) -> Term:
    """With empty tables."""
    users, bss, antennas = problem.channels.shape[-3:]
    views, has_error = num_views(problem), _has_error(problem)
    streams = views if problem.num_draws == 1 else 1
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
    for name, shape in {
        "channel": (bss * views * antennas, 2, users),
        "amplitude": (views * users, bss),
        "gram": (has_gram * bss * users, 2, users),
        "error": (has_error * streams * bss * antennas**2, 2, users),
        "error_size": (streams * bss, users),
        "root_error": (streams, bss * antennas),
        "noise": (streams, bss * antennas),
    }.items():
        term.attach(name, _zeros(*shape))
    return term
