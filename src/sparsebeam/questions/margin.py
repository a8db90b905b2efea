"""`max_sinr_margin`: how far all targets can be shifted together."""

import math
import warnings
from threading import Event

from sparsebeam.methods.start import Start, checked_start
from sparsebeam.methods.table import checked_settings, supervised
from sparsebeam.problem import Problem, check_problem
from sparsebeam.problem import network as _network
from sparsebeam.problem.network import Links
from sparsebeam.solvers.fixed_links.margin.bracket import Bracket, Margin
from sparsebeam.solvers.fixed_links.margin.shifts import shifts_db
from sparsebeam.solvers.progress import Callback
from sparsebeam.solvers.sequences.max_min import highest_shift, margin_of, unreached_users
from sparsebeam.solvers.settings import Settings


def max_sinr_margin(
    problem: Problem,
    time_limit: float | None = None,
    *,
    start: Start = None,
    stop: Event | None = None,
    progress: Callback | None = None,
) -> float:
    """The largest shift of all targets, in dB, that a design within every limit can meet.

    It is negative when the targets cannot be met, `inf` when power is unlimited and all
    interference can be cancelled, and `-inf` when some user cannot be served at any target.
    No target falls below -100 dB, and the shift ends where the highest reaches 100 dB.

    A checked design exists at the value returned. Unless that is proved to be within 0.0001 dB of
    the highest, a RuntimeWarning gives the interval that is left: after `time_limit` or `stop`, or
    on a large network with a budget such as `bs_max_load`. It is `-inf` if no design was found.
    Under such a budget, the search begins at `start`, an earlier solution or its links.
    """
    check_problem(problem)
    first = checked_start(problem, start).links
    with supervised(problem, checked_settings(time_limit, 0, None, 1), stop, progress) as settings:
        margin = highest_shift(Bracket(problem, settings), settings, start=first)
    settings.report_done()
    if not margin.settled:
        why = "was cut short" if margin.cut_short else "has no proof"
        message = f"max_sinr_margin {why}: the margin is {margin.interval}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    if margin.met_db == math.inf and _network.most_power_mw(problem) < math.inf:
        return shifts_db(problem)[1]
    return margin.met_db


def margin_on_links_db(problem: Problem, links: Links) -> float:
    reaches_all = not len(unreached_users(problem, links))
    return margin_of(problem, links, Settings()).met_db if reaches_all else -math.inf


def margin_below_targets(problem: Problem, settings: Settings) -> Margin:
    """Of a problem that is known to be infeasible."""
    return highest_shift(Bracket(problem, settings, 0.0), settings)
