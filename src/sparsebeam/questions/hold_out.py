"""How links, or a whole design, fare on draws that they were not chosen on."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsebeam.checking.measuring import measure_design
from sparsebeam.checking.uplink import Reception
from sparsebeam.errors import InputError
from sparsebeam.problem import Problem, check_problem, every_draw
from sparsebeam.problem import checks as _checks
from sparsebeam.problem.limits import OverDraws, with_trait
from sparsebeam.questions.least_power import min_power
from sparsebeam.solution import Solution, Status, changed


@dataclass(frozen=True, eq=False)
class LinkTrial:
    """What `try_links` found.

    Attributes:
        over_draws: the problem's; "average" for `Moments`.
        status: whether the links serve all the draws within every limit, as in `min_power`.
        power_mw: the least mean power; infinite without a design. For "each", the mean is over
            the draws that have a design, so compare it only at an equal `outage`.
        draw_power_mw: for "each", by draw: infinite where there is proved to be no design, and
            NaN where that is unknown. None for "average".
        within_power_limits: for "each", whether the draws that have a design can keep the limits
            on mean power together. Unless it is True, the powers are those without the limits.
            None where that is unknown, no draw has a design, or for "average".
    """

    over_draws: OverDraws
    status: Status
    power_mw: float
    draw_power_mw: NDArray[np.float64] | None = None
    within_power_limits: bool | None = None

    @property
    def outage(self) -> float | None:
        """For "each", the share of all draws that are proved to have no design."""
        return None if self.draw_power_mw is None else float(np.isinf(self.draw_power_mw).mean())

    @property
    def unknown_share(self) -> float | None:
        """For "each", the share of all draws that have neither a design nor that proof."""
        return None if self.draw_power_mw is None else float(np.isnan(self.draw_power_mw).mean())


def try_links(problem: Problem, links: ArrayLike) -> LinkTrial:
    """Keep bool `links` `[user, bs]`, and find the best beamformers on the problem's draws.

    For "each", a draw has a design if the links can meet its targets at any power: limits on
    power are on the mean, so they rule out no single draw. They are then put on the mean over the
    draws that have a design. For "average" and for `Moments` this is `min_power`.
    """
    check_problem(problem)
    links = _checks.link_mask(links, "links", problem.num_users, problem.num_bs)
    if problem.over_draws == "average" or problem.moments is not None:
        design = min_power(problem, links)
        return LinkTrial("average", design.status, design.power_mw)

    power_limits = with_trait("limits_power", problem.limits)
    unlimited = problem.replace(**dict.fromkeys(power_limits)) if power_limits else problem
    powers_mw, statuses = np.empty(problem.num_draws), set[Status]()
    for draw, alone in enumerate(every_draw(unlimited)):
        design = min_power(alone, links)
        powers_mw[draw] = math.nan if design.status == "unknown" else design.power_mw
        statuses.add(design.status)

    served = np.isfinite(powers_mw)
    within_limits = True if served.any() else None
    if power_limits and served.any():
        channels = problem.channels.reshape(-1, *problem.channels.shape[-3:])[served]
        design = min_power(problem.replace(channels=channels), links)
        statuses.add(design.status)
        if design.direction == "uplink":
            powers_mw[served] = np.sum(np.asarray(design.user_power_mw), axis=1)
        elif design.beamformers is not None:
            powers_mw[served] = (abs(design.beamformers) ** 2).sum(axis=(1, 2, 3))
        else:
            within_limits = False if design.status == "infeasible" else None
    worst_first: tuple[Status, ...] = ("infeasible", "unknown", "feasible", "optimal")
    status = next(status for status in worst_first if status in statuses)
    mean_mw = float(powers_mw[served].mean()) if served.any() else math.inf
    return LinkTrial("each", status, mean_mw, _checks.frozen(powers_mw), within_limits)


class Score(NamedTuple):
    """What a design gives as it stands. The names are those of `Solution`."""

    sinr_db: NDArray[np.float64]
    rates: NDArray[np.float64]
    power_mw: float
    bs_power_mw: NDArray[np.float64]
    user_power_mw: NDArray[np.float64]


def score_design(design: Solution, held_out: Problem) -> Score:
    """The rule of an "average" design on the problem's draws, or local weights on its moments.

    Nothing is fitted again, so targets may be missed. Limits are kept: central beams are turned
    down to those on power, local beams and the uplink's users send what they sent, and under
    `bs_max_rate` no user carries more than it did. The problem gives the noise, the channel
    error and the prelog.
    """
    check_problem(held_out, needs_targets=False, chooses_rates=True)
    if design.direction not in (None, held_out.direction):
        raise InputError(f"the design is for the {design.direction}: score it in that direction")
    if held_out.moments is None:
        beams = design.precode(held_out)
        if held_out.over_draws != "average":
            held_out = held_out.replace(over_draws="average")
    elif design._is_local and np.asarray(design.beamformers).shape == held_out.channels.shape:
        beams = np.asarray(design.beamformers)
    else:
        raise InputError("moments score only a design on Moments with the same users and BSs")
    if design.direction == "uplink":
        sinr_db = Reception(held_out, beams).measure(np.asarray(design.user_power_mw))[1]
    else:
        sinr_db = measure_design(held_out, beams)[3]
    applied = changed(
        design, beamformers=beams, sinr_db=sinr_db, prelog=held_out.prelog, _rates=None
    )
    score = Score(*(getattr(applied, name) for name in Score._fields))
    if held_out.bs_max_rate is None:
        return score
    return score._replace(rates=np.minimum(score.rates, np.asarray(design.rates)))
