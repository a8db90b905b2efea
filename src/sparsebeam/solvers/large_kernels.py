"""The kernels that take most of a first run, so that they can be compiled side by side."""

from functools import partial

import numpy as np

from sparsebeam._jit.side_by_side import Call, expect
from sparsebeam._jit.workspace import Memory, Workspace
from sparsebeam.checking.measuring import measure
from sparsebeam.checking.summing import Hearing
from sparsebeam.problem import Problem
from sparsebeam.problem.checks import frozen
from sparsebeam.solvers.bounds.exact.branching import explore_by_search, explore_by_subsets
from sparsebeam.solvers.bounds.exact.node import Node, Tree
from sparsebeam.solvers.bounds.switching.relaxation import BsNode, Cut, relax
from sparsebeam.solvers.budgets import Budgets
from sparsebeam.solvers.clusters.regression import ClusterSearch
from sparsebeam.solvers.clusters.subsets import Subsets
from sparsebeam.solvers.effort import is_tabulated
from sparsebeam.solvers.fixed_links.kernels import run_least_power
from sparsebeam.solvers.goal import Goal
from sparsebeam.solvers.models.table import MODELS, model_of
from sparsebeam.solvers.search.moves import Moves, score_moves


def expect_search(problem: Problem) -> None:
    dual = model_of(problem).workspace
    expect(partial(search_calls, dual, is_tabulated(problem), problem.link_weight == 0))


def search_calls(dual: type[Workspace], tabulated: bool, free_links: bool) -> list[Call]:
    least_power = Call(run_least_power, (*_memories(dual), 0.0, 0.0, False))
    if free_links:
        return [least_power, Call(relax, (_memories(dual, Goal, BsNode, Cut), 0))]
    explore, table = (
        (explore_by_subsets, Subsets) if tabulated else (explore_by_search, ClusterSearch)
    )
    reals, stack = np.zeros(2), np.zeros((2, 2), np.int64)
    calls = [
        least_power,
        Call(score_moves, (*_memories(dual, Budgets, Moves), reals, reals)),
        Call(explore, (_memories(dual, Goal, table, Tree, Node), stack, 0)),
    ]
    beams, given = np.zeros((2, 2, 2), complex), frozen(reals.copy())
    checked = *_memories(Hearing), frozen(beams.copy()), False, given, given, beams, reals
    return calls + [Call(measure, checked)] * (dual is MODELS[0].workspace)


def _memories(*workspaces: type[Workspace]) -> tuple[Memory, ...]:
    return tuple(np.zeros(2, each.word) for each in workspaces)
