"""`max_min_sinr`: the design at the highest common rise of the targets."""

import math
from threading import Event
from typing import Any

import numpy as np

from sparsebeam.checking.acceptance import bound_beside, precoding_of
from sparsebeam.checking.measuring import measure_design
from sparsebeam.checking.uplink import Reception
from sparsebeam.errors import InputError
from sparsebeam.methods.given_links import as_it_is, why_not_allowed
from sparsebeam.methods.own import OwnMethod
from sparsebeam.methods.start import Start, start_for
from sparsebeam.methods.table import (
    Method,
    check_request,
    checked_settings,
    choice_of,
    supervised,
)
from sparsebeam.problem import Problem, check_problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.limits import Spelling, with_trait
from sparsebeam.solution import Solution, changed, mean_per_user
from sparsebeam.solution.given import Choice
from sparsebeam.solvers.effort import AUTO_WORK
from sparsebeam.solvers.fixed_links.diagnosis import named
from sparsebeam.solvers.fixed_links.margin.bracket import Bracket, Margin
from sparsebeam.solvers.fixed_links.margin.power_limits import PowerLimits
from sparsebeam.solvers.fixed_links.margin.shifts import RESOLUTION_DB, shifted, shifts_db
from sparsebeam.solvers.progress import Callback
from sparsebeam.solvers.sequences.max_min import (
    highest_shift,
    margin_of,
    quick_bound_db,
    unreached_users,
)
from sparsebeam.solvers.settings import Settings
from sparsebeam.solvers.verdict import without_design

METHOD = "max-min"
_BRANCHING_WORK = {"auto": AUTO_WORK, "search": 0.0, "exact": math.inf}


def max_min_sinr(
    problem: Problem,
    time_limit: float | None = None,
    *,
    method: Method = "auto",
    seed: int = 0,
    start: Start = None,
    threads: int = 1,
    stop: Event | None = None,
    progress: Callback | None = None,
    **options: Any,
) -> Solution:
    """Raise all targets together, by as many dB as the limits allow. Equal targets give max-min.

    The design meets the targets shifted by `margin_db`, which may be negative. No design meets a
    shift above `margin_upper_bound_db`, and "optimal" says that the two are within 0.0001 dB.
    A problem without targets has 0 dB for all, so that `margin_db` is the least SINR.

    Costs play no part. `objective` is that of this design, and `lower_bound` is only the least cost
    of one link a user, while `gap` is that of the margin.

    Args:
        method: "auto" chooses the links. "search" leaves out its branching, and "exact" branches
            until it has a proof. Any other method of `solve` only gives the links, which then get
            the best beamformers. A `Design` or your function keeps what it gives.
        start, threads: as in `solve`.
        options: the method's own keywords, such as `size` of "strongest".
    """
    check_problem(problem, needs_targets=False)
    if not problem.has_targets:
        problem = problem.replace(sinr_db=0.0)
    given, options = start_for(method, problem, start, options)
    method = _checked_method(problem, method, options, str)
    settings = checked_settings(time_limit, seed, None, threads)
    with supervised(problem, settings, stop, progress) as settings:
        if isinstance(method, str) and method in _BRANCHING_WORK:
            solution = _searched(problem, _BRANCHING_WORK[method], given, settings)
        else:
            solution = _of_method(problem, method, settings, options)
    settings.report_done()
    return solution


def checked_keywords(
    problem: Problem, method: Any, options: dict[str, Any], spelled: Spelling
) -> dict[str, Any]:
    """For the table of questions."""
    check_problem(problem, needs_targets=False)
    _checked_method(problem, method, options, spelled)
    return options


def _checked_method(
    problem: Problem, method: Any, options: Any, spelled: Spelling
) -> str | OwnMethod:
    if isinstance(method, str) and method == "full-search":
        raise InputError("max-min SINR has no full-search: use exact, which also ends in a proof")
    checked = check_request(method, problem.limits, options, problem.channels.ndim == 4)
    names = with_trait("limits_power", problem.limits)
    if not any(np.isfinite(getattr(problem, name)).any() for name in names):
        raise InputError(f"max-min SINR needs a limit on power: {power_remedy(problem, spelled)}")
    return checked


def _searched(problem: Problem, work: float, start: Choice, settings: Settings) -> Solution:
    margin = highest_shift(bracket := Bracket(problem, settings), settings, work, start.links)
    # Time may run out before new beamformers on its links are as good as its own.
    if start.beamformers is not None and margin.cut_short:
        shift_db = _shift_met(problem, start._replace(user_power_mw=None))
        margin = bracket.margin if bracket.offer(start.beamformers, shift_db) else margin
    return _solution(problem, METHOD, margin)


def _of_method(
    problem: Problem, method: str | OwnMethod, settings: Settings, options: dict[str, Any]
) -> Solution:
    """As in `solve`, the status and the bound are about all designs, not only the method's."""
    choice = choice_of(method, problem, settings.unreported(), "margin", **options)
    if (links := choice.links) is None:
        return without_design("unknown", str(method), choice.reason)
    if reason := why_not_allowed(problem, links):
        return without_design("unknown", str(method), reason)
    if len(unreached := unreached_users(problem, links)):
        reason = f"its links give {named('user', unreached)} no channel"
        return without_design("unknown", str(method), reason)
    if choice.beamformers is None:
        margin = margin_of(problem, links, settings)
    else:
        shift_db = _shift_met(problem, choice)
        if (design := as_it_is(shifted(problem, shift_db), choice)).beamformers is None:
            return without_design("unknown", str(method), design.reason)
        margin = Margin(design, shift_db)
    if choice.beamformers is not None or (links != _network.usable_links(problem)).any():
        margin = margin.below(quick_bound_db(problem, settings))
    return _solution(problem, str(method), margin)


def _shift_met(problem: Problem, choice: Choice) -> float:
    """By these very beamformers. Combiners that come without powers get their best."""
    assert choice.beamformers is not None
    low_db, high_db = shifts_db(problem)
    if problem.direction == "downlink":
        low_db = max(low_db, measure_design(problem, choice.beamformers)[0])
    elif choice.user_power_mw is not None:
        reception = Reception(problem, choice.beamformers)
        low_db = max(low_db, reception.measure(choice.user_power_mw)[0])
    else:
        reception, limits = Reception(problem, choice.beamformers), PowerLimits(problem)
        while high_db - low_db > RESOLUTION_DB / 100:
            needed_mw = reception.least_powers_mw(middle_db := (low_db + high_db) / 2)
            fits = needed_mw is not None and (limits.rows @ mean_per_user(needed_mw)).max() <= 1
            low_db, high_db = (middle_db, high_db) if fits else (low_db, middle_db)
    return min(low_db, high_db)


def _solution(problem: Problem, method: str, margin: Margin) -> Solution:
    if (design := margin.design) is None or design.sinr_db is None:
        return _failure(method, margin)
    margin_db = margin.met_db
    if margin_db == math.inf:
        margin_db = shifts_db(problem)[1]
        if (design.sinr_db - problem.sinr_db).min() < margin_db - RESOLUTION_DB:
            senders = "users" if problem.direction == "uplink" else "BSs"
            raise InputError(
                f"{senders} without a limit on power can reach any SINR: {power_remedy(problem)}"
            )
    return changed(
        design,
        status="optimal" if margin.proved else "feasible",
        method=method,
        lower_bound=bound_beside(design.objective, _network.least_cost(problem)),
        stats={"finished": not margin.cut_short},
        margin_db=margin_db,
        margin_upper_bound_db=margin.missed_db,
        prelog=problem.prelog,
        shows_rates=problem.shows_rates,
        _precoding=precoding_of(problem),
    )


def power_remedy(problem: Problem, spelled: Spelling = str) -> str:
    sender = "user" if problem.direction == "uplink" else "BS"
    each = spelled(f"{sender.lower()}_max_power_dbm")
    return f"set {spelled('max_power_dbm')}, or {each} for every {sender}"


def _failure(method: str, margin: Margin) -> Solution:
    if margin.missed_db == -math.inf:
        reason = "no design serves every user within the limits, however low the targets"
        return without_design("infeasible", method, reason)
    reason = "no design was found at any targets, and none ruled out"
    return without_design("unknown", method, reason, stats={"finished": not margin.cut_short})
