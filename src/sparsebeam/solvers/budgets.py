"""The budgets on links: whether links fit, what they cost at present prices, what is in the way.

A budget that users share is a set of rows, such as one for each BS. Of each such kind, the link
(k, n) takes `amount[kind, k]` from the row `user_row[kind, k] + bs_row[kind, n]`. The charge is

    cost_weight sum_k link_cost_k |S_k|  +  sum over rows of price max(0, used - capacity).
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sparsebeam._arrays import Indices, Reals
from sparsebeam._jit.compiling import kernel, subroutine
from sparsebeam._jit.workspace import Memory, Workspace, array, flag, opener, scalar, size
from sparsebeam.problem import Problem, network
from sparsebeam.problem.network import Links
from sparsebeam.solvers.dual.state import NONE


class Shared(NamedTuple):
    """One kind of budget. The rows count from 0."""

    capacity: Reals
    amount: Reals | float = 1.0
    user_row: Indices | int = 0
    bs_row: Indices | int = 0


def shared_budgets(problem: Problem) -> Iterator[Shared]:
    """Those that some links within the users' own caps would break."""
    if not network.fits_backhaul(problem, network.usable_links(problem)):
        capacity, loads = network.bs_capacities(problem), network.link_loads(problem)
        yield Shared(capacity, loads, bs_row=np.arange(problem.num_bs))
    if problem.max_links is not None and problem.max_links < largest_sizes(problem).sum():
        yield Shared(np.array([problem.max_links], dtype=float))


def largest_sizes(problem: Problem) -> Indices:
    """Of each user's cluster."""
    sizes = np.minimum(
        network.usable_links(problem).sum(axis=1),
        network.linear_limit(problem, "max_links_per_user"),
    )
    return sizes.clip(max=problem.max_active_bs or problem.num_bs).astype(np.int64)


class Budgets(Workspace):
    users = size()
    bss = size()
    kinds = size()
    rows = size()

    usable = array(int, "users", "bss")
    max_size = array(int, "users")
    max_active_bs = scalar(int)
    amount = array(float, "kinds", "users")
    user_row = array(int, "kinds", "users")
    bs_row = array(int, "kinds", "bss")
    capacity = array(float, "rows")

    cost_weight = scalar(float)
    link_cost = array(float, "users")  # a_k
    bs_cost = array(float, "bss")
    price = array(float, "rows")
    bs_on = array(int, "bss")  # those to which a search may add links for now

    # Of the links that were counted last.
    used = array(float, "rows")
    cluster_size = array(int, "users")
    bs_users = array(int, "bss")
    num_active_bs = scalar(int)
    cost = scalar(float)  # of the links and the active BSs
    charge = scalar(float)
    overdrawn = flag()  # whether any row is
    fit = flag()

    @classmethod
    def of(cls, problem: Problem, more: Sequence[Shared] = (), **sizes: int) -> Self:
        """At no cost, and with all BSs on."""
        shared = [*shared_budgets(problem), *more]
        first_rows = np.cumsum([0, *(len(each.capacity) for each in shared)]).tolist()
        users, bss = problem.num_users, problem.num_bs
        self = cls(users=users, bss=bss, kinds=len(shared), rows=first_rows[-1], **sizes)
        self.usable[:], self.max_size[:] = network.usable_links(problem), largest_sizes(problem)
        self.max_active_bs, self.bs_on[:] = min(problem.max_active_bs or bss, bss), 1
        for kind, (each, first) in enumerate(zip(shared, first_rows, strict=False)):
            self.amount[kind], self.bs_row[kind] = each.amount, each.bs_row
            self.user_row[kind] = first + each.user_row
            self.capacity[first : first_rows[kind + 1]] = each.capacity
        return self

    @cached_property
    def own_memory(self) -> Memory:
        """For `open_budgets`, also of a workspace that extends this one."""
        return self.memory.view(np.int64)

    @property
    def has_free_links(self) -> bool:
        return not (self.cost_weight and self.link_cost.any())

    @property
    def limits_bss(self) -> bool:
        """Whether the cap on active BSs rules out any clusters."""
        return self.max_active_bs < min(self.usable.any(axis=0).sum(), self.max_size.sum())

    @property
    def has_only_sizes(self) -> bool:
        """Whether all clusters of the largest sizes fit together."""
        return not (self.kinds or self.limits_bss)

    def count(self, links: Links) -> Self:
        _count(self.own_memory, links if links.flags.carray else links.copy())  # one kernel for all
        return self

    def filled(self, links: Links, order: Indices, sizes: Indices | None, caps_bss: bool) -> Links:
        """With each link of `order`, a flat index, that still fits; for clusters up to `sizes`."""
        links, most_active = links.copy(), self.max_active_bs if caps_bss else self.bss
        _fill(self.own_memory, links, order, self.max_size if sizes is None else sizes, most_active)
        return links


open_budgets = opener(Budgets)


@subroutine
def row_of(budgets: Budgets, kind: int, k: int, n: int) -> int:
    """The row from which the link (k, n) takes."""
    return budgets.user_row[kind, k] + budgets.bs_row[kind, n]


@subroutine
def take(budgets: Budgets, k: int, n: int, step: int) -> float:
    """Count the link (k, n) in or, with a step of -1, out. Returns the rise of the charge."""
    rise = step * budgets.cost_weight * budgets.link_cost[k]
    for kind in range(budgets.kinds):
        row = row_of(budgets, kind, k, n)
        before = max(budgets.used[row], budgets.capacity[row])
        budgets.used[row] += step * budgets.amount[kind, k]
        if budgets.capacity[row] < math.inf:
            rise += budgets.price[row] * (max(budgets.used[row], budgets.capacity[row]) - before)
    return rise


@subroutine
def in_the_way(budgets: Budgets, k: int, n: int) -> int:
    """A row that the link (k, n), once counted, leaves over its capacity; or NONE."""
    for kind in range(budgets.kinds):
        row = row_of(budgets, kind, k, n)
        if budgets.used[row] > budgets.capacity[row]:
            return row
    return NONE


@subroutine
def count_links(budgets: Budgets, links: Links) -> None:
    """All that `Budgets` says of the links that were counted last."""
    for row in range(budgets.rows):
        budgets.used[row] = 0.0
    for n in range(budgets.bss):
        budgets.bs_users[n] = 0
    cost, active, fit = 0.0, 0, True
    for k in range(budgets.users):
        members = 0
        for n in range(budgets.bss):
            if links[k, n]:
                members, budgets.bs_users[n] = members + 1, budgets.bs_users[n] + 1
                for kind in range(budgets.kinds):
                    budgets.used[row_of(budgets, kind, k, n)] += budgets.amount[kind, k]
        budgets.cluster_size[k], cost = members, cost + members * budgets.link_cost[k]
        fit &= members <= budgets.max_size[k]
    budgets.charge, budgets.overdrawn = budgets.cost_weight * cost, False
    for row in range(budgets.rows):
        excess = budgets.used[row] - budgets.capacity[row]
        if excess > 0:
            budgets.charge, budgets.overdrawn = budgets.charge + budgets.price[row] * excess, True
    for n in range(budgets.bss):
        if budgets.bs_users[n]:
            cost, active = cost + budgets.bs_cost[n], active + 1
    budgets.cost, budgets.num_active_bs = cost, active
    budgets.fit = fit and not budgets.overdrawn and active <= budgets.max_active_bs


@kernel
def _count(memory: Memory, links: Links) -> None:
    """`count_links`, for Python."""
    count_links(open_budgets(memory), links)


@kernel
def _fill(memory: Memory, links: Links, order: Indices, sizes: Indices, most_active: int) -> None:
    """Add each link in turn unless that breaks a budget. It wakes no BS beyond `most_active`."""
    budgets = open_budgets(memory)
    count_links(budgets, links)
    for flat in order:
        k, n = divmod(flat, budgets.bss)
        wakes = budgets.bs_users[n] == 0
        barred = not budgets.bs_on[n] or (wakes and budgets.num_active_bs >= most_active)
        if links[k, n] or barred or budgets.cluster_size[k] >= sizes[k]:
            continue
        take(budgets, k, n, 1)
        if in_the_way(budgets, k, n) != NONE:
            take(budgets, k, n, -1)
            continue
        links[k, n], budgets.num_active_bs = True, budgets.num_active_bs + wakes
        budgets.cluster_size[k] += 1
        budgets.bs_users[n] += 1
