"""The network, its SINR targets and its limits, in the user's units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsebeam import _checks
from sparsebeam.errors import InputError
from sparsebeam.limits import DBM_RANGE, LIMITS, with_trait
from sparsebeam.solution import OverDraws
from sparsebeam.units import from_db

SINR_DB_RANGE = (-100.0, 100.0)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Problem:
    """Minimise `num_links + power_weight * power_mw` so that every user meets its SINR target.

    User k receives `sum(channels[k] * beamformers[m])` from stream m, with no conjugate.
    A problem is immutable and keeps its own copy of every array.

    Args:
        channels: complex `[user, bs, antenna]`, in physical gain; or `[draw, user, bs, antenna]`
            for one set of links over many subcarriers or fading draws. Each draw then has its own
            beamformers, and powers, in the objective and in the limits, are means over the draws.
        sinr_db: the target, one value or one per user.
        noise_dbm: the noise power, one value or one per user.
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
    """

    channels: NDArray[np.complex128]
    sinr_db: NDArray[np.float64]
    noise_dbm: NDArray[np.float64]
    power_weight: float
    conjugate: bool
    antennas: tuple[int, ...]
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
    limits: tuple[str, ...] = ()  # the names of the optional limits that are set

    def __init__(
        self,
        channels: ArrayLike,
        sinr_db: ArrayLike,
        noise_dbm: ArrayLike,
        power_weight: float = 0.1,
        *,
        conjugate: bool = False,
        antennas: int | Sequence[int] | None = None,
        over_draws: OverDraws = "each",
        max_power_dbm: float | None = None,
        bs_max_power_dbm: ArrayLike | None = None,
        link_load: ArrayLike | None = None,
        bs_max_load: ArrayLike | None = None,
        allowed_links: ArrayLike | None = None,
        csi_error_var: ArrayLike | None = None,
        bs_cost: ArrayLike | None = None,
        link_weight: float | None = None,
        max_active_bs: int | None = None,
        max_links_per_user: ArrayLike | None = None,
        max_links: int | None = None,
    ) -> None:
        state = self.__dict__
        state["channels"], state["antennas"] = _checks.channel_array(channels, antennas)
        users, bss, _ = state["channels"].shape[-3:]
        each = _checks.one_or_each
        state["sinr_db"] = each(sinr_db, "sinr_db", users, "user", *SINR_DB_RANGE)
        state["noise_dbm"] = each(noise_dbm, "noise_dbm", users, "user", *DBM_RANGE)
        state["power_weight"] = _checks.real_number(power_weight, "power_weight", 0.0, 1e100)
        if conjugate is not False and not isinstance(conjugate, bool | np.bool_):
            raise InputError(f"conjugate must be True or False, but is {conjugate!r}")
        state["conjugate"] = bool(conjugate)
        if not isinstance(over_draws, str) or over_draws not in ("each", "average"):
            raise InputError(f'over_draws is {over_draws!r}: give "each" or "average"')
        state["over_draws"] = over_draws

        # In the order of `LIMITS`. Most problems have none, and pay only for this scan.
        given = (
            max_power_dbm,
            bs_max_power_dbm,
            link_load,
            bs_max_load,
            allowed_links,
            csi_error_var,
            bs_cost,
            link_weight,
            max_active_bs,
            max_links_per_user,
            max_links,
        )
        state["limits"] = ()
        for value in given:
            if value is not None:
                limits = _checked_limits(given, users, bss)
                state.update(limits, limits=tuple(limits))
                break

    @property
    def num_users(self) -> int:
        return self.channels.shape[-3]

    @property
    def num_bs(self) -> int:
        return self.channels.shape[-2]

    @property
    def num_draws(self) -> int:
        """1 where `channels` has no axis of draws."""
        return len(self.channels) if self.channels.ndim == 4 else 1

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some keywords changed; None lifts a limit."""
        keywords = self._keywords()
        if "channels" in changes and _shape(changes["channels"])[-2:] != self.channels.shape[-2:]:
            keywords["antennas"] = None
        return Problem(**(keywords | changes))

    def _keywords(self) -> dict[str, Any]:
        keywords = {field.name: getattr(self, field.name) for field in fields(self)[:-1]}
        if min(self.antennas) == self.channels.shape[-1]:
            keywords["antennas"] = None
        return keywords

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_keywords, (self._keywords(),)

    def __repr__(self) -> str:
        limits = f", limits={self.limits}" if self.limits else ""
        draws = f"{self.over_draws} of {self.num_draws} draws, " if self.channels.ndim == 4 else ""
        return (
            f"Problem({draws}{self.num_users} users, {self.num_bs} BSs, "
            f"{sum(self.antennas)} antennas in all, power_weight={self.power_weight:g}{limits})"
        )


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"expected a Problem, got {type(problem).__name__}: "
            "pass sparsebeam.Problem(channels, sinr_db=..., noise_dbm=...)"
        )


def only_users(problem: Problem, users: Iterable[int]) -> Problem:
    rows = sorted(users)
    changes = {name: getattr(problem, name)[rows] for name in ("sinr_db", "noise_dbm")}
    changes["channels"] = problem.channels.take(rows, -3)
    for name in problem.limits:
        if "user" in (axes := LIMITS[name].axes):
            changes[name] = getattr(problem, name).take(rows, axes.index("user"))
    return problem.replace(**changes)


def on_each_draw(problem: Problem) -> bool:
    """Whether there are many draws, each with its own fixed point."""
    return problem.num_draws > 1 and problem.over_draws == "each"


def one_draw(problem: Problem, draw: int) -> Problem:
    """That draw alone, with no axis of draws. It is a view, and is not checked again."""
    single = object.__new__(Problem)
    single.__dict__.update(problem.__dict__, channels=problem.channels[draw])
    return single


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
    gain = (abs(channels) ** 2).sum(axis=-1).reshape(-1, *channels.shape[-3:-1]).mean(axis=0)
    gain_per_antenna = gain / (antennas or channels.shape[-1])
    return from_db(error_db)[:, None] * gain_per_antenna


def _shape(channels: Any) -> tuple[int, ...]:
    try:
        return np.shape(channels)
    except ValueError:  # one array for each BS, or a fault that `Problem` names
        return ()


def _from_keywords(keywords: dict[str, Any]) -> Problem:
    """Stored pickles name this function, so it keeps its name and its module."""
    return Problem(**keywords)


def _checked_limits(given: tuple[Any, ...], users: int, bss: int) -> dict[str, Any]:
    limits = {}
    for limit, value in zip(LIMITS.values(), given, strict=True):
        if (
            value is not None
            and (kept := _checks.limit_value(value, limit, users, bss)) is not None
        ):
            limits[limit.name] = kept
    return limits
