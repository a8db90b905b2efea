"""The first part of a solution: beamformers, the SINRs that they reach, and what follows."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsebeam.errors import InputError
from sparsebeam.problem import Problem, mean_link_power
from sparsebeam.problem.checks import frozen
from sparsebeam.problem.limits import Direction, OverDraws
from sparsebeam.solution.precoding import Rule, amplitude_within_limits
from sparsebeam.solution.rule_finding import find_rule
from sparsebeam.units import rates_of, to_db

# Where beamformers come from: a rule, the draws that it can be read off, or fixed local beams.
Precoding = Rule | Problem | Literal["local"] | None


def power_per_bs_mw(beamformers: NDArray[np.complex128]) -> NDArray[np.float64]:
    """The mean over the draws, if there are any."""
    return mean_link_power(beamformers).sum(axis=0)


def mean_per_user(power_mw: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of `[user]` or `[draw, user]`."""
    return power_mw if power_mw.ndim == 1 else power_mw.mean(axis=0)


def links_of(beamformers: NDArray[np.complex128]) -> NDArray[np.bool_]:
    """Bool `[user, bs]`: the blocks that are not zero, in any draw."""
    if beamformers.ndim == 4:  # The bits of all draws together are much quicker to test.
        bits = np.ascontiguousarray(beamformers, dtype=np.complex128).view(np.uint64)
        return np.any(np.bitwise_or.reduce(bits, axis=0) << 1, axis=2)  # without the sign
    return np.logical_or.reduce(beamformers, axis=2)


class _StreamPowers:
    """A downlink's `user_power_mw`, which follows from its beamformers when it is asked for."""

    def __get__(self, design: Any, owner: type) -> NDArray[np.float64] | None:
        if design is None or design.beamformers is None:
            return None
        powers_mw = frozen(design.link_power_mw.sum(axis=1))
        return vars(design).setdefault("user_power_mw", powers_mw)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class CheckedDesign:
    """What is the same whichever question was asked. `Solution` describes the attributes."""

    beamformers: NDArray[np.complex128] | None
    sinr_db: NDArray[np.float64] | None
    over_draws: OverDraws | None = None
    prelog: float = 1.0
    direction: Direction | None = "downlink"
    user_power_mw: NDArray[np.float64] | None = _StreamPowers()  # type: ignore[assignment]
    shows_rates: bool = False
    _precoding: Precoding = None
    _rates: NDArray[np.float64] | None = None  # where they are not all that the SINRs allow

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
        if self.link_power_mw is None:
            return frozen(np.zeros(self.beamformers.shape[-2]))
        return frozen(self.link_power_mw.sum(axis=0))

    @cached_property
    def link_power_mw(self) -> NDArray[np.float64] | None:
        """`[user, bs]`: the mean power that each BS sends to each user. None in the uplink."""
        if self.beamformers is None or self.direction == "uplink":
            return None
        return frozen(mean_link_power(self.beamformers))

    @property
    def power_mw(self) -> float:
        """What the BSs send, or in the uplink the users."""
        if self.direction == "uplink" and self.user_power_mw is not None:
            return float(mean_per_user(self.user_power_mw).sum())
        return math.inf if self.bs_power_mw is None else float(self.bs_power_mw.sum())

    @property
    def power_dbm(self) -> float:
        return float(to_db(self.power_mw))

    def precode(self, fresh_draws: ArrayLike | Problem) -> NDArray[np.complex128]:
        """The beamformers that an "average" design gives on other draws. Nothing is fitted again.

        Args:
            fresh_draws: a `Problem` on them, whose limits on mean power the beams then keep.
                Or only its channels, `[draw, user, bs, antenna]` or one draw, of which each gets
                the beams of the rule, whatever the others are. With channel error, the estimates.
        """
        if isinstance(fresh_draws, Problem):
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


def count_draws(design: CheckedDesign) -> int:
    """0 without a design, or without an axis of draws."""
    beams = design.beamformers
    return len(beams) if beams is not None and beams.ndim == 4 else 0


def _why_no_rule(design: CheckedDesign) -> str:
    if design.beamformers is None:
        return "there is no design to precode with: see the status and the reason"
    if design._is_local:
        return (
            "a design on Moments has no rule over draws: multiply each draw's local beams, "
            "of unit mean power, by its beamformers"
        )
    if design.over_draws != "average" or len(design.beamformers) == 1:
        kind = 'for "each" draw' if count_draws(design) > 1 else "for one draw"
        return (
            f"a design {kind} has no rule for other draws: call min_power on them with its links, "
            'or solve many draws with over_draws="average"'
        )
    return (
        "these beamformers follow no rule that is known, as they are your own or from a file of an "
        "earlier release: min_power(problem, solution.links) gives a design that has one"
    )
