"""Lemma 6 on a large set of draws, from sums over blocks of them. No draw is kept.

The receivers u of one q serve any other: b + F q is then their exact disturbance. If no q_m and no
Lambda_n has moved by more than a factor kappa against another, it exceeds I(q) by a share of at
most ((kappa - 1) / (kappa + 1))^2 (Kantorovich). So Newton's last steps need no pass of their own.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sparsebeam._arrays import Complexes, Indices, Reals
from sparsebeam._jit.lanes import WIDTH
from sparsebeam.problem import Problem
from sparsebeam.solvers.dual.state import ROUNDING, Dual
from sparsebeam.solvers.models.many_draws.blocks import Block, receive
from sparsebeam.solvers.models.many_draws.state import ManyDraws
from sparsebeam.solvers.parallel import task_runner
from sparsebeam.solvers.settings import ROUND_WORK, running
from sparsebeam.units import from_db

_GOOD_ENOUGH = 1e-9  # of I(q): it is not worth the slower arithmetic of single draws to do better


class _Receivers(NamedTuple):
    """What fixes them, as `receive` takes it."""

    clusters: tuple[Indices, Indices, Indices, Indices]
    scales: tuple[Complexes, Reals]


class _Tangent(NamedTuple):
    """At targets of 1. Users whose I_k is held fixed have rows of zeros."""

    receivers: _Receivers
    point: Reals  # q and Lambda
    gain: Reals  # |mean g_k^H u_k|^2
    coupling: Reals
    bs_share: Reals
    error: Reals  # the most by which b + F q exceeds I(q) there, relative


class ByBlocks:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._noise_mw = problem, from_db(problem.noise_dbm)
        self._works: list[Block] = []
        self._tangent: _Tangent | None = None

    @np.errstate(all="ignore")
    def evaluate(self, dual: ManyDraws) -> bool:
        """As the operation of that name. False leaves it to be done a draw at a time."""
        served, tangent = ~(dual.fixed_interference > 0), self._tangent
        # A user that is off gets a power too small to show, so that its channels still count.
        least_q = ROUNDING**2 * dual.bs_weight.min() / dual.link_gain.sum(axis=1)
        q = np.maximum(dual.q, np.where(least_q < math.inf, least_q, 1.0))
        point, links, drift = np.append(q, dual.bs_weight), dual.links * served[:, None], math.inf
        if tangent is not None and np.array_equal(links, tangent.receivers.clusters[0]):
            ratios = point / tangent.point
            drift = (np.ptp(ratios) / (ratios.max() + ratios.min())) ** 2
        if not 2 * drift <= dual.accuracy * dual.wants_value_only:
            usable = dual.noise_floor == 0 and (point > 0).all() and links.any(axis=1)[served].all()
            tangent = self._tangent = self._tangent_at(dual, links, point) if usable else None
            drift = 0.0
        if tangent is None or not tangent.error.max() < max(dual.accuracy, _GOOD_ENOUGH):
            self._tangent = None
            return False
        # As for single draws, so that a search takes the same steps either way.
        dual.work += dual.draws * dual.users * (3 * dual.antennas * links.sum() + served.sum() ** 2)
        target = dual.sinr_target[:, None]
        dual.coupling[:], dual.bs_share[:] = target * tangent.coupling, target * tangent.bs_share
        dual.offset[:] = dual.bs_share @ dual.bs_weight + dual.fixed_interference
        dual.rounding_error[:] = (math.sqrt(drift) + np.sqrt(tangent.error)) ** 2 * served
        dual.interference[:] = (dual.offset + dual.coupling @ dual.q) * (1 - dual.rounding_error)
        return True

    def beamformers_later(self, dual: Dual) -> Callable[[], Complexes] | None:
        """Lemma 2's design of the last evaluation, if that was made here."""
        if (tangent := self._tangent) is None:
            return None
        price = dual.inverse.sum(axis=0)
        return partial(
            self._beamformers, tangent.receivers, np.sqrt(price * dual.sinr_target / tangent.gain)
        )

    def _beamformers(self, receivers: _Receivers, scale: Reals) -> Complexes:
        beamformers = np.zeros(self._problem.channels.shape, dtype=np.complex128)
        for _ in self._passes(receivers, beamformers, scale):
            pass
        return beamformers

    def _tangent_at(self, dual: Dual, links: Indices, point: Reals) -> _Tangent | None:
        problem, (q, bs_weight) = self._problem, np.split(point, [dual.users])
        try:
            whitener, whitening_error = _whitener(problem, q / self._noise_mw, bs_weight)
        except np.linalg.LinAlgError:
            return None
        receivers = _Receivers(_clusters(links), (whitener, np.sqrt(q / self._noise_mw)))
        sums = None
        for part in self._passes(receivers, np.zeros((0, 0, 0, 0), dtype=np.complex128), q):
            if dual.interrupted:
                return None
            sums = part if sums is None else [a + b for a, b in zip(sums, part, strict=True)]
        assert sums is not None
        draws, served = problem.num_draws, links.any(axis=1)
        heard, own_sums, power, outer = (each / draws for each in sums)
        signal, miss, squared_miss, most_signal, least_miss = own_sums.T
        # The variance of t or of 1 - t, whichever is the smaller and so cancels less.
        variance = np.where(signal < miss, heard.diagonal() - signal**2, squared_miss - miss**2)
        np.fill_diagonal(heard, variance.clip(min=0.0))
        coupling, gain = heard / q, np.where(served, signal**2 / q, 1.0)
        if problem.csi_error_var is not None:
            coupling += power @ problem.csi_error_var.T / self._noise_mw
        if problem.csi_error_cov is not None:
            sent = outer.reshape(len(q), -1).view(float)
            covariance = problem.csi_error_cov.reshape(len(q), -1).view(float)
            coupling += (sent @ covariance.T).clip(min=0.0) / self._noise_mw
        coupling, power = coupling / gain[:, None], power / gain[:, None]
        sinr = q / (coupling @ q + power @ bs_weight)
        error = abs(1 - sinr * least_miss / most_signal) + 2 * whitening_error
        error += (math.sqrt(draws) + dual.dims + dual.users) * ROUNDING
        return _Tangent(receivers, point, gain, coupling, power, np.where(served, error, 0.0))

    def _passes(self, receivers: _Receivers, beams: Complexes, scale: Reals) -> Iterator[Any]:
        """The sums of each run of draws, in order. The runs do not depend on the threads."""
        problem, settings = self._problem, running()
        users, bss, antennas = problem.channels.shape[1:]
        work = _work(receivers.clusters[0], antennas) + users * bss * antennas
        step = WIDTH * math.ceil(ROUND_WORK / (WIDTH * work))
        while len(self._works) < min(settings.threads, math.ceil(problem.num_draws / step)):
            self._works.append(_new_block(problem))

        def task(job: tuple[Block, int]) -> Any:
            draws = job[1], min(job[1] + step, problem.num_draws)
            rows = antennas * job[0].has_error_cov
            reals = (np.zeros((users, columns)) for columns in (users, 5, bss))
            sums: Any = *reals, np.zeros((users, bss, rows, rows), dtype=np.complex128)
            to_write = beams, scale, not problem.conjugate
            receive(job[0].memory, problem.channels, draws, *receivers, sums, to_write)
            return sums

        starts, threads = range(0, problem.num_draws, step), len(self._works)
        with task_runner(threads) as run_all:
            for first in range(0, len(starts), threads):
                yield from run_all(task, list(zip(self._works, starts[first:], strict=False)))
                settings.show_life()


def _whitener(problem: Problem, weight: Reals, bs_weight: Reals) -> tuple[Complexes, float]:
    """W of each BS, and the most by which rounding leaves W^H W off D^-1, relative."""
    users, _, antennas = problem.channels.shape[1:]
    white = bs_weight + (0.0 if problem.csi_error_var is None else weight @ problem.csi_error_var)
    unit = np.eye(antennas, dtype=np.complex128)
    if problem.csi_error_cov is None:
        return unit * white[:, None, None] ** -0.5, 0.0
    noise = unit * white[:, None, None] + np.tensordot(weight, problem.csi_error_cov, 1)
    whitener = np.tril(np.linalg.inv(np.linalg.cholesky(noise)))
    condition = np.einsum("nab,nbb->n", abs(whitener) ** 2, noise.real).max()
    return whitener, (users + 4 * antennas) * antennas * ROUNDING * condition


def _clusters(links: Indices) -> tuple[Indices, Indices, Indices, Indices]:
    """Users with the same cluster become neighbours, so that they share its factor."""
    keys = {k: links[k].tobytes() for k in np.flatnonzero(links.any(axis=1)).tolist()}
    order = sorted(keys, key=keys.__getitem__, reverse=True)
    is_new = [place == 0 or keys[k] != keys[order[place - 1]] for place, k in enumerate(order)]
    bss = np.flatnonzero(links.any(axis=0))
    return links, bss, np.array(order, dtype=np.int64), np.array(is_new, dtype=np.int64)


def _work(links: Indices, antennas: int) -> float:
    """Multiplications for one draw, were no cluster shared."""
    dims, users = links.sum(axis=1) * antennas, len(links)
    return float(dims @ (np.minimum(dims, users) / 2 + 3)) * users


def block_bytes(problem: Problem) -> int:
    return 16 * WIDTH * (problem.channels[0].size + _unknowns(problem) ** 2 // 2)


def _unknowns(problem: Problem) -> int:
    return min(problem.num_users, problem.channels[0, 0].size) + 1


def _new_block(problem: Problem) -> Block:
    users, bss, antennas = problem.channels.shape[1:]
    unknowns, stride = _unknowns(problem), users | 1
    work = Block(
        users=users,
        antennas=antennas,
        stride=stride,
        all_dims=bss * antennas,
        entries=bss * antennas * stride,
        unknowns=unknowns,
        triangle_rows=unknowns * (unknowns + 1) // 2,
    )
    work.has_error_cov = problem.csi_error_cov is not None
    return work
