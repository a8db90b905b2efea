import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support import random_switching_problem, within_caps

from sparsebeam.solvers.budgets import Budgets


def fits(problem, links):
    load = np.ones(len(links)) if problem.link_load is None else problem.link_load
    capacity = np.inf if problem.bs_max_load is None else problem.bs_max_load
    return within_caps(problem, links) and bool((load @ links <= capacity).all())


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_counting_and_filling_agree_with_the_limits(seed):
    problem, rng = random_switching_problem(seed), np.random.default_rng(seed)
    budgets = Budgets.of(problem)
    usable = budgets.usable != 0
    for share in (0.2, 0.5, 1):
        links = usable & (rng.random(usable.shape) < share)
        assert budgets.count(links).fit == fits(problem, links)
    order = rng.permutation(np.flatnonzero(usable))
    full = budgets.filled(np.zeros_like(usable), order, None, True)
    assert fits(problem, full)
    for flat in np.flatnonzero(usable & ~full):
        assert not fits(problem, full | (np.arange(full.size) == flat).reshape(full.shape))
