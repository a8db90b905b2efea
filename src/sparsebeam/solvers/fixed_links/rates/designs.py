"""What is maximised, and the checked `Solution` of beams and the rates that they carry."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebeam._arrays import Complexes, Reals
from sparsebeam.checking.acceptance import precoding_of
from sparsebeam.checking.violations import evaluation_of, in_words
from sparsebeam.problem import Problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import Links
from sparsebeam.problem.power_model import PowerModel
from sparsebeam.solution import Fairness, Solution
from sparsebeam.solvers.verdict import without_design


class Preference(NamedTuple):
    weights: Reals
    fairness: Fairness
    model: PowerModel | None = None  # With one, the sum is over the power drawn.

    @property
    def proportional(self) -> bool:
        return self.fairness == "proportional"

    def must_serve(self, problem: Problem) -> NDArray[np.bool_]:
        return problem.has_targets | (self.proportional & (self.weights > 0))

    def utility(self, rates: Reals) -> float:
        counted = self.weights > 0
        with np.errstate(divide="ignore"):
            terms = np.log(rates[counted]) if self.proportional else rates[counted]
        return float(self.weights[counted] @ terms)


def nats_per_bit(problem: Problem) -> float:
    """ln(1 + SINR) over the rate in bit/s/Hz."""
    return math.log(2) / problem.prelog


def carrying_links(problem: Problem) -> Links:
    """The usable links, but for those of BSs that have no backhaul at all."""
    return _network.usable_links(problem) & (_network.linear_limit(problem, "bs_max_rate") > 0)


def checked_rates(
    problem: Problem,
    preference: Preference,
    beams: Complexes,
    user_power_mw: Reals | None,
    rates: Reals,
) -> Solution:
    """The design, if it passes the check. Without `bs_max_rate` it carries what its SINRs allow."""
    carried = None if problem.bs_max_rate is None else rates
    if problem.num_draws == 1:  # Frozen ones would need a kernel of their own.
        beams = beams.copy()
    found = evaluation_of(problem, beams, user_power_mw, carried)
    if not (found.sinr_db < math.inf).all():
        return without_design("unknown", "", "rounding spoils the beamformers")
    if not found.feasible:
        reason = f"rounding spoils the design: {in_words(found.violations)}"
        return without_design("unknown", "", reason)
    assert found.rates is not None
    score: dict[str, Any] = {"utility": preference.utility(found.rates)}
    if (model := preference.model) is not None:
        score = model._score(found.links, found.power_mw, found.rates, preference.weights)
    return Solution(
        "feasible",
        "",
        beams,
        found.sinr_db,
        found.objective,
        over_draws=problem.over_draws if beams.ndim == 4 else None,
        prelog=problem.prelog,
        direction=problem.direction,
        user_power_mw=user_power_mw,
        shows_rates=True,
        _precoding=precoding_of(problem),
        _rates=None if carried is None else found.rates,
        fairness=preference.fairness,
        weight_sum=float(preference.weights.sum()),
        **score,
    )


def better(first: Solution | None, second: Solution | None) -> Solution:
    """The first, unless there is none or the second has a design of more utility."""
    found = [each for each in (first, second) if each is not None]
    return max(found, key=lambda each: -math.inf if each.utility is None else each.utility)
