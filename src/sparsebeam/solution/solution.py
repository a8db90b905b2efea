"""The one result type: a design, and what its question says of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebeam.errors import InputError
from sparsebeam.problem.checks import frozen
from sparsebeam.problem.limits import Direction, OverDraws
from sparsebeam.solution import display
from sparsebeam.solution.answers import (
    OWN_FIELDS,
    Answer,
    Findings,
    Status,
    answer_of,
    with_defaults,
)
from sparsebeam.solution.design import Precoding

_NO_STATS: Mapping[str, Any] = MappingProxyType({})
# Pickles up to release 0.3.0 give these by position.
_PICKLED = (
    *("margin_db", "margin_upper_bound_db", "prelog", "direction", "user_power_mw"),
    *("shows_rates", "_precoding", "_rates", "utility", "fairness"),
)


@dataclass(frozen=True, init=False, repr=False, eq=False, kw_only=True)
class Solution(Findings):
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
            From `max_energy_efficiency` it is in bit/J.
        drawn_w: from that, the power drawn. Its parts are `drawn_amplifiers_w`, `drawn_bss_w`,
            `drawn_fronthaul_w`, `drawn_users_w` and `drawn_fixed_w`.
        utility_upper_bound: no design has a higher utility; infinite where nothing is proved.
        weight_sum: the sum of the weights in `utility`.
    """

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
        *pickled: Any,
        **more: Any,
    ) -> None:
        """`more` has any other attribute above, of the design or of the question's answer."""
        state = self.__dict__  # Even a call to `frozen` shows in the time of a small solve.
        state["status"] = status
        state["method"] = method
        state["beamformers"] = beamformers
        state["sinr_db"] = sinr_db
        state["objective"] = objective
        state["lower_bound"] = lower_bound
        state["reason"] = reason
        state["stats"] = MappingProxyType(dict(stats)) if stats else _NO_STATS
        state["over_draws"] = over_draws
        if beamformers is None:
            state["direction"] = None
        else:
            beamformers.setflags(False)  # type: ignore[call-arg]
        if sinr_db is not None:
            sinr_db.setflags(False)  # type: ignore[call-arg]
        if pickled or more:
            self._set_parts(**dict(zip(_PICKLED, pickled, strict=False)), **more)

    def _set_parts(
        self,
        prelog: float = 1.0,
        direction: Direction | None = "downlink",
        user_power_mw: NDArray[np.float64] | None = None,
        shows_rates: bool = False,
        _precoding: Precoding = None,
        _rates: NDArray[np.float64] | None = None,
        **said: Any,
    ) -> None:
        """How it differs from a central downlink of least cost that aims at SINRs."""
        state = self.__dict__
        for name in said.keys() - OWN_FIELDS:
            raise TypeError(f"a Solution has no attribute {name!r}")
        state.update(with_defaults({name: each for name, each in said.items() if each is not None}))
        state["_precoding"] = _precoding
        if shows_rates or prelog != 1.0 or self.utility is not None:
            state.update(prelog=prelog, shows_rates=True)
        if _rates is not None:
            state.update(_rates=frozen(_rates), shows_rates=True)
        if direction == "uplink" and self.beamformers is not None:
            if user_power_mw is None:
                raise InputError("an uplink design has the users' powers: give user_power_mw")
            state.update(direction=direction, user_power_mw=frozen(user_power_mw))

    @property
    def _answer(self) -> Answer:
        return answer_of(self)

    @property
    def gap(self) -> float:
        """The share between the design and the bound of its question; infinite without a design.

        It is `1 - lower_bound / objective`; for max-min, 1 less the linear ratio of the margin to
        its bound; and for a utility, `1 - utility / utility_upper_bound`, which with proportional
        fairness compares the weighted geometric means of the rates. With no bound it is 1.
        """
        return math.inf if self.beamformers is None else self._answer.gap

    def __repr__(self) -> str:
        return display.summary_line(self)

    def __str__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def __reduce__(self) -> tuple[Any, ...]:
        small = {"stats": dict(self.stats), "_precoding": "local" if self._is_local else self._rule}
        return _from_keywords, (_keywords(self) | small,)


_FIELDS = tuple(each.name for each in fields(Solution))


def changed(solution: Solution, **changes: Any) -> Solution:
    """A copy with some fields changed. Unlike a new `Solution`, it forgets none of the others."""
    return Solution(**(_keywords(solution) | changes))


def _keywords(solution: Solution) -> dict[str, Any]:
    state = vars(solution)
    return {name: state[name] for name in _FIELDS if name in state}


def _from_keywords(keywords: dict[str, Any]) -> Solution:
    """Stored pickles name this function, so it keeps its name and its module."""
    return Solution(**keywords)
