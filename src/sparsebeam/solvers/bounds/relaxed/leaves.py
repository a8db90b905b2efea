"""One user's tree: its clusters, split by forcing and banning links, and a bound on each leaf.

The leaves cover all clusters whatever the prices, so they outlast them. Only their bounds do not.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebeam._arrays import Indices, Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.workspace import Memory
from sparsebeam.solvers.bounds.priced.prices import IGNORED
from sparsebeam.solvers.bounds.relaxed.certifying import certified_term, write_cut
from sparsebeam.solvers.bounds.relaxed.newton import take_step
from sparsebeam.solvers.bounds.relaxed.receivers import evaluate
from sparsebeam.solvers.bounds.relaxed.term import Term, open_term, view_of
from sparsebeam.solvers.clusters.rules import BANNED, FORCED, FREE
from sparsebeam.solvers.dual.state import FEW_STEPS, MANY_STEPS, NONE, ROUGH

# What `improve` is asked. Of a leaf: a step, or a split. Of a user: a tight bound, or a higher one.
REFRESH, SPLIT, CERTIFY, GROW = range(4)
# In units of a user's mean part of the objective: how soft the least term is while the prices are
# tuned, and how far above it a leaf then still has weight.
SOFTNESS = 0.003
NEAR = IGNORED * SOFTNESS


class Leaves(NamedTuple):
    """Each is `[user, leaf, ...]`."""

    number: Indices  # [user]
    rule: NDArray[np.int8]  # by BS: 1 if forced, -1 if banned
    point: NDArray[np.float32]
    own_y: Reals
    sent: NDArray[np.float32]  # by BS: -d ln Y / d ln Lambda_n, which goes as its priced power
    value: Reals  # of the point, and so at least the leaf's least
    bound: Reals


@subroutine
def _turn_on_strongest(term: Term) -> bool:
    """Of the free BSs that are not fully on; False if there is none, or no room for it."""
    k, users, strongest, top_amplitude = term.user, term.users, NONE, -1.0
    for n in range(term.bss):
        z, amplitude = term.point[users + n], term.amplitude[view_of(term, 0) * users + k, n]
        fits = z > 0 or term.num_active < term.most_active
        if term.rule[n] == FREE and z < 1 and fits and amplitude > top_amplitude:
            strongest, top_amplitude = n, amplitude
    if strongest != NONE:
        term.point[k] = term.point[users + strongest] = 1.0
    return strongest != NONE


@subroutine
def _load(term: Term, leaves: Leaves, leaf: int) -> None:
    """Take the leaf in hand, at a point that serves the user if there is one."""
    k = term.user
    for i in range(term.users + term.bss):
        term.point[i] = float(leaves.point[k, leaf, i])
    for n in range(term.bss):
        rule = leaves.rule[k, leaf, n]
        term.rule[n] = FREE if rule == 0 else FORCED if rule > 0 else BANNED
    while True:
        evaluate(term)
        if term.own_y > term.least_y[k] or not _turn_on_strongest(term):
            return


@subroutine
def _link_to_split(term: Term, leaves: Leaves, leaf: int) -> int:
    """The BS of the largest z_n that is not whole."""
    chosen, top_z = NONE, 0.0
    for n in range(term.bss):
        z = float(leaves.point[term.user, leaf, term.users + n])
        if top_z < z < 1.0 - ROUGH:
            chosen, top_z = n, z
    return chosen


@subroutine
def _settle(term: Term, leaves: Leaves, leaf: int, level: float, task: int) -> None:
    """Step until the leaf's bound is at the level, or its value shows that it must be split."""
    k = term.user
    _load(term, leaves, leaf)
    most_steps = 1 if task == REFRESH else FEW_STEPS if task == SPLIT else MANY_STEPS
    for steps in range(most_steps + 1):
        for i in range(term.users + term.bss):
            leaves.point[k, leaf, i] = term.point[i]
        leaves.own_y[k, leaf], leaves.value[k, leaf] = term.own_y, term.value
        if task in (REFRESH, SPLIT) and steps == most_steps:
            return
        if task == GROW and term.value < level and _link_to_split(term, leaves, leaf) != NONE:
            return
        if not write_cut(term):
            break
        for n in range(term.bss):
            i = term.users + n
            leaves.sent[k, leaf, n] = term.point[i] * term.slope[i] / term.own_y
        leaves.bound[k, leaf] = bound = max(leaves.bound[k, leaf], certified_term(term))
        if bound >= min(level, term.value - ROUGH):
            return
        if term.interrupted or not take_step(term):
            break
    if task in (CERTIFY, GROW):  # no step helps, so it counts as settled
        leaves.value[k, leaf] = leaves.bound[k, leaf]


@subroutine
def _split(term: Term, leaves: Leaves, leaf: int, n: int, level: float, task: int) -> None:
    """The leaf bans BS n, and a new one forces it."""
    k, users, new = term.user, term.users, leaves.number[term.user]
    leaves.number[k] += 1
    for i in range(users + term.bss):
        leaves.point[k, new, i] = leaves.point[k, leaf, i]
    for bs in range(term.bss):
        leaves.rule[k, new, bs] = leaves.rule[k, leaf, bs]
    leaves.rule[k, leaf, n], leaves.point[k, leaf, users + n] = -1, 0.0
    leaves.rule[k, new, n], leaves.point[k, new, users + n] = 1, 1.0
    leaves.bound[k, new] = leaves.bound[k, leaf]
    for half in (leaf, new):
        _settle(term, leaves, half, level, task)


@subroutine
def _raise_bound(term: Term, leaves: Leaves, task: int, work: float) -> bool:
    """Always work on the leaf of least bound; True once that is settled and is not to be split."""
    k = term.user
    while term.work < work and not term.interrupted:
        leaf, level = 0, math.inf
        for other in range(leaves.number[k]):
            if -math.inf < leaves.value[k, other] < level:
                level = leaves.value[k, other]
            if leaves.bound[k, other] < leaves.bound[k, leaf]:
                leaf = other
        term.work += 10.0 * leaves.number[k] + 50.0 * term.bss
        n, value = NONE, leaves.value[k, leaf]
        if task == GROW and leaves.number[k] < leaves.bound.shape[1]:
            n, level = _link_to_split(term, leaves, leaf), level + NEAR
        else:
            task = CERTIFY
        settled = not leaves.bound[k, leaf] < value - ROUGH
        if n != NONE and (settled or value < level):
            _split(term, leaves, leaf, n, level, task)
        elif settled:
            return True
        else:
            _settle(term, leaves, leaf, level, task)
    return False


@kernel
def improve(memory: Memory, leaves: Leaves, task: int, k: int, leaf: int, work: float) -> bool:
    """Do the task on user k, while `term.work` is below `work`; True if it is then done."""
    term = open_term(memory)
    term.user = k
    if task in (CERTIFY, GROW):
        return _raise_bound(term, leaves, task, work)
    if task == REFRESH:
        _settle(term, leaves, leaf, math.inf, task)
        return True
    n = _link_to_split(term, leaves, leaf)
    if n != NONE and leaves.number[k] < leaves.bound.shape[1]:
        _split(term, leaves, leaf, n, math.inf, task)
    return True
