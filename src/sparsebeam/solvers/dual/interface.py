"""All that the iteration, the searches and the trees ask of a signal model.

Kernels call the operations, and get the subroutine that the model's `model.py` names for each.
Python has the rest in a `SignalModel`.
"""

from collections.abc import Callable
from typing import NamedTuple

from sparsebeam._arrays import Complexes, Indices, Reals
from sparsebeam._jit.dispatch import operation
from sparsebeam._jit.workspace import Memory, Workspace
from sparsebeam.problem import Problem
from sparsebeam.solvers.dual.state import Dual, Ensemble


class SignalModel(NamedTuple):
    workspace: type[Dual]
    new: Callable[[Problem, bool], Dual]  # with the problem loaded; True readies it for subsets
    borrow: Callable[[Problem], Dual]  # the same, but valid only until this thread borrows again
    write_beamformers: Callable[[Memory, Complexes], None]  # Lemma 2, into zeros
    has_subsets: bool = False  # whether it has the operations of the table of subsets
    has_prices: bool = False  # whether the priced bound, Theorem 2, is of use
    # Shortcuts, which may decline with None: a smaller problem with much the same fixed point,
    # and how these BSs' powers answer their prices.
    smaller_twin: Callable[[Problem, Dual], Dual | None] | None = None
    power_hessian: Callable[[Problem, Dual, Indices], Reals | None] | None = None
    # In place of `write_beamformers`, where that takes a pass over the draws and may not be needed.
    beamformers_later: Callable[[Dual], Callable[[], Complexes] | None] | None = None


# The interference function on `dual.links`.


@operation
def arrange(dual: Dual) -> None:
    """Take note of new `links` and `fixed_interference`."""


@operation
def evaluate(dual: Dual, accuracy: float) -> None:
    """I(q) and its tangent b + F x, to a relative `accuracy` where doubles allow it."""


@operation
def write_tangent(dual: Dual, q: Reals, tangents: Reals, row: int) -> None:
    """[F b] at that row of q. Under "each" there is a row for every draw, and otherwise one."""


@operation
def prepare(dual: Dual) -> None:
    """Take note of a new q and new prices, as `evaluate` does, for a search over clusters."""


# Its fixed point. Where there is only one, `duality.py` has the three subroutines.


@operation
def find_fixed_point(dual: Dual, cap_mw: float, margin: float) -> int:
    """Move q to just below q* = I(q*), or prove that the power is at least `cap_mw`."""


@operation
def find_least_power(dual: Dual, cap_mw: float, margin: float, warm: bool) -> int:
    """The same with a start of its own unless `warm`, and with a proof where there is no q*."""


@operation
def bound_at_prices(dual: Dual, allowance_mw: float) -> float:
    """Lemma 1 with Lambda = diag(nu): a bound on nu . power, sought only above the allowance."""


@operation
def draw_of(ensemble: Ensemble, d: int) -> Dual:
    """That draw's own state, at the ensemble's targets and prices."""


# One user's search over its clusters, in a `ClusterSearch`.


@operation
def start_user(dual: Dual, search: Workspace, k: int) -> None:
    """Take the empty cluster of user k in hand."""


@operation
def add_bs(dual: Dual, search: Workspace, n: int) -> None:
    """Go one level down, to the cluster with BS n too."""


@operation
def bound_x(dual: Dual, search: Workspace, leaf: bool) -> float:
    """At least x_k of the cluster in hand; unless it is a `leaf`, also the other BSs' gains."""


# `clusters/regression.py` makes those three from these, which give Lemma 4's G and D.


@operation
def start_regression(dual: Dual, search: Workspace, k: int) -> float:
    """Set `root_q` and `own_column`, and return a bound on R_ii / D_i."""


@operation
def write_equations(dual: Dual, search: Workspace, n: int) -> None:
    """Set `equations`, `own_channel` and `noise` for the antennas of BS n."""


@operation
def write_gains(dual: Dual, search: Workspace, first: int, end: int) -> None:
    """Set `antenna_gain`, which is |G v|^2 / D, on those antennas."""


# Rough values of I_k for the local search, in `ClusterScores`.


@operation
def prepare_scoring(dual: Dual) -> None:
    """After `evaluate`, and before the scores at that q."""


@operation
def score_lanes(
    dual: Dual, scores: Workspace, k: int, shared: int, dims: int, first: int, count: int
) -> None:
    """I_k of `count` clusters that differ in one BS."""


# `clusters/scores.py` makes that from these. R = B_k + q_k g_k g_k^H.


@operation
def covariance_between(dual: Dual, k: int, i: int, j: int) -> complex:
    """R_ij, for i != j."""


@operation
def received_power(dual: Dual, k: int, i: int) -> float:
    """R_ii."""


@operation
def own_channel(dual: Dual, k: int, i: int) -> complex:
    """conj(g_ki)."""


# The table of all subsets of a few BSs, in `Subsets`.


@operation
def start_subsets(dual: Dual, subsets: Workspace, depth: int) -> None:
    """Before a pass over the subsets of up to `depth` BSs."""


@operation
def gain_of_subset(dual: Dual, subsets: Workspace, subset: int, depth: int) -> None:
    """Every z_k, into the subset's level of `mmse_gain`. Its parent was the last of its level."""
