"""A first design for the local search, from each user's few strongest BSs.

Where those are not enough, a small network starts from full cooperation. A large one cannot afford
that: it eases the targets instead, and the descent adds links as it raises them again.
"""

from typing import Any

from sparsebeam._jit.compiling import subroutine
from sparsebeam.solvers.fixed_links.duality import SETTLED, least_power

_FIRST_SIZE = 3
_SMALL_NETWORK_BSS = 8
_MOST_POWER = 10.0  # times that of full cooperation


@subroutine
def take_strongest(net: Any, near: Any, members: int) -> None:
    for k in range(net.users):
        for n in range(net.bss):
            net.links[k, n] = 0
        for rank in range(min(members, near.usable_count[k])):
            net.links[k, near.by_strength[k, rank]] = 1


@subroutine
def ease_targets(net: Any, walk: Any, share: float) -> None:
    walk.target_share = share
    for k in range(net.users):
        net.target[k] = share * walk.target[k]


@subroutine
def first_design(net: Any, goal: Any, near: Any, walk: Any, margin: float) -> bool:
    """True with a settled design in `net`, perhaps for eased targets."""
    take_strongest(net, near, _FIRST_SIZE)
    for _ in range(1 if net.bss <= _SMALL_NETWORK_BSS else 12):
        cap = min(goal.power_cap, _MOST_POWER * walk.full_power * walk.target_share)
        if least_power(net, cap, margin, False) == SETTLED:
            return True
        ease_targets(net, walk, 0.5 * walk.target_share)
    return False
