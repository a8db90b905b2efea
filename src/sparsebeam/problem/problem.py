"""The network, its SINR targets and its limits, in the user's units."""

import inspect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsebeam.errors import InputError
from sparsebeam.problem import checks as _checks
from sparsebeam.problem import covariances as _covariances
from sparsebeam.problem import keywords as _keywords
from sparsebeam.problem.limits import (
    DBM_RANGE,
    LIMITS,
    ONLY_FOR_SUM_RATE,
    SINR_DB_RANGE,
    Direction,
    OverDraws,
    with_trait,
)
from sparsebeam.problem.moments import Moments
from sparsebeam.units import from_db

_LEAST_DB, _MOST_DB = SINR_DB_RANGE
_LEAST_DBM, _MOST_DBM = DBM_RANGE
FEW_DRAWS = 16


class LimitKeywords(TypedDict, total=False):
    max_power_dbm: float | None
    bs_max_power_dbm: ArrayLike | None
    link_load: ArrayLike | None
    bs_max_load: ArrayLike | None
    allowed_links: ArrayLike | None
    csi_error_var: ArrayLike | None
    bs_cost: ArrayLike | None
    link_weight: float | None
    max_active_bs: int | None
    max_links_per_user: ArrayLike | None
    max_links: int | None
    user_max_power_dbm: ArrayLike | None
    csi_error_cov: ArrayLike | None
    bs_max_rate: ArrayLike | None


class _Shared(dict[str, Any]):
    """Another problem's channels, with what is known of them. They need no copy and no check."""


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Problem:
    """Minimise `num_links + power_weight * power_mw` so that every user meets its SINR target.

    User k receives `sum(channels[k] * beamformers[m])` from stream m, with no conjugate.
    A problem is immutable and keeps its own copy of every array.

    Args:
        channels: complex `[user, bs, antenna]`, in physical gain; or `[draw, user, bs, antenna]`
            for one set of links over many subcarriers or fading draws. Each draw then has its own
            beamformers, and powers, in the objective and in the limits, are means over the draws.
            Or `Moments`, for local precoding.
        sinr_db: the target, one value or one per user. With neither this nor `rate`, the problem
            has no targets, and the questions that need them refuse it.
        noise_dbm: the noise power, one value or in the downlink one per user. It is required.
        power_weight: links per mW, the paper's epsilon. 0 means fewest links, then least power.
        conjugate: user k receives `sum(conj(channels[k]) * beamformers[m])`, as in the paper.
        antennas: each BS's number of antennas, where they differ. `channels` is then
            zero-padded, or flat as `[user, all antennas]`.
        over_draws: "each" holds the targets on every draw. "average" holds them for the
            use-and-then-forget bound, the usual measure in cell-free MIMO.
        max_power_dbm: the limit on total power.
        bs_max_power_dbm: the limit on each BS's power, one value or one per BS.
        link_load: what one link of a user costs in the objective and loads a BS's backhaul,
            one value or one per user.
        bs_max_load: each BS's backhaul capacity in the unit of `link_load`, one or one per BS.
        allowed_links: bool `[user, bs]`, False where a BS may not carry a user's data.
        csi_error_var: variance per antenna of the error in `channels`, broadcast to
            `[user, bs]`. The targets then hold for the effective SINR.
        bs_cost: what a BS that carries any link adds to the objective, one or one per BS.
        link_weight: a factor on the links' load in the objective, by default 1. It may be 0.
        max_active_bs: the most BSs that carry any link.
        max_links_per_user: the largest cluster, one value or one per user.
        max_links: the most links in all.
        user_max_power_dbm: in the uplink, the limit on each user's power, one or one per user.
        csi_error_cov: `[user, bs, antenna, antenna]`, E[e e^H] of the error e in `channels` as
            given. It adds to `csi_error_var`.
        bs_max_rate: for `max_sum_rate`, the most that the rates of a BS's users add up to, in
            bit/s/Hz; one value or one per BS.
        rate: the target in bit/s/Hz, in place of `sinr_db`; one value or one per user.
        prelog: the share of the time that carries data: a rate is `prelog * log2(1 + SINR)`.
        direction: in the "uplink" the users send, and the beamformers are the combiners.
        mean_gain: `[user, bs]`, the linear large-scale gain per antenna, for rules to read.
        pilot_assignment: each user's pilot, counted from 0, for rules to read.
    """

    channels: NDArray[np.complex128]  # or the same object as `moments`
    sinr_db: NDArray[np.float64]
    noise_dbm: NDArray[np.float64]
    power_weight: float
    antennas: tuple[int, ...]
    conjugate: bool = False
    over_draws: OverDraws = "each"
    max_power_dbm: float | None = None
    bs_max_power_dbm: NDArray[np.float64] | None = None
    link_load: NDArray[np.float64] | None = None
    bs_max_load: NDArray[np.float64] | None = None
    allowed_links: NDArray[np.bool_] | None = None
    csi_error_var: NDArray[np.float64] | None = None
    bs_cost: NDArray[np.float64] | None = None
    link_weight: float | None = None
    max_active_bs: int | None = None
    max_links_per_user: NDArray[np.float64] | None = None
    max_links: int | None = None
    user_max_power_dbm: NDArray[np.float64] | None = None
    csi_error_cov: NDArray[np.complex128] | None = None
    bs_max_rate: NDArray[np.float64] | None = None
    rate: NDArray[np.float64] | None = None
    prelog: float = 1.0
    direction: Direction = "downlink"
    pilot_assignment: NDArray[np.int64] | None = None
    # These follow from the keywords.
    limits: tuple[str, ...] = ()  # the names of the optional limits that are set
    num_draws: int = 1  # also where `channels` has no axis of draws
    moments: Moments | None = None
    has_targets: bool = True  # without, `sinr_db` is 0 dB
    shows_rates: bool = False  # a rate or a prelog was given
    _given_mean_gain: NDArray[np.float64] | None = None

    def __init__(
        self,
        channels: ArrayLike | Moments,
        sinr_db: ArrayLike | None = None,
        noise_dbm: ArrayLike | None = None,
        power_weight: float = 0.1,
        *,
        conjugate: bool = False,
        antennas: int | Sequence[int] | None = None,
        over_draws: OverDraws = "each",
        rate: ArrayLike | None = None,
        prelog: float = 1.0,
        direction: Direction = "downlink",
        mean_gain: ArrayLike | None = None,
        pilot_assignment: ArrayLike | None = None,
        **limits: Unpack[LimitKeywords],
    ) -> None:
        state = self.__dict__
        if conjugate is not False:
            state["conjugate"] = _checks.true_or_false(conjugate, "conjugate")
        if type(channels) is not np.ndarray and isinstance(channels, Moments):
            state.update(_keywords.of_moments(channels, self.conjugate, antennas))
        elif type(channels) is _Shared:
            state.update(channels)
        else:
            state["channels"], state["antennas"] = _checks.channel_array(channels, antennas)
        shape = state["channels"].shape
        users, bss = shape[-3], shape[-2]
        if len(shape) == 4:
            state["num_draws"] = shape[0]
        each = _checks.one_or_each
        if sinr_db is not None and rate is None and type(prelog) is float and prelog == 1.0:
            state["sinr_db"] = each(sinr_db, "sinr_db", users, "user", _LEAST_DB, _MOST_DB)
        else:
            state.update(_keywords.of_targets(sinr_db, rate, prelog, users))
        if noise_dbm is None:
            raise InputError("noise_dbm is missing: give the noise power, such as noise_dbm=-94")
        state["noise_dbm"] = each(noise_dbm, "noise_dbm", users, "user", _LEAST_DBM, _MOST_DBM)
        state["power_weight"] = _checks.real_number(power_weight, "power_weight", 0.0, 1e100)
        if type(over_draws) is not str or over_draws != "each":
            state["over_draws"] = _checks.choice(over_draws, "over_draws", ("each", "average"))
        if type(direction) is not str or direction != "downlink":
            state["direction"] = _keywords.checked_direction(direction, self.noise_dbm)
        if mean_gain is not None:
            state["_given_mean_gain"] = _checks.gain_table(mean_gain, "mean_gain", users, bss)
        if pilot_assignment is not None:
            pilots = _checks.pilot_indices(pilot_assignment, "pilot_assignment", users)
            state["pilot_assignment"] = pilots
        if limits:
            state.update(_keywords.of_limits(limits, self.channels, self.antennas, self.direction))

    @property
    def num_users(self) -> int:
        return self.channels.shape[-3]

    @property
    def num_bs(self) -> int:
        return self.channels.shape[-2]

    @cached_property
    def mean_gain(self) -> NDArray[np.float64]:
        """`[user, bs]`: as given, or else the mean of |h|^2 per antenna, the error's included.

        For `Moments` it is the mean power that a user hears of its own beam.
        """
        if self._given_mean_gain is not None:
            return self._given_mean_gain
        gain = self._channel_gain
        if self.csi_error_cov is not None:
            gain = gain + np.einsum("knaa->kn", self.csi_error_cov).real
        gain = gain / self.antennas
        return _checks.frozen(gain if self.csi_error_var is None else gain + self.csi_error_var)

    @cached_property
    def _channel_gain(self) -> NDArray[np.float64]:
        """`[user, bs]`: the mean |h_kn|^2."""
        gain = mean_link_power(self.channels) if self.moments is None else self.moments._own_gain()
        return _checks.frozen(gain)

    @cached_property
    def _few_draws(self) -> "Problem":
        """They are spread out, as neighbouring subcarriers are alike."""
        spread = np.linspace(0, self.num_draws, FEW_DRAWS, endpoint=False).astype(int)
        # With the mean gains of all draws, the rules give the same links.
        channels = _checks.frozen(self.channels[spread])
        return _part_of(self, channels, _given_mean_gain=self.mean_gain)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some keywords changed; None lifts a limit. New targets replace the old."""
        keywords = self._arguments()
        if "channels" in changes and _shape(changes["channels"])[-2:] != self.channels.shape[-2:]:
            keywords["antennas"] = None
        if "sinr_db" in changes or changes.get("rate") is not None:
            keywords["sinr_db"] = keywords["rate"] = None
        if self.csi_error_cov is not None:
            keywords["csi_error_cov"] = _covariances.Checked(self.csi_error_cov)
        if self.moments is None and not changes.keys() & {"channels", "antennas"}:
            known = vars(self).keys() & {"channels", "antennas", "_channel_gain"}
            keywords["channels"] = _Shared({name: vars(self)[name] for name in known})
        return Problem(**(keywords | changes))

    def _arguments(self) -> dict[str, Any]:
        """The keywords that build this problem again."""
        keywords = {name: value for name, value in vars(self).copy().items() if name in _KEYWORDS}
        if min(self.antennas) == self.channels.shape[-1]:
            keywords["antennas"] = None
        if self.rate is not None or not self.has_targets:
            keywords["sinr_db"] = None
        keywords["mean_gain"] = self._given_mean_gain
        return keywords

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_keywords, (self._arguments(),)

    def __repr__(self) -> str:
        limits = f", limits={self.limits}" if self.limits else ""
        draws = f"{self.over_draws} of {self.num_draws} draws, " if self.channels.ndim == 4 else ""
        direction = "uplink, " * (self.direction == "uplink")
        senders = "moments" if self.moments is not None else f"{sum(self.antennas)} antennas in all"
        targets = "" if self.has_targets else ", no targets"
        return (
            f"Problem({direction}{draws}{self.num_users} users, {self.num_bs} BSs, {senders}"
            f"{targets}, power_weight={self.power_weight:g}{limits})"
        )


def _signature() -> inspect.Signature:
    """With each limit by its name, for `help` and for a notebook's completion."""
    *named, limits = inspect.signature(Problem).parameters.values()
    each = limits.replace(kind=limits.KEYWORD_ONLY, default=None, annotation=limits.empty)
    return inspect.Signature([*named, *(each.replace(name=name) for name in LIMITS)])


Problem.__signature__ = _signature()  # type: ignore[attr-defined]
_KEYWORDS = frozenset(inspect.signature(Problem).parameters)


def check_problem(problem: Any, needs_targets: bool = True, chooses_rates: bool = False) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"expected a Problem, got {type(problem).__name__}: "
            "pass sparsebeam.Problem(channels, sinr_db=..., noise_dbm=...)"
        )
    if problem.bs_max_rate is not None and not chooses_rates:
        raise InputError(ONLY_FOR_SUM_RATE)
    if not problem.has_targets and needs_targets:
        raise InputError(
            "the problem has no targets: give sinr_db or rate, or ask max_min_sinr or max_sum_rate"
        )


def only_users(problem: Problem, users: Iterable[int]) -> Problem:
    rows = np.sort([*users])
    by_user = [name for name in problem.limits if LIMITS[name].axes[:1] == ("user",)]
    by_user += ["sinr_db", "rate", "noise_dbm", "_given_mean_gain", "pilot_assignment"]
    given = {name: value for name in by_user if (value := getattr(problem, name)) is not None}
    fields = {name: _checks.frozen(value[rows]) for name, value in given.items()}
    if problem.moments is not None:
        return _part_of(
            problem, moments := problem.moments._of_users(rows), moments=moments, **fields
        )
    return _part_of(problem, _checks.frozen(problem.channels.take(rows, -3)), **fields)


def only_bss(problem: Problem, bss: NDArray[np.intp]) -> Problem:
    """These BSs, in rising order. Antennas that are only padding then may go too."""
    if len(bss) == problem.num_bs:
        return problem
    antennas = [problem.antennas[n] for n in bss]
    kept = {"user": slice(None), "bs": bss, "antenna": slice(max(antennas))}
    changes = {"mean_gain": problem.mean_gain[:, bss]}
    for name in problem.limits:
        if "bs" in (axes := LIMITS[name].axes):
            changes[name] = getattr(problem, name)[tuple(kept[axis] for axis in axes)]
    if problem.moments is not None:
        return problem.replace(channels=problem.moments._of_bss(bss), **changes)
    channels = problem.channels[..., bss, : max(antennas)]
    return problem.replace(channels=channels, antennas=antennas, **changes)


def on_each_draw(problem: Problem) -> bool:
    """Whether there are many draws, each with its own fixed point."""
    return problem.num_draws > 1 and problem.over_draws == "each"


def one_draw(problem: Problem, draw: int) -> Problem:
    """That draw alone, with no axis of draws."""
    return _part_of(problem, problem.channels[draw])


def few_draws(problem: Problem) -> Problem | None:
    """A sample that is enough to choose links on, if the problem has many more draws."""
    if problem.over_draws == "each" or problem.num_draws < 4 * FEW_DRAWS:
        return None
    return problem._few_draws


def _part_of(problem: Problem, channels: Any, **fields: Any) -> Problem:
    """With some of its own draws or users, which are not checked again."""
    part = object.__new__(Problem)
    num_draws = len(channels) if channels.ndim == 4 else 1
    vars(part).update(vars(problem), channels=channels, num_draws=num_draws, **fields)
    for name in ("mean_gain", "_channel_gain", "_few_draws"):
        vars(part).pop(name, None)
    return part


def mean_link_power(blocks: NDArray[np.complex128]) -> NDArray[np.float64]:
    """`[user, bs]`: |block|^2 of channels or beamformers, as a mean over any draws."""
    parts = np.ascontiguousarray(blocks, dtype=np.complex128).view(np.float64)
    if parts.ndim == 3:
        return np.vecdot(parts, parts)
    return np.einsum("kna->kn", np.einsum("dkna,dkna->kna", parts, parts)) / len(parts)


def every_draw(problem: Problem) -> list[Problem]:
    """The draws one by one; without an axis of draws, the problem itself."""
    if problem.channels.ndim == 3:
        return [problem]
    return [one_draw(problem, draw) for draw in range(problem.num_draws)]


def without_link_budgets(problem: Problem) -> Problem:
    """The problem in which all allowed links can be used at once."""
    budgets = with_trait("link_budget", problem.limits)
    return problem.replace(**dict.fromkeys(budgets)) if budgets else problem


def relative_error_var(channels: NDArray[Any], antennas: Any, error_db: Any) -> NDArray[Any]:
    """`csi_error_var` for `error_db`, per user, over a link's mean gain per antenna."""
    error_db = _checks.one_or_each(
        error_db, "csi_error_db", channels.shape[-3], "user", -300.0, 100.0
    )
    gain_per_antenna = mean_link_power(channels) / (antennas or channels.shape[-1])
    return from_db(error_db)[:, None] * gain_per_antenna


def _shape(channels: Any) -> tuple[int, ...]:
    try:
        return np.shape(channels)
    except ValueError:  # one array for each BS, or a fault that `Problem` names
        return ()


def _from_keywords(keywords: dict[str, Any]) -> Problem:
    """Stored pickles name this function, so it keeps its name and its module."""
    return Problem(**keywords)
