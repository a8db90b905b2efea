"""The one result type."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sparsebeam import _display
from sparsebeam._checks import frozen
from sparsebeam.units import to_db

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
OverDraws = Literal["each", "average"]
_NO_STATS: Mapping[str, Any] = MappingProxyType({})


def power_per_bs_mw(beamformers: NDArray[np.complex128]) -> NDArray[np.float64]:
    """The mean over the draws, if there are any."""
    power_mw = (beamformers.real**2 + beamformers.imag**2).sum(axis=(-3, -1))
    return power_mw if power_mw.ndim == 1 else power_mw.mean(axis=0)


def links_of(beamformers: NDArray[np.complex128]) -> NDArray[np.bool_]:
    """Bool `[user, bs]`: the blocks that are not zero, in any draw."""
    return np.any(beamformers, axis=2 if beamformers.ndim == 3 else (0, 3))


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Solution:
    """A checked design, or the reason why there is none. It is immutable.

    Attributes:
        status: "optimal" (proved), "feasible", "infeasible" (proved) or "unknown".
        method: the name of the method that produced it.
        beamformers: complex `[user, bs, antenna]` in sqrt(mW), with the draw as a first axis if
            the problem has one; None without a design.
        sinr_db: what each user achieves, over "each" draw on its worst; None without a design.
        objective: the cost of the links and of the active BSs, plus `power_weight * power_mw`;
            infinite without a design.
        lower_bound: from `solve`, no design has a smaller objective. Other calls define theirs.
        reason: why there is no design, or why users were left out; otherwise empty.
        stats: what the method counted. Its keys are not a stable interface.
        over_draws: the problem's, if the beamformers have an axis of draws; otherwise None.
        margin_db: from `max_min_sinr`, the common rise of the targets that it meets; else None.
        margin_upper_bound_db: a rise that no design meets.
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
        """The users that `admit` left out of the design."""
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
        return frozen(power_per_bs_mw(self.beamformers))

    @property
    def power_mw(self) -> float:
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

    def __repr__(self) -> str:
        return _display.summary_line(self)

    def __str__(self) -> str:
        return _display.as_text(self)

    def _repr_html_(self) -> str:
        return _display.as_html(self)

    def __reduce__(self) -> tuple[Any, ...]:
        values = [getattr(self, field.name) for field in fields(self)]
        return Solution, tuple(dict(each) if each is self.stats else each for each in values)
