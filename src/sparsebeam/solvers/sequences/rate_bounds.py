"""The steps from a design of chosen rates to its bound, and the status that the two earn."""

from sparsebeam._arrays import Reals
from sparsebeam.checking.acceptance import OPTIMALITY_TOLERANCE, warn_of_false_bound
from sparsebeam.problem import Problem
from sparsebeam.problem.network import Links
from sparsebeam.solution import Solution, changed
from sparsebeam.solvers.bounds.efficiency import efficiency_bound
from sparsebeam.solvers.bounds.simple_rates import simple_bound
from sparsebeam.solvers.bounds.sum_rate.local import can_bound, local_bound
from sparsebeam.solvers.effort import has_quick_bound
from sparsebeam.solvers.fixed_links.rates.designs import Preference, better
from sparsebeam.solvers.sequences.sum_rate import from_powers, over_all_links
from sparsebeam.solvers.settings import Settings

_WORTH_TIGHTENING = 0.1  # what that may take off the gap of an efficiency, at least


def with_bound(
    problem: Problem,
    preference: Preference,
    design: Solution,
    settings: Settings,
    work: float = 0.0,
    gap: float = 0.0,
) -> Solution:
    """The design with the simple bounds, tightened by so much `work` or until `gap` is reached.

    The tighter bound's best points start the search again, so the design may improve too.
    """
    if design.rates is None:
        return design
    best, gap = design, max(gap, OPTIMALITY_TOLERANCE)

    def improve(links: Links, q_mw: Reals) -> Solution:
        nonlocal best
        best = better(best, from_powers(problem, preference, links, q_mw, settings))
        return best

    settings.report(f"bounding, sum rate {design.rates.sum():.5g}")
    by_capacity = work > 0 or has_quick_bound(problem)
    bound = simple_bound(problem, preference, design.rates, settings.with_grace(), by_capacity)
    if preference.model is not None:
        bound = efficiency_bound(problem, preference, bound, settings)
    is_open = work > 0 and changed(design, utility_upper_bound=bound).gap > gap
    if not (is_open and can_bound(problem)) or settings.out_of_time():
        return _judged(best, bound)
    if preference.model is None:
        tighter = local_bound(problem, preference, design, settings, work, gap, improve)
        return _judged(best, min(bound, tighter))
    # The sum rate's own bound lowers that on an efficiency, if that can matter.
    plain = preference._replace(model=None)
    most = over_all_links(problem, plain, settings)
    if most.utility and design.utility:
        at_best = efficiency_bound(problem, preference, most.utility, settings)
        if design.utility / at_best - design.utility / bound > _WORTH_TIGHTENING / work:
            most_rate = with_bound(problem, plain, most, settings, work, gap).utility_upper_bound
            assert most_rate is not None
            bound = min(bound, efficiency_bound(problem, preference, most_rate, settings))
    return _judged(design, bound)


def _judged(design: Solution, bound: float) -> Solution:
    """A design may pass its bound by rounding. A bound that is any lower stays, for all to see."""
    assert design.utility is not None
    bounded = changed(design, utility_upper_bound=bound)
    if bounded.gap < 0:
        warn_of_false_bound(design.utility, bound)
    elif bounded.gap <= OPTIMALITY_TOLERANCE:
        return changed(design, status="optimal", utility_upper_bound=max(bound, design.utility))
    return bounded
