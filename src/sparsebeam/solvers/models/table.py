"""The signal models, and the workspace of a problem's own.

Every kernel that serves them all opens its memory with `open_dual`. It is compiled for a model
when it meets that model, and its cached code answers to the source of all of them.
"""

from sparsebeam._jit.dispatch import implement
from sparsebeam._jit.workspace import opener
from sparsebeam.problem import Problem
from sparsebeam.solvers.clusters import regression, scores
from sparsebeam.solvers.dual import duality, interface
from sparsebeam.solvers.dual.state import Dual
from sparsebeam.solvers.models.many_draws.model import MANY_DRAWS
from sparsebeam.solvers.models.moments.model import MOMENTS
from sparsebeam.solvers.models.one_draw.model import ONE_DRAW
from sparsebeam.solvers.settings import Settings

MODELS = (ONE_DRAW, MANY_DRAWS, MOMENTS)
open_dual = opener(*(model.workspace for model in MODELS))

# What a model gets unless it names a subroutine of its own.
implement(
    Dual,
    {
        interface.write_tangent: duality.write_tangent,
        interface.find_fixed_point: duality.newton,
        interface.find_least_power: duality.least_power,
        interface.bound_at_prices: duality.priced_bound_mw,
        interface.start_user: regression.start_empty,
        interface.add_bs: regression.regress_on_bs,
        interface.bound_x: regression.bound_by_regression,
        interface.score_lanes: scores.score_by_elimination,
    },
)


def model_of(problem: Problem) -> interface.SignalModel:
    if problem.moments is not None:
        return MOMENTS
    return ONE_DRAW if problem.num_draws == 1 else MANY_DRAWS


def new_dual(problem: Problem, for_subsets: bool = False) -> Dual:
    return model_of(problem).new(problem, for_subsets)


def borrowed_dual(problem: Problem) -> Dual:
    """Like `new_dual`, but valid only until this thread borrows again."""
    return model_of(problem).borrow(problem)


def watched_dual(problem: Problem, settings: Settings) -> Dual:
    """Interrupted once out of time. It is borrowed only if no watchdog or callback can touch it."""
    if not settings.interrupts and settings.reporter is None:
        return borrowed_dual(problem)
    dual = new_dual(problem)
    settings.watch(dual)
    return dual
