"""Local precoding as the links' choice sees it: two moments of what users hear of fixed beams."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike, NDArray

from sparsebeam._arrays import Complexes, Indices, Reals, cached_batches
from sparsebeam.errors import InputError
from sparsebeam.problem import checks as _checks
from sparsebeam.problem.checks import frozen
from sparsebeam.problem.memory import check_memory

_BLOCK = 8  # users that a kernel reads at once


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Moments:
    """What users hear of fixed local beams. It stands for `channels` in a `Problem`.

    BS n has a beam of unit mean power for each stream m. A design gives it an amplitude a_mn, and

        SINR_k = |sum_n mean[k,k,n] a_kn|^2 / (sum_{m != k} |sum_n mean[k,m,n] a_mn|^2
                 + sum_m sum_n variance[k,m,n] |a_mn|^2 + noise_k)

    It is immutable, and keeps its own copy of the arrays.

    Args:
        mean: complex `[user, stream, bs]`, in physical gain: what the user hears of that beam.
        variance: real `[user, stream, bs]`, linear: the variance of the same.
    """

    _variance: Reals  # in memory by stream, then BS, as `blank_variance` lays it out
    # Pilots make most means zero. These are the users and streams of the others, by stream and
    # then by user, and always with each user's own stream.
    _pairs: tuple[Indices, Indices]
    _pair_mean: Complexes  # [pair, bs]

    ndim: ClassVar[int] = 3

    def __init__(self, mean: ArrayLike, variance: ArrayLike) -> None:
        means = _checks.numeric_array(mean, "mean", "iufc")
        if means.ndim != 3 or means.shape[0] != means.shape[1] or means.size == 0:
            raise InputError(
                f"mean has shape {means.shape}: give [user, stream, bs], with one stream a user"
            )
        variances = _checks.shaped_array(
            variance, "variance", "iuf", "user, stream, bs", means.shape
        )
        check_memory(24 * means.size, "a copy of the moments of", (*means.shape[1:], 1))
        _checks.check_powers(variances, "variance")
        for user, heard in enumerate(means):
            _checks.check_amplitudes(heard, "mean", user)
        self._keep(_laid_out(variances), *_heard_pairs(means))

    @classmethod
    def _from_pairs(
        cls, variance: Reals, pairs: tuple[Indices, Indices], pair_mean: Complexes
    ) -> "Moments":
        """Takes the fields unchecked, and copies none but a variance that is laid out otherwise.

        Stored pickles name it.
        """
        moments = object.__new__(cls)
        laid_out = variance.strides == _strides(*variance.shape[1:])
        moments._keep(variance if laid_out else _laid_out(variance), pairs, pair_mean)
        return moments

    def _keep(self, variance: Reals, pairs: tuple[Indices, Indices], pair_mean: Complexes) -> None:
        self.__dict__.update(
            _variance=frozen(variance),
            _pairs=tuple(frozen(np.ascontiguousarray(each, dtype=np.int64)) for each in pairs),
            _pair_mean=frozen(pair_mean),
        )

    @classmethod
    def from_draws(
        cls, channels: ArrayLike, beams: ArrayLike, *, conjugate: bool = False
    ) -> "Moments":
        """The sample moments of any local beams, each scaled to unit mean power.

        Args:
            channels, beams: complex `[draw, user, bs, antenna]`. User k hears
                `sum(channels[d, k, n] * beams[d, m, n])`. A beam that is always zero stays so.
            conjugate: the user hears `sum(conj(channels[d, k, n]) * beams[d, m, n])`.
        """
        conjugate = _checks.true_or_false(conjugate, "conjugate")
        h = _checks.numeric_array(channels, "channels", "iufc")
        if h.ndim != 4 or h.size == 0:
            raise InputError(f"channels has shape {h.shape}: give [draw, user, bs, antenna]")
        w = _checks.shaped_array(beams, "beams", "iufc", "draw, user, bs, antenna", h.shape)
        _, users, bss, _ = h.shape
        needed_bytes = users**2 * (40 * bss + 112)
        check_memory(needed_bytes, "finding the moments of", h.shape[1:])
        for draw in range(len(h)):
            _checks.check_amplitudes(h[draw], "channels", draw)
            _checks.check_amplitudes(w[draw], "beams", draw)
        mean = np.empty((users, users, bss), dtype=np.complex128)
        variance = blank_variance(users, bss)
        for n in range(bss):
            mean[:, :, n], variance[:, :, n] = _of_one_bs(h[:, :, n], w[:, :, n], conjugate)
        return cls._from_pairs(variance, *_heard_pairs(mean))

    @property
    def mean(self) -> Complexes:
        """Complex `[user, stream, bs]`. It is built anew from the rows that are not zero."""
        check_memory(16 * self._variance.size, "the whole array of the means of", self.shape)
        mean = np.zeros(self._variance.shape, dtype=np.complex128)
        mean[self._pairs] = self._pair_mean
        return frozen(mean)

    @property
    def variance(self) -> Reals:
        return self._variance

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of a design's beamformers: `(users, bss, 1)`."""
        users, _, bss = self._variance.shape
        return users, bss, 1

    def _variance_rows(self) -> Reals:
        """The same memory as `[(stream, bs), user]`, with the users padded by zeros."""
        users, _, bss = self._variance.shape
        shape = users * bss, _padded(users)
        return as_strided(self._variance, shape, (8 * shape[1], 8), writeable=False)

    def _own_mean(self) -> Complexes:
        """`[user, bs]`: `mean[k, k, n]`."""
        users, streams = self._pairs
        return self._pair_mean[users == streams]

    def _own_gain(self) -> Reals:
        """`[user, bs]`: the mean power that a user hears of its own beam."""
        own = self._own_mean()
        return own.real**2 + own.imag**2 + np.einsum("kkn->kn", self._variance)

    def _of_users(self, rows: Indices) -> "Moments":
        """These users, in rising order, and their streams."""
        if len(rows) == len(self._variance):
            return self
        place = np.full(len(self._variance), -1)
        place[rows] = np.arange(len(rows))
        users, streams = (place[each] for each in self._pairs)
        kept = (users >= 0) & (streams >= 0)
        variance = blank_variance(len(rows), self.shape[1])
        for stream, row in enumerate(rows):
            variance[:, stream] = self._variance[rows, row]
        return self._from_pairs(variance, (users[kept], streams[kept]), self._pair_mean[kept])

    def _of_bss(self, bss: Indices) -> "Moments":
        pair_mean = np.ascontiguousarray(self._pair_mean[:, bss])
        return self._from_pairs(_laid_out(self._variance[:, :, bss]), self._pairs, pair_mean)

    def __reduce__(self) -> tuple[Any, ...]:
        return Moments._from_pairs, (self._variance, self._pairs, self._pair_mean)

    def __repr__(self) -> str:
        return f"Moments({self.shape[0]} users, {self.shape[1]} BSs)"


def blank_variance(users: int, bss: int) -> Reals:
    """Zeros `[user, stream, bs]`, in the order in which the solver reads them without a copy."""
    return np.zeros((users, bss, _padded(users))).transpose(2, 0, 1)[:users]


def _heard_pairs(mean: NDArray[Any]) -> tuple[tuple[Indices, Indices], Complexes]:
    """`_pairs` and `_pair_mean`."""
    streams, users = np.nonzero(mean.any(axis=2).T | np.eye(len(mean), dtype=bool))
    return (users, streams), np.ascontiguousarray(mean[users, streams], dtype=np.complex128)


def _padded(users: int) -> int:
    return -(-users // _BLOCK) * _BLOCK


def _strides(users: int, bss: int) -> tuple[int, int, int]:
    return 8, 8 * bss * _padded(users), 8 * _padded(users)


def _laid_out(variance: NDArray[Any]) -> Reals:
    copy = blank_variance(*variance.shape[1:])
    for stream in range(len(copy)):
        copy[:, stream] = variance[:, stream]
    return copy


def _of_one_bs(h: NDArray[Any], w: NDArray[Any], conjugate: bool) -> tuple[Complexes, Reals]:
    """The mean and the variance, `[user, stream]`, from two arrays `[draw, user, antenna]`."""
    draws, users, _ = h.shape
    peak = np.max([abs(batch).max(axis=(0, 2)) for batch in _batches(w)], axis=0)
    peak[peak == 0] = 1.0
    first, power = None, np.zeros(users)
    total, squares = np.zeros((users, users), dtype=np.complex128), np.zeros((users, users))
    for channels, beams in zip(_batches(h), _batches(w), strict=True):
        beams.view(np.float64)[:] /= peak[:, None]  # so that no square underflows
        power += (beams.real**2 + beams.imag**2).sum(axis=(0, 2))
        heard = (channels.conj() if conjugate else channels) @ beams.swapaxes(1, 2)
        # Sums about the first draw keep a variance that is far below the mean's square.
        first = heard[0].copy() if first is None else first
        heard -= first
        total += heard.sum(axis=0)
        squares += (heard.real**2 + heard.imag**2).sum(axis=0)
    power = np.where(power > 0, power / draws, 1.0)
    variance = (squares / draws - abs(total / draws) ** 2).clip(min=0.0)
    return (first + total / draws) / np.sqrt(power), variance / power


def _batches(draws: NDArray[Any]) -> Iterator[Complexes]:
    """Copies, in double precision."""
    _, users, antennas = draws.shape
    for batch in cached_batches(len(draws), 2 * users * max(users, antennas)):
        yield draws[batch].astype(np.complex128, order="C")
