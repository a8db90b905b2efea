"""The one result type."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsebeam.errors import InputError
from sparsebeam.problem.checks import frozen
from sparsebeam.problem.limits import Direction
from sparsebeam.solution import display as _display
from sparsebeam.solution.precoding import LimitedDraws, Rule, amplitude_within_limits
from sparsebeam.solution.rule_finding import Draws, find_rule
from sparsebeam.units import NEPERS_PER_DB, to_db

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
OverDraws = Literal["each", "average"]
Fairness = Literal["sum", "proportional"]
# Where beamformers come from: a rule, the draws that it can be read off, or fixed local beams.
Precoding = Rule | Draws | Literal["local"] | None
_NO_STATS: Mapping[str, Any] = MappingProxyType({})


def power_per_bs_mw(beamformers: NDArray[np.complex128]) -> NDArray[np.float64]:
    """The mean over the draws, if there are any."""
    power_mw = (beamformers.real**2 + beamformers.imag**2).sum(axis=(-3, -1))
    return power_mw if power_mw.ndim == 1 else power_mw.mean(axis=0)


def power_per_stream_mw(beamformers: NDArray[np.complex128]) -> NDArray[np.float64]:
    return mean_per_user((beamformers.real**2 + beamformers.imag**2).sum(axis=(-2, -1)))


def mean_per_user(power_mw: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of `[user]` or `[draw, user]`."""
    return power_mw if power_mw.ndim == 1 else power_mw.mean(axis=0)


def rates_of(sinr_db: NDArray[np.float64], prelog: float) -> NDArray[np.float64]:
    """prelog * log2(1 + SINR), in bit/s/Hz."""
    return prelog * np.logaddexp(0.0, NEPERS_PER_DB * sinr_db) / math.log(2)


def links_of(beamformers: NDArray[np.complex128]) -> NDArray[np.bool_]:
    """Bool `[user, bs]`: the blocks that are not zero, in any draw."""
    return np.any(beamformers, axis=2 if beamformers.ndim == 3 else (0, 3))


class _StreamPowers:
    """A downlink's `user_power_mw`, which follows from its beamformers when it is asked for."""

    def __get__(self, solution: Any, owner: type) -> NDArray[np.float64] | None:
        if solution is None or solution.beamformers is None:
            return None
        powers_mw = frozen(power_per_stream_mw(solution.beamformers))
        return vars(solution).setdefault("user_power_mw", powers_mw)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Solution:
    """A checked design, or the reason why there is none. It is immutable.

    Attributes:
        status: "optimal" (proved), "feasible", "infeasible" (proved) or "unknown".
        method: the name of the method that produced it.
        beamformers: complex `[user, bs, antenna]` in sqrt(mW), with the draw as a first axis if
            the problem has one; None without a design. For `Moments` they are the amplitudes of
            the local beams, and in the uplink the combiners.
        sinr_db: what each user achieves, over "each" draw on its worst; None without a design.
        objective: the cost of the links and of the active BSs, plus `power_weight * power_mw`;
            infinite without a design.
        lower_bound: from `solve`, no design has a smaller objective. Other calls define theirs.
        reason: why there is no design, or why users were left out; otherwise empty.
        stats: what the method counted. Its keys are not a stable interface.
        over_draws: the problem's, if the beamformers have an axis of draws; otherwise None.
        margin_db: from `max_min_sinr`, the common rise of the targets that it meets; else None.
        margin_upper_bound_db: a rise that no design meets.
        prelog: the problem's factor in `rates`.
        direction: "downlink" or "uplink"; None without a design.
        user_power_mw: `[user]`: what each user sends in the uplink, and there `[draw, user]` over
            "each" draw. In the downlink, each stream's mean power. None without a design.
        shows_rates: whether it prints `rates`, as the problem gave a rate or a prelog.
        utility: from `max_sum_rate`, the weighted sum of `rates`; else None. Where `fairness` is
            "proportional" and not "sum", it is that of their natural logarithms.
    """

    status: Status
    method: str
    beamformers: NDArray[np.complex128] | None
    sinr_db: NDArray[np.float64] | None
    objective: float
    lower_bound: float
    reason: str
    stats: Mapping[str, Any]
    over_draws: OverDraws | None = None
    margin_db: float | None = None
    margin_upper_bound_db: float | None = None
    prelog: float = 1.0
    direction: Direction | None = "downlink"
    user_power_mw: NDArray[np.float64] | None = _StreamPowers()  # type: ignore[assignment]
    shows_rates: bool = False
    _precoding: Precoding = None
    _rates: NDArray[np.float64] | None = None  # where they are not all that the SINRs allow
    utility: float | None = None
    fairness: Fairness | None = None

    def __init__(
        self,
        status: Status,
        method: str,
        beamformers: NDArray[np.complex128] | None = None,
        sinr_db: NDArray[np.float64] | None = None,
        objective: float = math.inf,
        lower_bound: float = 0.0,
        reason: str = "",
        stats: Mapping[str, Any] | None = None,
        over_draws: OverDraws | None = None,
        margin_db: float | None = None,
        margin_upper_bound_db: float | None = None,
        prelog: float = 1.0,
        direction: Direction | None = "downlink",
        user_power_mw: NDArray[np.float64] | None = None,
        shows_rates: bool = False,
        _precoding: Precoding = None,
        _rates: NDArray[np.float64] | None = None,
        utility: float | None = None,
        fairness: Fairness | None = None,
    ) -> None:
        state = self.__dict__
        state["status"] = status
        state["method"] = method
        state["beamformers"] = None if beamformers is None else frozen(beamformers)
        state["sinr_db"] = None if sinr_db is None else frozen(sinr_db)
        state["objective"] = objective
        state["lower_bound"] = lower_bound
        state["reason"] = reason
        state["stats"] = MappingProxyType(dict(stats)) if stats else _NO_STATS
        state["over_draws"] = over_draws
        if margin_db is not None:
            state.update(margin_db=margin_db, margin_upper_bound_db=margin_upper_bound_db)
        if shows_rates or prelog != 1.0:
            state.update(prelog=prelog, shows_rates=True)
        if _precoding is not None:
            state["_precoding"] = _precoding
        if _rates is not None:
            state.update(_rates=frozen(_rates), shows_rates=True)
        if utility is not None:
            state.update(utility=utility, fairness=fairness, shows_rates=True)
        if beamformers is None:
            state["direction"] = None
        elif direction == "uplink":
            if user_power_mw is None:
                raise InputError("an uplink design has the users' powers: give user_power_mw")
            state.update(direction=direction, user_power_mw=frozen(user_power_mw))

    @cached_property
    def rates(self) -> NDArray[np.float64] | None:
        """Carried, in bit/s/Hz by user: `prelog * log2(1 + SINR)`, or less under `bs_max_rate`."""
        if self._rates is not None:
            return self._rates
        return None if self.sinr_db is None else frozen(rates_of(self.sinr_db, self.prelog))

    @cached_property
    def links(self) -> NDArray[np.bool_] | None:
        """Bool `[user, bs]`: True where the BS transmits the user's data."""
        return None if self.beamformers is None else frozen(links_of(self.beamformers))

    @property
    def num_links(self) -> int:
        return 0 if self.links is None else int(np.count_nonzero(self.links))

    @property
    def active_bs(self) -> NDArray[np.bool_] | None:
        """Bool `[bs]`: True where the BS carries any link. The others can be switched off."""
        return None if self.links is None else np.asarray(self.links.any(axis=0))

    @property
    def rejected_users(self) -> tuple[int, ...]:
        """The users that `admit` or `max_sum_rate` left out of the design."""
        if self.links is None:
            return ()
        return tuple(np.flatnonzero(~self.links.any(axis=1)).tolist())

    @property
    def backhaul_cost(self) -> int:
        """Links beyond the first of each user, the paper's C_B."""
        if self.links is None:
            return 0
        return self.num_links - len(self.links) + len(self.rejected_users)

    @cached_property
    def bs_power_mw(self) -> NDArray[np.float64] | None:
        if self.beamformers is None:
            return None
        if self.direction == "uplink":
            return frozen(np.zeros(self.beamformers.shape[-2]))
        return frozen(power_per_bs_mw(self.beamformers))

    @property
    def power_mw(self) -> float:
        """What the BSs send, or in the uplink the users."""
        if self.direction == "uplink" and self.user_power_mw is not None:
            return float(mean_per_user(self.user_power_mw).sum())
        return math.inf if self.bs_power_mw is None else float(self.bs_power_mw.sum())

    @property
    def power_dbm(self) -> float:
        return float(to_db(self.power_mw))

    @property
    def gap(self) -> float:
        """`(objective - lower_bound) / objective`; infinite without a design."""
        if self.beamformers is None:
            return math.inf
        return max(0.0, 1.0 - self.lower_bound / self.objective) if self.objective else 0.0

    def precode(self, fresh_draws: ArrayLike | LimitedDraws) -> NDArray[np.complex128]:
        """The beamformers that an "average" design gives on other draws. Nothing is fitted again.

        Args:
            fresh_draws: a `Problem` on them, whose limits on mean power the beams then keep.
                Or only its channels, `[draw, user, bs, antenna]` or one draw, of which each gets
                the beams of the rule, whatever the others are. With channel error, the estimates.
        """
        if isinstance(fresh_draws, LimitedDraws):
            beams = self.precode(fresh_draws.channels)
            if self.direction == "downlink":
                beams *= amplitude_within_limits(fresh_draws, power_per_bs_mw(beams))
            return beams
        rule = self._rule
        if rule is None or self.beamformers is None or self.links is None:
            raise InputError(_why_no_rule(self))
        channels = rule.checked_draws(fresh_draws, shape := self.beamformers.shape[1:])
        return rule.beamformers(self.links, channels.reshape(-1, *shape)).reshape(channels.shape)

    @cached_property
    def _rule(self) -> Rule | None:
        source, beams, links = self._precoding, self.beamformers, self.links
        if isinstance(source, str | None) or beams is None or links is None or self.sinr_db is None:
            return None
        return source if isinstance(source, Rule) else find_rule(source, beams, links, self.sinr_db)

    @property
    def _is_local(self) -> bool:
        """Whether the beamformers are the large-scale weights of local beams."""
        return isinstance(self._precoding, str)

    def __repr__(self) -> str:
        return _display.summary_line(self)

    def __str__(self) -> str:
        return _display.as_text(self)

    def _repr_html_(self) -> str:
        return _display.as_html(self)

    def __reduce__(self) -> tuple[Any, ...]:
        small = {"stats": dict(self.stats), "_precoding": "local" if self._is_local else self._rule}
        return Solution, tuple((_arguments(self) | small).values())


def _why_no_rule(solution: Solution) -> str:
    if solution.beamformers is None:
        return f"there is no design to precode with: the status is {solution.status}"
    if solution._is_local:
        return (
            "a design on Moments has no rule over draws: multiply each draw's local beams, "
            "of unit mean power, by its beamformers"
        )
    if solution.over_draws != "average" or len(solution.beamformers) == 1:
        kind = 'for "each" draw' if _display.count_draws(solution) > 1 else "for one draw"
        return (
            f"a design {kind} has no rule for other draws: call min_power on them with its links, "
            'or solve many draws with over_draws="average"'
        )
    return (
        "these beamformers follow no rule that is known, as they are your own or from a file of an "
        "earlier release: min_power(problem, solution.links) gives a design that has one"
    )


_FIELDS = {field.name: field.default for field in fields(Solution)}


def changed(solution: Solution, **changes: Any) -> Solution:
    """A copy with some fields changed. Unlike a new `Solution`, it forgets none of the others."""
    return Solution(**(_arguments(solution) | changes))


def _arguments(solution: Solution) -> dict[str, Any]:
    state = vars(solution)
    return {name: state.get(name, default) for name, default in _FIELDS.items()}
