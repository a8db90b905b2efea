"""What the rules and users' functions share: they give links, which get the best beamformers."""

from typing import Any

from sparsebeam.checking.violations import in_words, link_violations
from sparsebeam.problem import Problem, without_link_budgets
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution
from sparsebeam.solvers.fixed_links.design import solve_links
from sparsebeam.solvers.models.table import borrowed_dual
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import conclude, heuristic_bound, without_design


def allowed(problem: Problem) -> Links | bool:
    """What a rule chooses from. It knows nothing of budgets."""
    return True if problem.allowed_links is None else problem.allowed_links


def solve_rule(problem: Problem, settings: Settings, method: str, links: Links) -> Solution:
    full = full_cooperation(problem)
    settings.report("trying links")
    design = full if full.status == "infeasible" else design_on(problem, links)
    return result(problem, method, design, full)


def full_cooperation(problem: Problem) -> Solution:
    """Without the budgets on links, so that it bounds the power of every design."""
    return _least_power(without_link_budgets(problem), _network.usable_links(problem))


def design_on(problem: Problem, links: Links) -> Solution:
    """The design of least power. Its status, and its reason if there is none, are of the links."""
    if reason := why_not_allowed(problem, links):
        return without_design("infeasible", "", reason)
    if (design := _least_power(problem, links)).beamformers is None:
        return without_design(design.status, "", f"its links give no design: {design.reason}")
    return design


def why_not_allowed(problem: Problem, links: Links) -> str:
    violations = problem.limits and link_violations(problem, links)
    return f"its links break a limit: {in_words(violations)}" if violations else ""


def result(
    problem: Problem, method: str, design: Solution, full: Solution, **stats: Any
) -> Solution:
    """Links that fail prove nothing about the problem. Only full cooperation can."""
    if design.beamformers is not None:
        return conclude(problem, method, design, full, stats)
    if full.status == "infeasible":
        return without_design("infeasible", method, full.reason)
    return without_design("unknown", method, design.reason, heuristic_bound(problem, full))


def _least_power(problem: Problem, links: Links) -> Solution:
    dual = borrowed_dual(problem)
    dual.links[:] = links
    return solve_links(problem, dual)
