"""What the rules and users' functions share: only what they leave open is optimised."""

from typing import Any, Literal

import numpy as np

from sparsebeam.checking.acceptance import checked_design
from sparsebeam.checking.violations import evaluate, in_words, link_violations
from sparsebeam.problem import Problem, without_link_budgets
from sparsebeam.problem import network as _network
from sparsebeam.problem.limits import with_trait
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solution.given import Choice
from sparsebeam.solvers.fixed_links.design import solve_links
from sparsebeam.solvers.fixed_links.diagnosis import named
from sparsebeam.solvers.models.table import borrowed_dual
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import conclude, heuristic_bound, without_design

FAILS_CHECK = "its beamformers fail the check"
Aim = Literal["cost", "margin", "rate"]  # of the question for which a method chooses


def solve_rule(problem: Problem, settings: Settings, method: str, links: Links) -> Solution:
    full = full_cooperation(problem)
    settings.report("trying links")
    design = full if full.status == "infeasible" else design_on(problem, links)
    return result(problem, method, design, full)


def full_cooperation(problem: Problem) -> Solution:
    """Without the budgets on links, so that it bounds the power of every design."""
    return _least_power(without_link_budgets(problem), _network.usable_links(problem))


def design_on(problem: Problem, links: Links, explain: bool = True) -> Solution:
    """The design of least power. Its status, and its reason if there is none, are of the links."""
    if reason := why_not_allowed(problem, links):
        return without_design("infeasible", "", reason)
    if (design := _least_power(problem, links, explain)).beamformers is None:
        return without_design(design.status, "", f"its links give no design: {design.reason}")
    return design


def as_it_is(problem: Problem, choice: Choice) -> Solution:
    """The design of these very beamformers, or what they miss."""
    assert choice.beamformers is not None
    found = evaluate(problem, choice.beamformers, user_power_mw=choice.user_power_mw)
    if not found.feasible:
        return without_design("unknown", "", f"{FAILS_CHECK}: {in_words(found.violations)}")
    sent_mw = found.user_power_mw if problem.direction == "uplink" else None
    return checked_design(problem, choice.beamformers, user_power_mw=sent_mw)


def why_not_allowed(problem: Problem, links: Links) -> str:
    if violations := problem.limits and link_violations(problem, links):
        return f"its links break a limit: {in_words(violations)}"
    caps = with_trait("link_budget", problem.limits) + with_trait("limits_rates", problem.limits)
    if caps and problem.has_targets and len(unserved := np.flatnonzero(~links.any(axis=1))):
        return f"it has no link for {named('user', unserved)} under {' and '.join(caps)}"
    return ""


def result(
    problem: Problem, method: str, design: Solution, full: Solution, **stats: Any
) -> Solution:
    """Links that fail prove nothing about the problem. Only full cooperation can."""
    if design.beamformers is not None:
        return conclude(problem, method, design, full, stats)
    if full.status == "infeasible":
        return without_design("infeasible", method, full.reason)
    return without_design("unknown", method, design.reason, heuristic_bound(problem, full))


def _least_power(problem: Problem, links: Links, explain: bool = True) -> Solution:
    dual = borrowed_dual(problem)
    dual.links[:] = links
    return solve_links(problem, dual, explain)
